"""Stiffness matrices for a changing coefficient, without reassembly."""

import copy
import itertools

import numpy as np
from scipy import sparse

from .fenicsx import PETSc
from .linear import from_entries
from .space import Space


class Stiffness:
    """The matrix of ∫ c ∇u·T ∇v, for a coefficient c per cell and fixed `tensors` T, as in `times`.

    Its entries are linear in c, so one sparse product renews them. `local` covers this rank's cells
    alone: the ranks' products add up to the whole.
    """

    def __init__(self, space: Space, tensors: np.ndarray | None = None) -> None:
        self.space, shape = space, (space.size,) * 2
        first, second, cells, couplings = _couplings(space, tensors)
        # The links between nodes are numbered from 1, as sparse sums drop a 0.
        links = sparse.csr_array((np.ones(len(cells), dtype=np.int32), (first, second)), shape=shape)
        links.data[:] = np.arange(1, links.nnz + 1)
        numbers = links[first, second] if len(cells) else cells
        self._entries = sparse.csr_array(
            (couplings, (numbers, cells)), shape=(links.nnz + 2, len(space.cell_nodes))
        )
        pattern = links + links.T + (links.nnz + 1) * sparse.eye_array(space.size, dtype=np.int32)
        self._links, self._diagonal = pattern.data, np.flatnonzero(pattern.data > links.nnz)
        self.local = pattern.astype(float)
        self._matrix: PETSc.Mat | None = None
        self.set_coefficient(np.ones(len(space.cell_nodes)))

    def set_coefficient(self, coefficient: np.ndarray) -> None:
        self._stale = True
        self.local.data = (self._entries @ coefficient).take(self._links)
        # Constants are in the kernel, so each row sums to zero.
        self.local.data[self._diagonal] = self.local @ np.full(self.space.size, -1.0)

    def frozen(self) -> "Stiffness":
        """A copy whose `local` keeps the present coefficient, and that can take no other."""
        twin = copy.copy(self)
        twin.local, twin._matrix = copy.copy(self.local), None
        del twin._entries, twin._links
        return twin

    def matrix(self) -> PETSc.Mat:
        """The whole matrix. Each call overwrites the last one's. Collective."""
        space = self.space
        if self._matrix is None:
            nodes = space.global_nodes
            self._matrix = from_entries(space.comm, self.local.tocoo(), nodes, nodes, (space.owned,) * 2)
        elif self._stale:
            self._matrix.setValuesCOO(self.local.data)
        self._stale = False
        return self._matrix


def _couplings(space: Space, tensors: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """The lower node, the higher, the cell and the value of each off-diagonal element entry that is not 0."""
    negligible, parts = 1e-10 * space.coupling(0, 0, tensors), []
    for a, b in itertools.combinations(range(space.corners), 2):
        values = space.coupling(a, b, tensors)
        cells = np.flatnonzero(np.abs(values) > negligible)
        ends = space.cell_nodes[:, a][cells], space.cell_nodes[:, b][cells]
        parts.append((np.minimum(*ends), np.maximum(*ends), cells.astype(np.int32), values[cells]))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
