"""Stiffness matrices for a changing coefficient, without reassembly."""

import copy
import itertools

import numpy as np
from scipy import sparse

from .fenicsx import PETSc
from .linear import from_entries
from .space import Space


class Stiffness:
    """The matrix of ∫ c Σ_d anisotropy_d ∂_d u ∂_d v, for a coefficient c per cell.

    Its entries are linear in c, so one sparse product renews them. `local` covers this rank's cells
    alone: the ranks' products add up to the whole.
    """

    def __init__(self, space: Space, anisotropy: np.ndarray | None = None) -> None:
        self.space = space
        first, second, cells, couplings = _couplings(space, anisotropy)
        nodes = np.arange(space.size, dtype=np.int32)
        rows, columns = np.concatenate([first, second, nodes]), np.concatenate([second, first, nodes])
        self.local = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(space.size,) * 2)
        self.local.data[:] = np.arange(self.local.nnz)
        slots = self.local[rows, columns].astype(np.int32) if len(rows) else rows
        self._diagonal = slots[2 * len(cells) :]
        self._entries = sparse.csr_array(
            (np.tile(couplings, 2), (slots[: 2 * len(cells)], np.tile(cells, 2))),
            shape=(self.local.nnz, len(space.cell_nodes)),
        )
        self._matrix: PETSc.Mat | None = None
        self.set_coefficient(np.ones(len(space.cell_nodes)))

    def set_coefficient(self, coefficient: np.ndarray) -> None:
        self.local.data = self._entries @ coefficient
        # Constants are in the kernel, so each row sums to zero.
        self.local.data[self._diagonal] = self.local @ np.full(self.space.size, -1.0)

    def frozen(self) -> "Stiffness":
        """A copy whose `local` keeps the present coefficient."""
        twin = copy.copy(self)
        twin.local = copy.copy(self.local)
        return twin

    def matrix(self) -> PETSc.Mat:
        """The whole matrix. Each call overwrites the last one's. Collective."""
        space = self.space
        if self._matrix is None:
            nodes = space.global_nodes
            self._matrix = from_entries(space.comm, self.local.tocoo(), nodes, nodes, (space.owned,) * 2)
        else:
            self._matrix.setValuesCOO(self.local.data)
        return self._matrix


def _couplings(space: Space, anisotropy: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Both nodes, the cell and the value of each off-diagonal element entry. Right angles give none."""
    gradients = space.shape_gradients
    weighted = gradients if anisotropy is None else gradients * anisotropy[:, None]
    negligible = 1e-10 * np.einsum("dac,dac->c", weighted, gradients)
    parts = []
    for a, b in itertools.combinations(range(space.dim + 1), 2):
        products = np.einsum("dc,dc->c", weighted[:, a], gradients[:, b])
        cells = np.flatnonzero(np.abs(products) > negligible)
        nodes = space.cell_nodes[:, a][cells], space.cell_nodes[:, b][cells]
        parts.append((*nodes, cells.astype(np.int32), (products * space.volumes)[cells]))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
