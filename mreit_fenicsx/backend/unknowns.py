"""Values that are spread over the ranks."""

from functools import cached_property

import numpy as np

from .fenicsx import MPI, PETSc, dolfinx
from .parallel import lasting


class Unknowns:
    """An array of them holds this rank's `owned` values and then its ghosts, `size` in all."""

    def __init__(self, comm: MPI.Comm, index_map: dolfinx.common.IndexMap) -> None:
        self.comm, self.index_map = lasting(comm), index_map
        PETSc.garbage_cleanup(self.comm)  # In parallel, PETSc frees what Python dropped only when asked.
        self.owned: int = index_map.size_local
        self.size: int = self.owned + index_map.num_ghosts
        self._buffer = dolfinx.la.vector(index_map)

    @staticmethod
    def in_blocks(comm: MPI.Comm, owned: int, used: np.ndarray) -> "Unknowns":
        """Each rank owns the next `owned` numbers, and has the others among `used` as ghosts. Collective."""
        ends = np.cumsum(comm.allgather(owned))
        ghosts = np.unique(used[(used < ends[comm.rank] - owned) | (used >= ends[comm.rank])]).astype(
            np.int64
        )
        owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
        return Unknowns(comm, dolfinx.common.IndexMap(comm, owned, ghosts, owners, 0))

    @cached_property
    def global_nodes(self) -> np.ndarray:
        return self.index_map.local_to_global(np.arange(self.size, dtype=np.int32)).astype(PETSc.IntType)

    def local(self, numbers: np.ndarray) -> np.ndarray:
        """The places in this rank's arrays of global `numbers`, or −1."""
        places = np.full(self.index_map.size_global + 1, -1, dtype=np.int32)
        places[self.global_nodes] = np.arange(self.size)
        return places[numbers]

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """A new array from its owned values. Collective."""
        self._buffer.array[: self.owned] = owned
        self._buffer.scatter_forward()
        return self._buffer.array.copy()

    def accumulate(self, contributions: np.ndarray) -> np.ndarray:
        """The owned values of the sum of all ranks' arrays. Collective."""
        self._buffer.array[:] = contributions
        self._buffer.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._buffer.array[: self.owned].copy()

    def flag(self, nodes: np.ndarray) -> np.ndarray:
        """A boolean array, true at the places that any rank lists. Collective."""
        return self.with_ghosts(self.accumulate(np.bincount(nodes.ravel(), minlength=self.size))) > 0
