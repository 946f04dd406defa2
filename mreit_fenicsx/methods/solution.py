"""What every method returns, and the bookkeeping they share."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backend.fenicsx import fem
from ..errors import ConvergenceError, InputError, require_positive
from ..history import Step

type Callback = Callable[[Step, fem.Function], object]

_DIVERGED_CONTRAST = 1e6


@dataclass(frozen=True, eq=False)
class Solution:
    """The conductivity `sigma` as a P1 function. Check `converged` before trusting it.

    error_bound: of the last forward solutions of `rbz` and `fast`, relative, in the H¹ seminorm.
    potentials: the last that Harmonic Bz solved for, one step before `sigma`.
    bases: those that `rbz` ended with, to start another run from.
    For `fit`: `tv_weight` is λ, and `smooth` tells that the smooth penalty was chosen. `residual` is
    (data − model − stray field) over the noise of data and model, at this rank's samples,
    and `misfit` is its root mean square.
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
        return len(self.history)

    @property
    def full_solves(self) -> int:
        return self.history[-1].full_solves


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
