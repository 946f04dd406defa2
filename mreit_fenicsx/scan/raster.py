"""Which voxels a mesh covers."""

import numpy as np

from .anatomy import BodyMesh
from .grid import Grid

BATCH = 500_000  # pairs of a cell and a voxel that are tested at once


def voxels_in_mesh(mesh: BodyMesh, grid: Grid) -> np.ndarray:
    """The voxels whose centre lies in a cell. A mesh of triangles covers every slice alike."""
    dimension = mesh.points.shape[1]
    shape = np.array(grid.shape[:dimension])
    corners = grid.to_index(np.pad(mesh.points, [(0, 0), (0, 3 - dimension)]))[:, :dimension][mesh.cells]
    edges = corners[:, 1:] - corners[:, :1]
    low = np.clip(np.ceil(corners.min(axis=1) - 1e-6), 0, shape).astype(int)
    boxes = np.clip(np.floor(corners.max(axis=1) + 1e-6) + 1, 0, shape).astype(int) - low
    counts = boxes.prod(axis=1) * (np.abs(np.linalg.det(edges)) > 1e-12)

    inside = np.zeros(shape, bool)
    candidates = np.flatnonzero(counts)
    batch_of = np.cumsum(counts[candidates]) // BATCH
    for cells in np.split(candidates, np.flatnonzero(np.diff(batch_of)) + 1):
        owner, offset = _enumerate_boxes(boxes[cells])
        voxels = low[cells][owner] + offset
        relative = voxels - corners[cells, 0][owner]
        barycentric = np.einsum("ni,nij->nj", relative, np.linalg.inv(edges[cells])[owner])
        hit = (barycentric.min(axis=1) > -1e-9) & (barycentric.sum(axis=1) < 1 + 1e-9)
        inside[tuple(voxels[hit].T)] = True
    return np.broadcast_to(np.atleast_3d(inside), grid.shape).copy()


def _enumerate_boxes(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every voxel of boxes with the given shapes, the number of its box and its index in it."""
    counts = boxes.prod(axis=1)
    owner = np.repeat(np.arange(len(boxes)), counts)
    flat = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    index = np.empty((len(owner), boxes.shape[1]), int)
    for axis in range(boxes.shape[1]):
        flat, index[:, axis] = np.divmod(flat, boxes[owner, axis])
    return owner, index
