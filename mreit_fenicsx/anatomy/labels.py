"""Label images: the regions of one conductivity."""

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..mri.mask import SQUARE
from ..scan.body import Volume
from ..scan.grid import Grid
from ..scan.layout import describe

_FRINGE_PIXELS = 2.0


def as_labels(image: np.ndarray) -> np.ndarray:
    """The whole numbers that a label image holds, however it was saved. NaN counts as 0."""
    values = np.nan_to_num(image, posinf=-1, neginf=-1)
    labels = np.rint(values)
    if (wrong := (np.abs(values - labels) > 0.01) | (labels < 0) | (labels >= np.float64(2**31))).any():
        raise InputError(
            f"labels must be whole numbers from 0 up, but it holds {values[wrong][0]:g}. "
            "Resample a label image with nearest-neighbour interpolation."
        )
    return labels.astype(np.int32)


def check_overlap(image: Volume, grid: Grid, where: np.ndarray | None = None) -> None:
    """Raise InputError unless the image is non-zero in some voxel of `grid`, or of its region `where`."""
    seen = image.on(grid) != 0
    if not (seen if where is None else seen & where).any():
        raise InputError(
            "it does not overlap the slices of Bz. "
            f"It has {describe(image.grid)}, and Bz has {describe(grid)}. "
            "Register it to the scan, so that both are in the scanner's world frame."
        )


def check_labels(labels: np.ndarray, mask: np.ndarray) -> None:
    if not isinstance(labels, np.ndarray) or labels.dtype.kind not in "iub" or labels.shape != mask.shape:
        raise InputError(
            f"The labels are on a different grid, or not whole numbers. Give integers of shape {mask.shape}."
        )
    if not labels[mask].any():
        raise InputError("There are no labels inside the mask. Number the regions from 1.")
    if (empty := np.setdiff1d(labels[labels != 0], labels[mask])).size:
        raise InputError(
            f"Label {empty[0]} is empty inside the mask. "
            "Remove it, or check that labels and mask belong together."
        )


def complete_labels(labels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The labels, continued past the mask's edge.

    Where the labels just miss a fringe of the mask, it joins them. A larger part at 0 is a region of its own.
    """
    check_labels(labels, mask)
    labelled = mask & (labels != 0)
    if ndimage.distance_transform_edt(~labelled)[mask].max() > _FRINGE_PIXELS:
        labelled = mask
    return labels[
        tuple(ndimage.distance_transform_edt(~labelled, return_distances=False, return_indices=True))
    ].astype(int)


def rim_label(labels: np.ndarray, mask: np.ndarray) -> tuple[int, float]:
    """The label that has most of the mask's rim, and its share of it."""
    rim = mask & ~ndimage.binary_erosion(mask, SQUARE)
    values, counts = np.unique(labels[rim], return_counts=True)
    return int(values[counts.argmax()]), float(counts.max() / counts.sum())
