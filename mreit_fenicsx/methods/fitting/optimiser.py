"""The damped Gauss-Newton iteration of `fit`."""

from dataclasses import dataclass

import numpy as np

from ...backend.parallel import max_norm, total
from ...problem.outline import Outline
from ...problem.problem import Problem
from ..iteration import require_bounded
from ..solution import Run
from .misfit import Misfit
from .newton import NewtonSystem
from .variation import TotalVariation

_LONGEST_STEP = 1.0  # in ln σ, beyond which the linearisation says little
_RIM_SAMPLES = 2.6  # σ is the background's this deep, since the data there hardly count


@dataclass(frozen=True, eq=False)
class Minimum:
    """m = ln(σ / background) for one penalty. `parameters` is the number that the data determine."""

    m: np.ndarray
    weight: float
    residuals: np.ndarray
    chi_square: float
    parameters: float


class Optimiser:
    """All methods are collective."""

    def __init__(self, problem: Problem, misfit: Misfit, run: Run) -> None:
        self._problem, self._misfit, self._run, self._space = problem, misfit, run, problem.body.space
        self._penalty = TotalVariation(self._space)
        rim = (
            Outline(problem.body).distance(self._space.points[:, :2]) < _RIM_SAMPLES * misfit.samples.spacing
        )
        self._system = NewtonSystem(misfit, self._penalty, problem.known_nodes() | rim)
        self._m = np.zeros(self._space.size)
        self._data_term = misfit.value(self._m)

    def minimise(self, weight: float, smoothing: float) -> Minimum:
        """Continue from the last minimum, with this total variation."""
        space, penalty, run, freedom = self._space, self._penalty, self._run, self._misfit.weighting.freedom
        penalty.smoothing.value, penalty.damping.value = smoothing, 0
        boost = 1.0 if run.history else np.inf
        while True:
            # At first the misfit is mostly nonlinearity. Fitting that like data leads to false minima.
            boost = max(1, min(boost / 3, (2 * self._data_term / freedom) ** 0.75))
            penalty.weight.value = boost * weight
            change = self._step()
            require_bounded(self._problem, self._m, run)
            sigma = space.function(self._problem.background * np.exp(self._m), "sigma")
            misfit = float(np.sqrt(2 * self._data_term / freedom))
            run.record(sigma, change, full_solves=self._misfit.model.full_solves, misfit=misfit)
            if run.finished:
                return Minimum(
                    self._m, weight, self._misfit.residuals, 2 * self._data_term, self._parameters()
                )

    def _step(self) -> float:
        """Take one step, and give the size of the full one."""
        space, misfit, penalty, m = self._space, self._misfit, self._penalty, self._m
        value = self._data_term + penalty.value(m)
        gradient = misfit.gradient() + penalty.gradient()
        self._system.update()
        step = space.with_ghosts(self._system.solve(-gradient))
        size, descent = max_norm(space.comm, step), -total(space.comm, gradient @ step[: space.owned])
        length = _LONGEST_STEP / max(size, _LONGEST_STEP)
        while True:
            self._data_term = misfit.value(m + length * step)
            gain = value - self._data_term - penalty.value(m + length * step)
            if gain >= 1e-4 * length * descent or length * size < 0.1 * self._run.tolerance:
                break
            length /= 2
        # Levenberg-Marquardt: damp the steps after one that the quadratic model misjudged.
        damping = float(penalty.damping.value)
        if length < 1 or gain < 0.125 * descent:
            penalty.damping.value = 4 * max(damping, 0.1 * misfit.samples.spacing)
        elif gain > 0.3 * descent:
            penalty.damping.value = damping / 4
        penalty.update_dual(m, length * step)
        self._m = m + length * step
        return size

    def _parameters(self) -> float:
        """The trace of the map from data to fitted data, from one seeded probe."""
        comm, misfit = self._space.comm, self._misfit
        injections, count = misfit.residuals.shape
        before = sum(comm.allgather(count)[: comm.rank])
        probe = np.sign(np.random.default_rng(0).random((before + count, injections))[before:].T - 0.5)
        load = misfit.pull_back(probe)
        return float(total(comm, load @ self._system.solve(load)))
