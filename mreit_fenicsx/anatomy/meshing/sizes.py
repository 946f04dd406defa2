"""How long the edges of a mesh of labels may be, from place to place."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...scan.body import Volume

_GROWTH = 0.7  # of an edge's length, with the distance from where it is short
_BULK = 3.0  # times the edges at the surfaces, far from any
_ACROSS_TISSUE = 4.0  # edges across the cube of a small tissue's volume
_FACES_PER_AREA = (
    1.5  # of a staircase, over that of its smooth surface: the mean of |x| + |y| + |z| on a sphere
)
_CELLS_PER_SQUARE = 70  # that a mesh has for each squared edge of its surfaces, from 50 to 90 in heads


def surface_faces(labels: np.ndarray) -> np.ndarray:
    """The labels (2, faces) to either side of each voxel's face that parts two. Beyond the image is 0."""
    padded, faces = np.pad(labels, 1), []
    for axis in range(3):
        first, second = np.moveaxis(padded, axis, 0)[:-1], np.moveaxis(padded, axis, 0)[1:]
        differ = first != second
        faces.append((first[differ], second[differ]))
    return np.hstack(faces)


def surface_areas(labels: np.ndarray) -> np.ndarray:
    """That of each label from 0 up, in voxels' faces, as if it were smooth."""
    return np.bincount(surface_faces(labels).ravel(), minlength=int(labels.max()) + 1) / _FACES_PER_AREA


def thicknesses(labels: np.ndarray) -> np.ndarray:
    """The mean thickness of each label from 1 up, in voxels, as if it were a sheet."""
    return 2 * np.bincount(labels.ravel())[1:] / np.maximum(surface_areas(labels)[1:], 1)


def expected_cells(labels: Volume, edge: float) -> float:
    """About how many tetrahedra a mesh with this `edge` has."""
    area = surface_areas(labels.values).sum() / 2 * labels.grid.spacing.prod() ** (2 / 3)
    return float(_CELLS_PER_SQUARE * area / edge**2)


def edge_lengths(labels: Volume, edge: float, finer: Sequence[tuple[np.ndarray, float]] = ()) -> np.ndarray:
    """An image of them: `edge` at the surfaces between tissues, and longer away from those.

    They are shorter about a small tissue, and about the points of each pair (points, length) in `finer`.
    """
    values, grid = labels.values, labels.grid
    widths = np.cbrt(np.bincount(values.ravel()) * grid.spacing.prod())
    own = np.minimum(widths / _ACROSS_TISSUE, edge).astype(np.float32)
    lengths = np.where(_surface_voxels(values), own[values], np.float32(_BULK * edge))
    for points, length in finer:
        voxels = tuple(np.rint(grid.to_index(points)).clip(0, np.array(grid.shape) - 1).astype(int).T)
        lengths[voxels] = np.minimum(lengths[voxels], length)
    for axis, step in enumerate(_GROWTH * grid.spacing):
        planes = np.moveaxis(lengths, axis, 0)
        for sweep in (planes, planes[::-1]):
            for before, plane in pairwise(sweep):
                np.minimum(plane, before + np.float32(step), out=plane)
    return lengths


def _surface_voxels(labels: np.ndarray) -> np.ndarray:
    """Flags for the voxels of the body that have a neighbour with another label."""
    padded, inner = np.pad(labels, 1), (slice(1, -1),) * 3
    flags = np.zeros(labels.shape, dtype=bool)
    for axis in range(3):
        for side in (slice(None, -2), slice(2, None)):
            flags |= padded[(*inner[:axis], side, *inner[axis + 1 :])] != labels
    return flags & (labels != 0)
