"""Taking the broad features out of a weighted difference in Bz."""

import numpy as np
from scipy import sparse

from ..backend.fenicsx import MPI, PETSc
from ..backend.linear import REPEATED, LinearSolver
from ..backend.parallel import gathered


class HighPass:
    """The filter k² / (k² + k₀²) among samples that `links` (2, n) join, by their numbers over all ranks.

    k₀ is the `cutoff`, per sample. The filter is symmetric, and follows this rank's `weights`, so that a
    sample that does not count does not spread. All methods are collective.
    """

    def __init__(self, comm: MPI.Comm, links: np.ndarray, weights: np.ndarray, cutoff: float) -> None:
        parts = gathered(comm, weights)
        before = sum(map(len, parts[: comm.rank]))
        self._comm, self._own, every = comm, slice(before, before + len(weights)), np.concatenate(parts)
        self._weights = every / np.median(every[every > 0])
        signs = np.repeat([-1.0, 1.0], links.shape[1])
        differences = sparse.csr_array(
            (signs, (np.tile(np.arange(links.shape[1]), 2), links.ravel())),
            shape=(links.shape[1], len(every)),
        )
        system = differences.T @ differences / cutoff**2 + sparse.diags_array(self._weights**2 + 1e-9)
        system = system.tocsr().sorted_indices()
        csr = system.indptr.astype(PETSc.IntType), system.indices.astype(PETSc.IntType), system.data
        matrix = PETSc.Mat().createAIJ(system.shape, csr=csr, comm=MPI.COMM_SELF)
        self._solver = LinearSolver(MPI.COMM_SELF, np.zeros(len(every), dtype=bool), REPEATED).set_matrix(
            matrix
        )

    def __call__(self, weighted: np.ndarray) -> np.ndarray:
        """Filter one weighted residual, or columns of them."""
        every = np.concatenate(gathered(self._comm, weighted))
        broad = np.empty(every.T.shape)
        for column in np.ndindex(every.shape[1:]):
            broad[column] = self._weights * self._solver.solve(self._weights * every.T[column])
        return weighted - broad.T[self._own]
