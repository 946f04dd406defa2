"""How a difference in Bz counts: by its noise, and only as far as no external field explains it."""

from collections.abc import Callable

import numpy as np

from ...backend.fenicsx import MPI
from ...backend.parallel import total, triangular_factor
from ...errors import InputError
from ...forward.equation import BzEquation, ExternalField

# The model's error, as a part of the change of Bz over one sample. It is what lets clean data be fitted.
_MODEL_ERROR = 0.02
# The outline is known to a pixel, so there the error is the whole change. It fades over this many samples.
_RIM_DEPTH = 1.5
_NEGLIGIBLE = 0.1  # noise levels, of a likely field over all samples together


class Weighting:
    """The weights of all injections, for about the conductivity last solved for. All is collective.

    The noise is the data's and the model's together. `data` is Bz less the external field that is known.
    `freedom` counts the data that the rest of it leaves.
    """

    def __init__(self, equation: BzEquation) -> None:
        self._comm, samples = equation.comm, equation.samples
        self.data = samples.bz - [field.known for field in equation.external]
        depths, slopes = equation.depths / samples.spacing, equation.model.slopes()
        sums = total(self._comm, np.append(slopes.sum(axis=1), len(depths)))
        slopes = np.maximum(slopes, sums[:-1, None] / max(sums[-1], 1))
        model_error = (_MODEL_ERROR + np.exp(-depths / _RIM_DEPTH)) * samples.spacing * slopes
        self.weights = 1 / np.hypot(samples.noise, model_error)
        counts = total(self._comm, np.count_nonzero(self.weights, axis=1))
        if counts.min() < 1.5 * equation.external[0].free.shape[1]:
            raise InputError(
                f"Bz is known in only {counts.min():.0f} pixels, too few to tell it from a stray field. "
                "Check the mask and the roi, or use the method `fast`."
            )
        self._modes = [
            _modes(self._comm, field, weights)
            for field, weights in zip(equation.external, self.weights, strict=True)
        ]
        self.freedom = int(counts.sum() - sum(np.sum(1 - kept**2) for _, kept in self._modes))

    def __call__(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference in Bz_j, or columns of them, as independent errors of unit variance."""
        return self.damped(j, (difference.T * self.weights[j]).T)

    def transposed(self, j: int, residual: np.ndarray) -> np.ndarray:
        return self.weights[j] * self.damped(j, residual)

    def damped(self, j: int, weighted: np.ndarray) -> np.ndarray:
        """With the free fields taken out, and the likely ones scaled down to the noise."""
        modes, kept = self._modes[j]
        return weighted - modes @ (total(self._comm, weighted.T @ modes) * (1 - kept)).T

    def unexplained(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference less the most probable external field, in noise levels."""
        return self.damped(j, self(j, difference))


def _modes(comm: MPI.Comm, field: ExternalField, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal modes of the weighted external field, and the part of each that whitening keeps."""
    free, sizes = _singular_vectors(comm, field.free * weights[:, None], lambda largest: 1e-8 * largest)
    if not field.likely.shape[1]:
        return free, 0 * sizes
    likely = field.likely * weights[:, None]
    for _ in range(2):  # They may be many digits above the noise, and one pass would leave some.
        likely -= free @ total(comm, free.T @ likely)
    likely, spreads = _singular_vectors(comm, likely, lambda largest: max(1e-8 * largest, _NEGLIGIBLE))
    return np.hstack([free, likely]), np.append(0 * sizes, 1 / np.hypot(1, spreads))


def _singular_vectors(
    comm: MPI.Comm, columns: np.ndarray, cutoff: Callable[[float], float]
) -> tuple[np.ndarray, np.ndarray]:
    """The left ones of a tall matrix whose rows are spread over the ranks, and their values."""
    _, values, directions = comm.bcast(np.linalg.svd(triangular_factor(comm, columns), full_matrices=False))
    kept = values > cutoff(values[0])
    return columns @ (directions[kept].T / values[kept]), values[kept]
