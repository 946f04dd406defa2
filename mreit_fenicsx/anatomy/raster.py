"""Which voxels a mesh covers."""

import numpy as np

from ..errors import InputError
from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid
from .topology import topology

BATCH = 100_000  # cells, and likewise pairs of a cell and a voxel, that are tested at once


def voxels_in_mesh(mesh: BodyMesh, grid: Grid) -> np.ndarray:
    """The voxels whose centre lies in a cell."""
    return cells_at_voxels(mesh, grid) >= 0


def cells_at_voxels(mesh: BodyMesh, grid: Grid) -> np.ndarray:
    """The number of the cell that holds each voxel's centre, or −1. Triangles hold it by its x and y."""
    if mesh.points.shape[1] == 3:
        return _locate(grid.to_index(mesh.points), mesh.cells, grid.shape)
    if grid.steep:
        raise InputError("its triangles lie in the plane of x and y, but the slices are nearly upright.")
    to_pixels = np.linalg.inv(grid.affine[:2, :2]).T
    slices = [
        _locate((mesh.points - grid.slice(k).affine[:2, 3]) @ to_pixels, mesh.cells, grid.shape[:2])
        for k in range(grid.shape[2] if grid.tilt else 1)
    ]
    return np.broadcast_to(np.dstack(slices), grid.shape).copy()


def rasterised(mesh: BodyMesh, values: np.ndarray | int, voxels: float) -> Volume:
    """Tetrahedra as about so many cubic `voxels`, with the cells' `values` from 1 to 255."""
    size = float(np.cbrt(topology(mesh).measures.sum() / voxels))
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    grid = Grid.centred(tuple(np.ceil((high - low) / size).astype(int).tolist()), (size,) * 3)
    grid.affine[:3, 3] += (low + high) / 2
    cells = cells_at_voxels(mesh, grid)
    return Volume(np.append(np.broadcast_to(values, len(mesh.cells)), 0).astype(np.uint8)[cells], grid)


def _locate(points: np.ndarray, cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The cell at each index of an array of this `shape`, for `points` that are fractional indices."""
    candidates, low, boxes = _bounding_boxes(points, cells, shape)
    found = np.full(shape, -1)
    batch_of = np.cumsum(boxes.prod(axis=1)) // BATCH
    for batch in np.split(np.arange(len(candidates)), np.flatnonzero(np.diff(batch_of)) + 1):
        corners = points[cells[candidates[batch]]].T
        adjugates, determinants = _adjugates(corners[:, 1:] - corners[:, :1])
        solid = np.abs(determinants) > 1e-12
        batch, inverses = batch[solid], adjugates[..., solid] / determinants[solid]
        starts = np.einsum("jin,in->jn", inverses, low[batch].T - corners[:, 0, solid])
        owner, offset = _enumerate_boxes(boxes[batch])
        least, rest = np.inf, 1.0
        for start, slopes in zip(starts, inverses, strict=True):
            weight = start[owner] + sum(
                slope[owner] * steps for slope, steps in zip(slopes, offset, strict=True)
            )
            least, rest = np.minimum(least, weight), rest - weight
        hit = np.flatnonzero(np.minimum(least, rest) > -1e-9)
        found[tuple(low[batch[owner[hit]]].T + offset[:, hit])] = candidates[batch[owner[hit]]]
    return found


def _adjugates(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the matrices (dim, dim, n), and their determinants. LAPACK is ten times slower on such."""
    if len(edges) == 2:
        adjugates = np.array([[edges[1, 1], -edges[0, 1]], [-edges[1, 0], edges[0, 0]]])
    else:
        adjugates = np.array([np.cross(edges[:, k - 2], edges[:, k - 1], axis=0) for k in range(3)])
    return adjugates, np.einsum("in,in->n", adjugates[0], edges[:, 0])


def _bounding_boxes(
    points: np.ndarray, cells: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells whose bounding box holds whole indices, the lowest of these, and how many on each axis."""
    above = np.clip(np.ceil(points - 1e-6), 0, shape).astype(np.int32)
    beyond = np.clip(np.floor(points + 1e-6) + 1, 0, shape).astype(np.int32)
    parts = []
    for start in range(0, len(cells), BATCH):
        corners = np.ascontiguousarray(cells[start : start + BATCH].T)
        low = above.take(corners, axis=0).min(axis=0)
        boxes = beyond.take(corners, axis=0).max(axis=0) - low
        kept = np.flatnonzero(boxes.all(axis=1))
        parts.append((start + kept, low[kept], boxes[kept]))
    candidates, low, boxes = (np.concatenate(part) for part in zip(*parts, strict=True))
    return candidates, low, boxes


def _enumerate_boxes(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every voxel of boxes with the given shapes, the number of its box and its index (dim, n) in it."""
    counts = boxes.prod(axis=1)
    owner = np.repeat(np.arange(len(boxes)), counts)
    flat = (np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)).astype(np.int32)
    index = np.empty((boxes.shape[1], len(owner)), np.int32)
    for row, sizes in zip(index, boxes.T, strict=True):
        flat, row[:] = np.divmod(flat, np.repeat(sizes, counts))
    return owner, index


def in_mesh(mesh: BodyMesh, points: np.ndarray) -> np.ndarray:
    """Which of a few points (n, 3), close to each other, lie in a cell. Triangles ignore z."""
    points = points[:, : mesh.points.shape[1]]
    # A bit for each face of the points' box: a cell whose corners are all beyond one face is out of reach.
    beyond = np.packbits(
        np.hstack([mesh.points < points.min(axis=0), mesh.points > points.max(axis=0)]), axis=1
    )
    corners = mesh.points[mesh.cells[np.bitwise_and.reduce(beyond[:, 0][mesh.cells], axis=1) == 0]]
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    inside = []
    for point in points:
        weights = np.einsum("ci,cij->cj", point - corners[:, 0], inverses)
        inside.append((np.minimum(weights.min(axis=1), 1 - weights.sum(axis=1)) > -1e-9).any())
    return np.array(inside)
