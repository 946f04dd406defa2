"""What every method returns, and the bookkeeping they share."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backend.fenicsx import fem
from ..errors import ConvergenceError, InputError, require_positive
from ..history import Step
from ..summary import Summarised

type Callback = Callable[[Step, fem.Function], object]

_DIVERGED_CONTRAST = 1e6  # tissues span under 1e4, from compact bone to CSF


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summarised):
    """What a method found on a mesh. Check `converged` before trusting it.

    Attributes:
        sigma: the conductivity, as a function in `body.V`, in the unit of the problem's `background`.
        method: "bz", "rbz", "fast" or "fit".
        converged: whether the tolerance was met within the iteration limit.
        history: one `Step` for each iteration.
        seconds: how long the run took.
        error_bound: for `rbz` and `fast`, a bound on the relative error of the last potentials, in the H¹
            seminorm. It says nothing of the error of σ.
        bases: those that `rbz` ended with, for each injection, to start another run from.
        tv_weight: for `fit`, the λ that was used, per unit of length.
        smooth: for `fit`, whether the smooth penalty was chosen.
        misfit: for `fit`, the root mean square of `residual`.
        residual: for `fit`, data − model − stray field over the noise of data and model, with shape
            (injections, this rank's samples).
        potentials: the last that Harmonic Bz solved for, in V, one step before `sigma`.
    """

    sigma: fem.Function
    method: str
    converged: bool
    history: tuple[Step, ...]
    seconds: float
    error_bound: float | None = None
    bases: Sequence[Sequence[fem.Function]] | None = field(default=None, repr=False)
    tv_weight: float | None = None
    smooth: bool | None = None
    misfit: float | None = None
    residual: np.ndarray | None = field(default=None, repr=False)
    potentials: Sequence[fem.Function] = field(default=(), repr=False, kw_only=True)

    @property
    def iterations(self) -> int:
        """The number of iterations."""
        return len(self.history)

    @property
    def full_solves(self) -> int:
        """The number of full-size linear systems that were solved."""
        return self.history[-1].full_solves

    def summary(self) -> list[tuple[str, str]]:
        outcome = "converged" if self.converged else "NOT converged"
        rows = [
            ("method", f"{self.method}, {outcome} after {self.iterations} iterations, {self.seconds:.1f} s")
        ]
        rows += [("full solves", str(step.full_solves)) for step in self.history[-1:]]
        if self.error_bound is not None:
            rows.append(("forward error", f"at most {self.error_bound:.1e}"))
        if self.misfit is not None:
            rows.append(("misfit", f"{self.misfit:.2f} × the noise of data and model"))
        return rows


class Run:
    """The clock, history and stopping rule of one run of a method."""

    def __init__(self, method: str, tolerance: float, max_iterations: int, callback: Callback | None) -> None:
        require_positive("The tolerance", tolerance)
        if max_iterations < 1:
            raise InputError(f"The iteration limit is {max_iterations}; give at least 1.")
        self.method, self.tolerance, self.max_iterations = method, tolerance, max_iterations
        self.history: list[Step] = []
        self._callback, self._start = callback, time.perf_counter()

    def record(self, sigma: Any, change: float, **figures: Any) -> None:
        self.history.append(Step(len(self.history) + 1, change, time.perf_counter() - self._start, **figures))
        if self._callback is not None:
            self._callback(self.history[-1], sigma)

    def require_bounded(self, log_contrast: float) -> None:
        if log_contrast > np.log(_DIVERGED_CONTRAST):
            raise ConvergenceError(
                f"The iteration diverged in step {len(self.history) + 1}: "
                f"σ left the background by a factor of more than {_DIVERGED_CONTRAST:g}. "
                "Check the unit of Bz, the currents and the electrodes. "
                "For noisy data, raise the denoising or the stabilisation."
            )

    @property
    def converged(self) -> bool:
        return bool(self.history) and self.history[-1].change < self.tolerance

    @property
    def finished(self) -> bool:
        return self.converged or len(self.history) >= self.max_iterations

    def solution(self, sigma: fem.Function, **extras: Any) -> Solution:
        seconds = time.perf_counter() - self._start
        extras.setdefault("converged", self.converged)
        return Solution(sigma, self.method, history=tuple(self.history), seconds=seconds, **extras)
