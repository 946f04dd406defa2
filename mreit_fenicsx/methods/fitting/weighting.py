"""How a difference in Bz counts: by its noise, and only as far as no external field explains it."""

from collections.abc import Callable

import numpy as np

from ...backend.fenicsx import MPI
from ...backend.parallel import extremes, total, triangular_factor
from ...errors import InputError
from ...forward.equation import BzEquation
from .high_pass import HighPass

type Filter = Callable[[np.ndarray], np.ndarray]

# The model's error, as a part of the change of Bz over one sample. It is what lets clean data be fitted.
_MODEL_ERROR = 0.02
# The outline is known to a pixel, so there the error is the whole change. It fades over this many samples.
_RIM_DEPTH = 1.5
_NEGLIGIBLE = 0.1  # noise levels, of a likely field over all samples together
_EVIDENT, _CLEAR = 0.015, 50.0  # of the range of Bz, and noise levels over all samples together
# The error of broad features rises above the noise at a wave number of √(this · sensitivity) per sample.
_FAR_ERROR, _CUTOFF = 0.006, 0.25


class Weighting:
    """The weights of all injections, for about the conductivity last solved for. All is collective.

    The noise is the data's and the model's together. `data` is Bz less the external field that is known.
    `freedom` counts the data that the rest of it leaves. `sensitivity` is by how many noise levels a typical
    sample changes with a unit of ln σ over its own width. When `imaging` a body whose far parts are hardly
    known, broad features count less.
    """

    def __init__(self, equation: BzEquation, *, imaging: bool = False) -> None:
        self._comm, samples = equation.comm, equation.samples
        self.data = samples.bz - [field.known for field in equation.external]
        depths, slopes = equation.depths / samples.spacing, equation.model.slopes()
        sums = total(self._comm, np.append(slopes.sum(axis=1), len(depths)))
        floored = np.maximum(slopes, sums[:-1, None] / max(sums[-1], 1))
        model_error = (_MODEL_ERROR + np.exp(-depths / _RIM_DEPTH)) * samples.spacing * floored
        self.weights = 1 / np.hypot(samples.noise, model_error)
        counts = total(self._comm, np.count_nonzero(self.weights, axis=1))
        if counts.min() < 1.5 * equation.external[0].free.shape[1]:
            raise InputError(
                f"Bz is known in only {counts.min():.0f} pixels, too few to tell it from a stray field. "
                "Check the mask and the roi, or use the method `fast`."
            )
        s = samples.spacing * np.linalg.norm(self.weights * slopes, axis=0)
        logs, count = total(self._comm, [np.log(s[s > 0]).sum(), np.count_nonzero(s)])
        self.sensitivity = float(np.exp(logs / count))
        self._filters: list[Filter] = [lambda values: values] * len(self.weights)
        if imaging and equation.links is not None:
            cutoff = min(_CUTOFF, np.sqrt(_FAR_ERROR * self.sensitivity))
            self._filters = [
                HighPass(self._comm, equation.links, weights, cutoff) for weights in self.weights
            ]
        self._external, self._count = equation.external, counts.sum()
        self._set_modes(with_possible=True)

    def keep_evident(self, bz: np.ndarray) -> bool:
        """Keep the `possible` fields only if the model's `bz` needs a large one, and say whether it does."""
        if not self._external[0].possible.shape[1]:
            return False
        self._set_modes(with_possible=False)
        evident = False
        for j, field in enumerate(self._external):
            columns = self(j, np.column_stack([field.possible, self.data[j] - bz[j]]))
            products = total(self._comm, columns[:, :-1].T @ columns)
            needed = np.linalg.solve(products[:, :-1], products[:, -1])
            size, whole = (
                np.ptp(extremes(self._comm, values)) for values in (field.possible @ needed, bz[j])
            )
            evident |= size > _EVIDENT * whole and needed @ products[:, -1] > _CLEAR**2
        if evident:
            self._set_modes(with_possible=True)
        return bool(evident)

    def _set_modes(self, *, with_possible: bool) -> None:
        self._modes = []
        for field, weights, high_pass in zip(self._external, self.weights, self._filters, strict=True):
            free = np.hstack([field.free, field.possible]) if with_possible else field.free
            self._modes.append(
                _modes(self._comm, *(high_pass(f * weights[:, None]) for f in (free, field.likely)))
            )
        self.freedom = int(self._count - sum(np.sum(1 - kept**2) for _, kept in self._modes))

    def __call__(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference in Bz_j, or columns of them, as independent errors of unit variance."""
        return self.damped(j, self._filters[j]((difference.T * self.weights[j]).T))

    def transposed(self, j: int, residual: np.ndarray) -> np.ndarray:
        return self.weights[j] * self._filters[j](self.damped(j, residual))

    def damped(self, j: int, weighted: np.ndarray) -> np.ndarray:
        """With the free fields taken out, and the likely ones scaled down to the noise."""
        modes, kept = self._modes[j]
        return weighted - modes @ (total(self._comm, weighted.T @ modes) * (1 - kept)).T

    def unexplained(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference less the most probable external field, in noise levels."""
        return self.damped(j, self(j, difference))


def _modes(comm: MPI.Comm, free: np.ndarray, likely: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal modes of the weighted external fields, and the part of each that whitening keeps."""
    free, sizes = _singular_vectors(comm, free, lambda largest: 1e-8 * largest)
    if not likely.shape[1]:
        return free, 0 * sizes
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
