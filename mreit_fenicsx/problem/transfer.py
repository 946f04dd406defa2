"""Between images, which every rank holds whole, and fields on the distributed mesh."""

import numpy as np
from scipy import sparse

from ..backend.fenicsx import PETSc
from ..backend.linear import from_entries
from ..backend.parallel import share_of, total
from ..backend.space import Space
from ..scan.grid import Grid
from .bisection import piece_centres

_POINTS_PER_VOXEL = {2: 64, 3: 16}


class Transfer:
    """Averages over the overlaps of cells and voxels, so that integrals are kept both ways.

    The overlaps come from points spread over each cell. They are exact unless a cell `crosses` voxels: it
    then lies within one, or is `bisected` from a block of pixels. Methods that give an image are collective.
    """

    def __init__(self, space: Space, grid: Grid, *, crosses: bool) -> None:
        self.space, self.grid = space, grid
        voxel_volume = grid.spacing[: space.dim].prod()
        per_voxel = _POINTS_PER_VOXEL[space.dim] if crosses else {2: 1.5, 3: 0.5}[space.dim]
        counts = 2 ** np.ceil(np.log2(np.maximum(per_voxel * space.volumes / voxel_volume, 1))).astype(int)
        size = int(np.prod(grid.shape))
        # The volume that each voxel shares with each cell, and the integral over it of each shape function.
        self._cells, self._nodes = sparse.csr_array((size, len(counts))), sparse.csr_array((size, space.size))
        for count in np.unique(counts):
            cells = np.flatnonzero(counts == count).astype(np.int32)
            if count == 1:
                self._add(cells, space.cell_nodes[cells], np.full((1, space.corners), 1 / space.corners))
            elif crosses:
                self._add(cells, sorted_corners(space, cells), barycentric_points(count, space.dim))
            else:
                self._add(cells, space.cell_nodes[cells], piece_centres(count))
        large = self._cells @ (space.volumes > 1.5 * voxel_volume)
        self._within_large = None if crosses else (total(space.comm, large) > 0).reshape(grid.shape)
        self._overlap = total(space.comm, self._cells.sum(axis=1))
        self.coverage = (self._overlap / voxel_volume).reshape(grid.shape)

    def _add(self, cells: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> None:
        space, count = self.space, len(weights)
        indices = self.grid.to_index(space.points)
        voxels, inside = (
            np.zeros((len(cells), count), dtype=np.int32),
            np.ones((len(cells), count), dtype=bool),
        )
        for axis in range(space.dim):
            index = np.floor(indices[:, axis][nodes] @ weights.T + 0.5).astype(np.int32)
            inside &= (index >= 0) & (index < self.grid.shape[axis])
            voxels = voxels * self.grid.shape[axis] + index
        cell, point = np.nonzero(inside)
        voxels, volumes = voxels[inside], space.volumes[cells][cell] / count
        overlaps = sparse.csr_array((volumes, (voxels, cells[cell])), shape=self._cells.shape)
        self._cells += overlaps
        if count == 1:
            self._nodes += overlaps @ space.mean
            return
        for corner in range(space.corners):
            entries = volumes * weights[point, corner], (voxels, nodes[cell, corner])
            self._nodes += sparse.csr_array(entries, shape=self._nodes.shape)

    def to_cells(self, image: np.ndarray) -> np.ndarray:
        """The mean of `image` over each owned cell. NaN, and what lies off the grid, count as 0."""
        return self._cells.T @ np.nan_to_num(image.ravel().astype(float)) / self.space.volumes

    def cells_in(self, region: np.ndarray) -> np.ndarray:
        """The owned cells that lie mostly in a boolean image."""
        return np.flatnonzero(self.to_cells(region) > 0.5)

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """The mean of a cell array. Within large cells of a graded mesh, it is smoothed to hide them."""
        image, space = self._image(self._cells @ values), self.space
        if self._within_large is None or not self._within_large.any():
            return image
        return np.where(self._within_large, self.from_nodes(space.with_ghosts(space.to_nodes(values))), image)

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        """The mean of a P1 field over the part of each voxel that the mesh covers, or else 0."""
        return self._image(self._nodes @ values)

    def _image(self, integrals: np.ndarray) -> np.ndarray:
        integrals = total(self.space.comm, integrals)
        return (integrals / np.where(self._overlap > 0, self._overlap, 1)).reshape(self.grid.shape)

    def sampler(self, voxels: np.ndarray) -> PETSc.Mat:
        """The matrix that averages a P1 field over the numbered `voxels`, dealt out by `share_of`."""
        space = self.space
        entries = sparse.coo_array(sparse.diags_array(1 / self._overlap[voxels]) @ self._nodes[voxels])
        share = share_of(space.comm, len(voxels))
        owned = share.stop - share.start, space.owned
        return from_entries(space.comm, entries, np.arange(len(voxels)), space.global_nodes, owned)


def sorted_corners(space: Space, cells: np.ndarray) -> np.ndarray:
    """The cells' nodes, in an order that does not depend on how the ranks number them."""
    nodes = space.cell_nodes[cells]
    return np.take_along_axis(nodes, np.argsort((space.points @ (1, np.pi, np.e))[nodes], axis=1), axis=1)


def barycentric_points(count: int, dim: int) -> np.ndarray:
    """`count` points that fill a simplex evenly, with their mean at its centre."""
    root = {2: 1.324717957244746, 3: 1.220744084605759}[dim]  # gives a low-discrepancy sequence
    cube = np.sort((0.5 + np.arange(1, count + 1)[:, None] / root ** np.arange(1, dim + 1)) % 1, axis=1)
    weights = np.diff(cube, prepend=0, append=1)
    return weights - weights.mean(axis=0) + 1 / (dim + 1)
