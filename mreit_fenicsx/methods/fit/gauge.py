"""Holding the common factor on σ, which Bz all but leaves open."""

import numpy as np

from ...backend.fenicsx import MPI
from ...backend.parallel import total


class Gauge:
    """A linear map of ln σ that takes away its mean over cells with these `volumes`. All is collective.

    With a contact impedance that factor changes the current a little, and the fit would spend it on noise.
    """

    def __init__(self, comm: MPI.Comm, volumes: np.ndarray) -> None:
        self._comm, self._shares = comm, volumes / total(comm, volumes.sum())

    def __call__(self, m: np.ndarray) -> np.ndarray:
        return m - total(self._comm, self._shares @ m)

    def transposed(self, load: np.ndarray) -> np.ndarray:
        return load - self._shares * total(self._comm, load.sum())
