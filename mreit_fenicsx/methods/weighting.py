"""How a difference in Bz counts: by its noise, and only as far as no external field explains it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import extremes, total, triangular_factor
from ..errors import InputError
from ..forward.equation import BzEquation
from .high_pass import HighPass

type Filter = Callable[[np.ndarray], np.ndarray]

# The model's error, as a part of the change of Bz over one sample. It is what lets clean data be fitted.
_MODEL_ERROR = 0.02
# The outline is known to a pixel, so there the error is the whole change. It fades over this many samples.
_RIM_DEPTH = 1.5
_NEGLIGIBLE = 0.1  # noise levels, of a likely field over all samples together
_CACHED = 500_000  # numbers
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
        self._modes = [
            _Modes(
                self._comm,
                *(high_pass(f * weights[:, None]) for f in (field.free, field.possible, field.likely)),
            )
            for field, weights, high_pass in zip(self._external, self.weights, self._filters, strict=True)
        ]

    @property
    def freedom(self) -> int:
        return int(self._count - sum(np.sum(1 - modes.kept**2) for modes in self._modes))

    def keep_evident(self, bz: np.ndarray) -> bool:
        """Keep the `possible` fields only if the model's `bz` needs a large one, and say whether it does."""
        if not self._external[0].possible.shape[1]:
            return False
        evident = False
        for j, (field, modes) in enumerate(zip(self._external, self._modes, strict=True)):
            modes.kept[modes.possible] = 1
            columns = self(j, np.column_stack([field.possible, self.data[j] - bz[j]]))
            products = total(self._comm, columns[:, :-1].T @ columns)
            needed = np.linalg.solve(products[:, :-1], products[:, -1])
            size, whole = (
                np.ptp(extremes(self._comm, values)) for values in (field.possible @ needed, bz[j])
            )
            evident |= size > _EVIDENT * whole and needed @ products[:, -1] > _CLEAR**2
        for modes in self._modes:
            modes.kept[modes.possible] = not evident
        return bool(evident)

    def __call__(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference in Bz_j, or columns of them, as independent errors of unit variance."""
        return self.damped(j, self._filters[j]((difference.T * self.weights[j]).T))

    def transposed(self, j: int, residual: np.ndarray) -> np.ndarray:
        return self.weights[j] * self._filters[j](self.damped(j, residual))

    def damped(self, j: int, weighted: np.ndarray) -> np.ndarray:
        """With the free fields taken out, and the likely ones scaled down to the noise."""
        modes = self._modes[j]
        return weighted - ((total(self._comm, weighted.T @ modes.rows.T) * (1 - modes.kept)) @ modes.rows).T

    def squared(self, j: int, difference: np.ndarray) -> np.ndarray:
        """`transposed` after the weighting itself, to the few digits that a Hessian needs."""
        modes, weighted = self._modes[j], self._filters[j](difference * self.weights[j])
        rows = modes.short_rows
        shares = total(self._comm, rows @ weighted.astype(rows.dtype)) * (1 - modes.kept**2)
        return self.weights[j] * self._filters[j](weighted - shares.astype(rows.dtype) @ rows)

    def unexplained(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference less the most probable external field, in noise levels."""
        return self.damped(j, self(j, difference))


class _Modes:
    """Orthonormal `rows` that span the weighted external fields, and the part of each that is `kept`."""

    def __init__(self, comm: MPI.Comm, free: np.ndarray, possible: np.ndarray, likely: np.ndarray) -> None:
        self._comm, self.rows = comm, np.empty((0, len(free)))
        self._extend(free, 0.0)
        first = len(self.rows)
        self._extend(possible, 0.0)
        self.possible = slice(first, len(self.rows))
        self.kept = np.append(np.zeros(len(self.rows)), 1 / np.hypot(1, self._extend(likely, _NEGLIGIBLE)))

    @cached_property
    def short_rows(self) -> np.ndarray:
        """In single precision if they overflow the cache: reading them is most of a Hessian's time."""
        return self.rows.astype(np.float32) if total(self._comm, self.rows.size) > _CACHED else self.rows

    def _extend(self, columns: np.ndarray, cutoff: float) -> np.ndarray:
        """Add the singular vectors of what is new in the `columns`, and give their values."""
        if not columns.shape[1]:
            return np.empty(0)
        comm = self._comm
        for _ in range(2 if len(self.rows) else 0):  # They may be many digits above the noise.
            columns = columns - self.rows.T @ total(comm, self.rows @ columns)
        triangle = triangular_factor(comm, columns)
        _, values, directions = comm.bcast(np.linalg.svd(triangle, full_matrices=False))
        new = values > max(1e-8 * values[0], cutoff)
        rows = (directions[new] / values[new, None]) @ columns.T
        self.rows = np.vstack([self.rows, rows]) if len(self.rows) else rows
        return values[new]
