"""Taking the broad features out of a weighted difference in Bz."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..backend.fenicsx import MPI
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
        self._factors = splu(system.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def __call__(self, weighted: np.ndarray) -> np.ndarray:
        """Filter one weighted residual, or columns of them."""
        every = np.concatenate(gathered(self._comm, weighted))
        broad = self._factors.solve((every.T * self._weights).T)
        return weighted - (broad.T * self._weights).T[self._own]
