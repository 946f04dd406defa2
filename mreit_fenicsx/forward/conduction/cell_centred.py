"""The form `cell_centred` on voxels, straight from their lattice, which spares a mesh its facets."""

import numpy as np
from scipy import sparse

from ...backend.fenicsx import PETSc
from ...backend.linear import from_entries
from ...backend.unknowns import Unknowns
from ...problem.voxels import Voxels


class CellCentred:
    """Potentials at the voxels' centres and on the `faces` of the surface, and a current through each face.

    `faces` are the centres of those that an electrode may touch. The `nodes` lie at `points`. Cell arrays
    hold the owned voxels in the given `order`. `factors` (3, cells) multiply σ along each axis.
    All methods are collective.
    """

    def __init__(
        self, voxels: Voxels, order: np.ndarray, faces: np.ndarray, factors: np.ndarray | None = None
    ) -> None:
        cells, spacing, self._order = voxels.cells, voxels.grid.spacing, order
        touched, across, faces = voxels.behind(faces)
        owned = cells.owned + len(touched)
        before = sum(cells.comm.allgather(owned)[: cells.comm.rank])
        numbers = cells.with_ghosts(before + np.arange(cells.owned)).astype(int)
        self.nodes, self._cells = Unknowns.in_blocks(cells.comm, owned, numbers), cells
        node_of, on_faces = self.nodes.local(numbers), cells.owned + np.arange(len(touched), dtype=np.int32)
        self.points = np.empty((self.nodes.size, 3))
        self.points[node_of], self.points[on_faces] = voxels.centres(), faces

        along, lower = np.nonzero(voxels.neighbours[:, 1] >= 0)
        inner = np.array([lower, voxels.neighbours[along, 1, lower]], dtype=np.int32)
        self._sides = np.hstack([inner, [touched, touched]]).astype(np.int32)
        self._ends = np.hstack([node_of[inner], [node_of[touched], on_faces]])
        shapes = spacing.prod() / spacing**2  # a face's area over the distance between centres
        self._shapes = np.append(shapes[along], 2 * shapes[across])
        self._shares: np.ndarray | float = 0.5  # of each side's resistivity, in that of a link
        if factors is not None:
            self._shares /= np.array([self._with_ghosts(f) for f in factors])[
                np.append(along, across), self._sides
            ]
        self._matrix: PETSc.Mat | None = None

    def set_conductivity(self, sigma: np.ndarray) -> None:
        self._conductances = self._shapes / (self._shares * self._with_ghosts(1 / sigma)[self._sides]).sum(
            axis=0
        )

    def matrix(self) -> PETSc.Mat:
        nodes, (first, second), links = self.nodes, self._ends, self._conductances
        diagonal = np.bincount(first, links, nodes.size) + np.bincount(second, links, nodes.size)
        values = np.concatenate([-links, -links, diagonal])
        if self._matrix is None:
            each = np.arange(nodes.size, dtype=np.int32)
            places = np.concatenate([first, second, each]), np.concatenate([second, first, each])
            entries, numbers = sparse.coo_array((values, places), (nodes.size,) * 2), nodes.global_nodes
            self._matrix = from_entries(nodes.comm, entries, numbers, numbers, (nodes.owned,) * 2)
        else:
            self._matrix.setValuesCOO(values)
        return self._matrix

    def moments(self, u: np.ndarray, axes: int = 3) -> np.ndarray:
        """∫ J over each cell. Half of each link lies in the voxel on either side."""
        (first, second), cells, moments = self._ends, self._cells, []
        flows = self._conductances * (u[first] - u[second]) / 2
        for x in np.ascontiguousarray(self.points.T[:axes]):
            halves = flows * (x[second] - x[first])
            lower, upper = (np.bincount(side, halves, cells.size) for side in self._sides)
            moments.append(cells.accumulate(lower + upper))
        return np.array(moments)[:, self._order]

    def _with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """The voxel array of a cell array."""
        ordered = np.empty(len(values))
        ordered[self._order] = values
        return self._cells.with_ghosts(ordered)
