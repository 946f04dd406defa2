"""How long the edges of a mesh of labels may be, from place to place."""

from collections.abc import Sequence

import numpy as np

from ...scan.body import Volume

_GROWTH = 0.7  # of an edge's length, with the distance from where it is short
_BULK = 3.0  # times the edges at the surfaces, far from any
_ACROSS_TISSUE = 3.0  # edges across the cube of a small tissue's volume


def surface_voxels(labels: np.ndarray) -> np.ndarray:
    """Flags for the voxels of the body that have a neighbour with another label."""
    padded, inner = np.pad(labels, 1), (slice(1, -1),) * 3
    flags = np.zeros(labels.shape, dtype=bool)
    for axis in range(3):
        for side in (slice(None, -2), slice(2, None)):
            flags |= padded[(*inner[:axis], side, *inner[axis + 1 :])] != labels
    return flags & (labels != 0)


def edge_lengths(labels: Volume, edge: float, finer: Sequence[tuple[np.ndarray, float]] = ()) -> np.ndarray:
    """An image of them: `edge` at the surfaces between tissues, and longer away from those.

    They are shorter about a small tissue, and about the points of each pair (points, length) in `finer`.
    """
    values, grid = labels.values, labels.grid
    widths = np.cbrt(np.bincount(values.ravel()) * grid.spacing.prod())
    own = np.minimum(widths / _ACROSS_TISSUE, edge).astype(np.float32)
    lengths = np.where(surface_voxels(values), own[values], np.float32(_BULK * edge))
    for points, length in finer:
        voxels = tuple(np.rint(grid.to_index(points)).clip(0, np.array(grid.shape) - 1).astype(int).T)
        lengths[voxels] = np.minimum(lengths[voxels], length)
    for axis, step in enumerate(_GROWTH * grid.spacing):
        planes = np.moveaxis(lengths, axis, 0)
        for sweep in (planes, planes[::-1]):
            for before, plane in zip(sweep, sweep[1:], strict=False):
                np.minimum(plane, before + np.float32(step), out=plane)
    return lengths
