"""Any image on the grid of a scan or a result, matched in the world frame."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...messages import about
from ...scan.body import Volume
from ...scan.grid import Grid
from ...scan.layout import Layout, describe
from ...scan.scan import Scan, scan_in
from .formats import Image, laid_out_like, load_image

_MOST_SAMPLES = 12  # along an edge of a voxel, which then knows the share of each tissue to a few per cent


def read_image(path: str | Path, scan: Scan, *, variable: str | None = None) -> np.ndarray:
    """An image of any format on `scan.grid`, so that it lines up with the arrays of the scan and its results.

    The two are matched in the world frame, however the file's axes are ordered. An image on another grid is
    averaged over each voxel, so read labels with `read_labels`.

    Args:
        path: a file, or a folder of DICOM. An array with no geometry must be laid out as Bz was stored.
        scan: the scan whose grid it is put on.
        variable: the array in a .mat or .npz file that has several.

    Returns:
        Its values (x, y, z), in the file's unit, with NaN where it does not reach. Several volumes, such as
        echoes or the components of a vector, make a fourth axis, and stay as they are.
    """
    scan = scan_in(scan)
    with about(path), scan.magnet.shown():
        image = load_like(Path(path), scan.layout, variable)
        if image.layout.placement(scan.grid):
            values = image.on(scan.grid)
        else:
            own = image.layout.grid()
            values = voxel_means(Volume(image.on(own), own), scan.grid, scan.voxel)
    return values[..., 0] if values.shape[3] == 1 else values


def load_like(path: Path, layout: Layout, variable: str | None = None) -> Image:
    """An image in the frame of `layout`, which is also its own if it has no geometry."""
    return load_image(path, variable, partial(laid_out_like, layout)).within(layout.magnet)


def voxel_means(image: Volume, grid: Grid, voxel: np.ndarray) -> np.ndarray:
    """The mean of the image's finite values in a box with the edges `voxel` about each centre of `grid`.

    It is NaN where the image has no value at the centre itself.
    """
    if image.grid is grid:
        return image.values
    centres = grid.centres()
    covered = Volume(np.broadcast_to(True, image.grid.shape), image.grid)
    if not (inside := covered.at(centres)).any():
        raise InputError(
            f"it does not overlap the slices. It has {describe(image.grid)}, and they have {describe(grid)}. "
            "Register it to the scan, so that both are in the scanner's world frame."
        )
    centres, edges = centres[inside], grid.axes * voxel
    # Two samples to each of the image's voxels that an edge crosses.
    crossed = np.abs(np.linalg.solve(image.grid.affine[:3, :3], edges)).max(axis=0)
    counts = np.clip(np.ceil(2 * crossed - 1e-3), 2, _MOST_SAMPLES).astype(int)
    middle = image.at(centres)
    total, weight = np.zeros_like(middle, np.result_type(middle, float)), np.zeros(middle.shape)
    for offset in itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)):
        points = centres + edges @ offset
        values = image.at(points)
        known = (np.isfinite(values).T & covered.at(points)).T
        total += np.where(known, values, 0)
        weight += known
    means = np.full((*grid.shape, *middle.shape[1:]), np.nan, total.dtype)
    means[inside] = np.where(np.isfinite(middle) & (weight > 0), total / np.maximum(weight, 1), middle)
    return means
