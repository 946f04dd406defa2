"""The tissue of known conductivity, and where it lies."""

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..mri.mask import SQUARE
from ..scan.body import Reference
from ..scan.grid import Grid
from ..scan.scale import scale_sources
from ..scan.scan import Scan
from ..scan.tissues import tissue_of
from .segmentation import Segmentation

_ENOUGH = 10  # voxels


def reference_of(scan: Scan) -> Reference | None:
    """What fixes the scale, unless the rim or a voltage does. A tissue that is held fixed may."""
    if scale_sources(scan)[0] != "tissue":
        return scan.reference
    tissue = next(tissue for tissue in scan.tissues if tissue.held)
    assert tissue.conductivity is not None
    if "voltage" in scale_sources(scan) and not _measured_in(scan, tissue.labels):
        return None
    return Reference(tissue.conductivity, label=tissue.labels[0])


def _measured_in(scan: Scan, labels: tuple[int, ...]) -> bool:
    """Whether the slices that have Bz show one of the labels."""
    slices = np.isfinite(scan.injections[0].bz).any(axis=(0, 1))
    return Segmentation.given_in(scan) and bool(
        np.isin(Segmentation.of(scan).on(scan)[..., slices], labels).any()
    )


def in_reference(scan: Scan, grid: Grid | None = None) -> np.ndarray:
    """The voxels of the scan's grid that lie in its reference. A disc or ball may be on another `grid`.

    Of a tissue, those on its edge are left out if enough others remain, as they hold its neighbours too.
    """
    reference, grid = reference_of(scan), grid or scan.grid
    assert reference is not None
    if reference.position is None or reference.radius is None:
        tissues = Segmentation.of(scan)
        if reference.label is None or reference.label not in tissues.input_labels:
            raise InputError(f"The reference is label {reference.label}, which is absent from the body.")
        whole = np.isin(tissues.on(scan), tissue_of(reference.label, scan.tissues).labels)
        inner = ndimage.binary_erosion(whole, SQUARE)
        return inner if np.count_nonzero(inner) >= _ENOUGH else whole
    plane = scan.thickness is not None
    centre = grid.to_index(grid.in_plane(reference.position) if plane else np.array(reference.position))
    offsets = np.ix_(
        *((np.arange(n) - c) * h for n, c, h in zip(grid.shape, centre, grid.spacing, strict=True))
    )
    distances = np.broadcast_to(
        np.sqrt(sum(offset**2 for offset in offsets[: 2 if plane else 3])), grid.shape
    )
    return distances <= max(reference.radius, min(distances.min(), grid.spacing[:2].max())) * (1 + 1e-6)
