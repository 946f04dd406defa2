"""A `Network` on voxels that conduct by full tensors."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import sparse

from ...backend.fenicsx import PETSc
from ...backend.linear import from_entries
from ...problem.voxels import Voxels
from ...scan.injection import Injection
from ..interfaces import Elements
from .voxel_networks import CentreNetwork, CornerNetwork


class FibreNetwork:
    """A lattice of this `kind` takes as much of each tensor (3, 3, cells) as lies along the voxels' axes.

    The rest is a sum of two squares. Each is one more element, across the voxel's centre, in parallel with
    the lattice. It is a `SeriesNetwork` if the lattice is. Creating it is collective.
    """

    def __init__(
        self,
        kind: type[CentreNetwork | CornerNetwork],
        voxels: Voxels,
        injections: Sequence[Injection],
        tensors: np.ndarray,
    ) -> None:
        axes, self._count = voxels.grid.axes, voxels.cells.size
        local = axes.T @ tensors.transpose(2, 0, 1) @ axes
        roots = np.sqrt(np.einsum("caa->ca", local))
        values, vectors = np.linalg.eigh(local / roots[:, None] / roots[..., None])
        self._lattice = lattice = kind(voxels, injections, (values[:, :1] * roots**2).T)
        excess = (values - values[:, :1])[: voxels.cells.owned]
        self._cells, k = np.nonzero(excess > 1e-6)
        directions = (roots[self._cells] * vectors[self._cells, :, k]).T * np.sqrt(excess[self._cells, k])
        parts = zip(directions, lattice.cell_gradients(), strict=True)
        across = sum(sparse.diags_array(weights) @ slopes[self._cells] for weights, slopes in parts)

        self.nodes, self.terminals, self._first = lattice.nodes, lattice.terminals, len(lattice.volumes)
        self.gradient = sparse.vstack([lattice.gradient, across], format="csr")
        self.volumes = np.append(lattice.volumes, np.full(len(k), voxels.grid.spacing.prod()))
        self._moments = axes @ directions * voxels.grid.spacing.prod()
        # Adding it keeps entries that happen to cancel.
        self._pattern = 1e-200 * (abs(self.gradient).T @ abs(self.gradient)).tocsr()
        self._matrix: PETSc.Mat | None = None
        self._join_elements()

    def set_laminates(self, laminates: np.ndarray) -> None:
        self._lattice.set_laminates(laminates)
        self._join_elements()

    def _join_elements(self) -> None:
        if isinstance(self._lattice, CentreNetwork):
            own, added = self._lattice.elements, np.tile(self._cells, (2, 1))
            shares = np.hstack([own.shares, np.full(added.shape, 0.5)])
            self.elements = Elements(self.volumes, np.hstack([own.cells, added]), shares)

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        return np.append(self._lattice.conductivity(sigma), sigma[self._cells])

    def matrix(self, conductivity: np.ndarray) -> PETSc.Mat:
        weighted = sparse.diags_array(conductivity * self.volumes) @ self.gradient
        local = self._pattern + self.gradient.T @ weighted
        local.sort_indices()
        if self._matrix is None:
            nodes, numbers = self.nodes, self.nodes.global_nodes
            self._matrix = from_entries(nodes.comm, local.tocoo(), numbers, numbers, (nodes.owned,) * 2)
        else:
            self._matrix.setValuesCOO(local.data)
        return self._matrix

    def moments(self, current: np.ndarray) -> np.ndarray:
        added = [
            np.bincount(self._cells, part, self._count) for part in self._moments * current[self._first :]
        ]
        return self._lattice.moments(current[: self._first]) + added

    def moments_transposed(self, loads: np.ndarray) -> np.ndarray:
        own = cast(CentreNetwork, self._lattice).moments_transposed(loads)
        return np.append(own, np.sum(self._moments * loads[:, self._cells], axis=0))

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        return self._lattice.positions(nodes)
