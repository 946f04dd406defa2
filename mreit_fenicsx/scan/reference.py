"""Where the tissue of known conductivity lies."""

import numpy as np

from ..errors import InputError
from .grid import Grid
from .scan import Scan
from .segmentation import Segmentation


def in_reference(scan: Scan, grid: Grid) -> np.ndarray:
    """The voxels of `grid` whose centres lie in the scan's reference. A disc or ball has at least one."""
    reference = scan.reference
    assert reference is not None
    if reference.position is None or reference.radius is None:
        tissues = Segmentation.of(scan)
        if reference.label not in tissues.labels:
            raise InputError(f"The reference is label {reference.label}, which is absent from the body.")
        if tissues.image is None:
            return tissues.on(scan) == reference.label
        return tissues.image.on(grid) == tissues.labels.index(reference.label) + 1
    plane = scan.thickness is not None
    centre = grid.to_index(grid.in_plane(reference.position) if plane else np.array(reference.position))
    offsets = np.ix_(
        *((np.arange(n) - c) * h for n, c, h in zip(grid.shape, centre, grid.spacing, strict=True))
    )
    distances = np.broadcast_to(
        np.sqrt(sum(offset**2 for offset in offsets[: 2 if plane else 3])), grid.shape
    )
    return distances <= max(reference.radius, min(distances.min(), grid.spacing[:2].max())) * (1 + 1e-6)
