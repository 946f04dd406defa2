"""The data term of `fit`."""

from collections.abc import Iterable, Sequence
from itertools import starmap

import numpy as np

from ...backend.parallel import total
from ...forward.equation import BzEquation
from ...forward.interfaces import Jacobian
from ...problem.image_space import ImageSpace
from ..weighting import Weighting
from .continuation import Continuation
from .gauge import Gauge

# Of iterative solves. Near the minimum, the data's gradient and the penalty's nearly cancel.
_ACCURACY, _DERIVATIVE_ACCURACY = 1e-5, 3e-3


class Misfit:
    """½ Σ_j ‖W_j (Bz_j(m) + h_j − data_j)‖², with the best external field h_j. All methods are collective.

    ln σ is `base`, in the model's cells, plus the function m of `space`, after the linear `constraints`.
    Derivatives are at the m last given to `value`, and on the owned nodes. All but the gradient are rough.
    """

    def __init__(
        self,
        equation: BzEquation,
        space: ImageSpace,
        base: np.ndarray | float = 0.0,
        constraints: Sequence[Continuation | Gauge] = (),
    ) -> None:
        self.model, self.samples, self._comm = equation.model, equation.samples, equation.comm
        self._space, self.base, self._constraints = space, base, constraints
        self.model.set_accuracy(_ACCURACY, _DERIVATIVE_ACCURACY)
        self.model.solve(self.cells(np.zeros(space.nodes.size)))
        self.weighting = Weighting(equation, imaging=True)
        self.residuals = np.zeros_like(self.samples.bz)

    def cells(self, m: np.ndarray) -> np.ndarray:
        """ln σ in the model's cells."""
        return self.base + self._change(m)

    def _change(self, m: np.ndarray) -> np.ndarray:
        cells = self._space.to_cells @ m
        for constraint in self._constraints:
            cells = constraint(cells)
        return cells

    def value(self, m: np.ndarray) -> float:
        self.bz = self.model.solve(self.cells(m))
        differences = self.bz - self.weighting.data
        self.residuals = np.array([self.weighting(j, difference) for j, difference in enumerate(differences)])
        return float(total(self._comm, np.sum(self.residuals**2))) / 2

    def gradient(self) -> np.ndarray:
        return self._adjoint(self.model, starmap(self.weighting.transposed, enumerate(self.residuals)))

    def tangents(self, direction: np.ndarray) -> np.ndarray:
        """The derivatives of Bz (injections, samples) in a direction of m."""
        cells = self._change(direction)
        return np.array([self.model.rough().tangent(j, cells) for j in range(len(self.residuals))])

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        """The Gauss-Newton Hessian's action."""
        loads = starmap(self.weighting.squared, enumerate(self.tangents(direction)))
        return self._adjoint(self.model.rough(), loads)

    def pull_back(self, residuals: np.ndarray) -> np.ndarray:
        """The transposed Jacobian's action."""
        return self._adjoint(self.model.rough(), starmap(self.weighting.transposed, enumerate(residuals)))

    def _adjoint(self, jacobian: Jacobian, at_samples: Iterable[np.ndarray]) -> np.ndarray:
        loads = np.sum([jacobian.adjoint(j, load) for j, load in enumerate(at_samples)], axis=0)
        for constraint in reversed(self._constraints):
            loads = constraint.transposed(loads)
        return self._space.nodes.accumulate(loads @ self._space.to_cells)

    def sensitivity(self) -> np.ndarray:
        """By how many noise levels each sample changes with a unit of ln σ over its own width."""
        return self.samples.spacing * np.linalg.norm(self.weighting.weights * self.model.slopes(), axis=0)

    def density(self) -> np.ndarray:
        """The squared sensitivity to a slope, per unit volume about each owned node."""
        space, cells = self._space, self.model.spread((self.sensitivity() / self.samples.spacing) ** 2)
        return space.nodes.accumulate(cells @ space.to_cells) / space.masses

    def probe(self, seed: int) -> np.ndarray:
        """Residuals of ±1 at random, the same on any number of ranks."""
        injections, count = self.residuals.shape
        before = sum(self._comm.allgather(count)[: self._comm.rank])
        return np.sign(np.random.default_rng(seed).random((before + count, injections))[before:].T - 0.5)
