"""The damped Gauss-Newton iteration of `fit`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backend.parallel import max_norm, total
from .misfit import Misfit
from .newton import NewtonSystem
from .variation import TotalVariation

_LONGEST_STEP = 1.0  # in ln σ, beyond which the linearisation says little

_PEAK = 5.0  # the largest change over its root mean square, but for the few nodes that the data hardly see
_FINE = 0.05  # the accuracy of a step that no other follows


class Advance(NamedTuple):
    """The `change` of a full step and its `gain` per datum. The weight has `settled` if it hardly fell."""

    change: float
    gain: float
    settled: bool


@dataclass(frozen=True, eq=False)
class Minimum:
    """m for one penalty. `residual` is what it and the external fields leave of the data, in noise levels."""

    m: np.ndarray
    weight: float
    residual: np.ndarray
    chi_square: float
    misfit: float


class Optimiser:
    """m starts at 0, and stays there on the `known` nodes. All methods are collective."""

    def __init__(self, misfit: Misfit, penalty: TotalVariation, known: np.ndarray) -> None:
        self.misfit, self.penalty, self._space = misfit, penalty, penalty.space
        self.system = NewtonSystem(misfit, self._space, known)
        self._m, self._boost = np.zeros(self._space.nodes.size), np.inf

    def steps(self, weight: float, tolerance: float) -> Iterator[Advance]:
        """Go on towards the minimum for the penalty as it is now, for as long as the caller likes."""
        freedom, self._damping = self.misfit.weighting.freedom, 0.0
        self._data_term = self.misfit.value(self._m)
        while True:
            # At first the misfit is mostly nonlinearity. Fitting that like data leads to false minima.
            before = self._boost
            self._boost = max(1, min(before / 3, (2 * self._data_term / freedom) ** 0.75))
            self.penalty.weight = self._boost * weight
            change, gain = self._step(tolerance)
            yield Advance(change, gain / freedom, before < 1.5 * self._boost)

    def minimum(self) -> Minimum:
        """Where the steps have led."""
        weighting, chi_square = self.misfit.weighting, 2 * self._data_term
        return Minimum(
            m=self._m,
            weight=self.penalty.weight,
            residual=np.array([-weighting.damped(j, r) for j, r in enumerate(self.misfit.residuals)]),
            chi_square=chi_square,
            misfit=float(np.sqrt(chi_square / weighting.freedom)),
        )

    def _step(self, tolerance: float) -> tuple[float, float]:
        """Take one step, and give the size and the promise of the full one."""
        space, misfit, penalty, m = self._space, self.misfit, self.penalty, self._m
        comm, value = space.nodes.comm, self._data_term + penalty.value(m)
        gradient = misfit.gradient() + penalty.gradient()
        damping = self._damping * penalty.weight * np.eye(space.dim)[..., None]
        self.system.update(penalty.stiffness() + damping, penalty.tikhonov)
        step = space.nodes.with_ghosts(self.system.solve(-gradient))
        size, descent = max_norm(comm, step), -total(comm, gradient @ step[: space.nodes.owned])
        squares, volume = total(comm, [space.masses @ step[: space.nodes.owned] ** 2, space.masses.sum()])
        # A few nodes that the data hardly see must not shorten the step of all.
        step = _LONGEST_STEP * np.tanh(step / _LONGEST_STEP) if size > _LONGEST_STEP else step
        length = 1.0
        while True:
            self._data_term = misfit.value(m + length * step)
            gain = value - self._data_term - penalty.value(m + length * step)
            if gain >= 1e-4 * length * descent or length * size < 0.1 * tolerance:
                break
            length /= 2
        # Levenberg-Marquardt: damp the steps after one that the quadratic model misjudged.
        if length < 1 or gain < 0.125 * descent:
            self._damping = 4 * max(self._damping, 0.1 * misfit.samples.spacing)
        elif gain > 0.3 * descent:
            self._damping /= 4
        penalty.update_dual(m, length * step)
        self._m = m + length * step
        return min(size, _PEAK * float(np.sqrt(squares / volume))), max(gain, descent / 2)

    def lost_contrast(self, slope: float) -> np.ndarray:
        """The change of m that the residual still asks for, with the penalty as Gaussian about m.

        Where m is flat, it may take this `slope`. The system is left with that penalty.
        """
        root = self.penalty.gaussian(self._m, slope)
        self.system.update(np.einsum("ijn,jkn->ikn", root, root), self.penalty.tikhonov)
        return self._space.nodes.with_ghosts(self.system.solve(-self.misfit.gradient(), _FINE))

    def restore_contrast(self) -> None:
        """Fit the residual once more (Tukey's twicing), which squares the part of a step that is lost."""
        self._m = self._m + self.lost_contrast(self.penalty.smoothing)
        self._data_term = self.misfit.value(self._m)

    def parameters(self) -> float:
        """How many the data determine: the trace of the map from data to fitted data, from one probe."""
        comm, load = self._space.nodes.comm, self.misfit.pull_back(self.misfit.probe(0))
        return float(total(comm, load @ self.system.solve(load)))
