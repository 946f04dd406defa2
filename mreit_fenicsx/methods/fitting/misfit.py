"""The data term of `fit`."""

import numpy as np

from ...backend.linear import Options, multiply
from ...backend.parallel import total
from ...errors import InputError
from ...forward.stream import StreamModel
from ...problem.outline import Outline
from ...problem.problem import Problem
from .weighting import Weighting


class Misfit:
    """½ Σ_j ‖W_j (Bz_j(m) + h_j − data_j)‖², with the best harmonic h_j. All methods are collective.

    Derivatives are at the m last given to `value`, and on the owned nodes.
    """

    def __init__(self, problem: Problem, petsc_options: Options | None = None) -> None:
        self.space = space = problem.body.space
        if space.dim != 2:
            raise InputError("The method `fit` takes 2D scans. For a volume, use the method `fast`.")
        if problem.samples is None:
            raise InputError("The method `fit` needs the problem's `samples`: Bz itself, not its Laplacian.")
        self.samples, self.outline = problem.samples, Outline(problem.body)
        self.model = StreamModel(problem, self.outline, petsc_options)
        self.weighting = Weighting(space, self.samples, self.outline, self.model.solve(np.zeros(space.size)))
        self.residuals = np.zeros_like(self.samples.bz)

    def value(self, m: np.ndarray) -> float:
        differences = [
            multiply(self.samples.operator, field) for field in self.model.solve(m)
        ] - self.samples.bz
        self.residuals = np.array([self.weighting(j, difference) for j, difference in enumerate(differences)])
        return float(total(self.space.comm, np.sum(self.residuals**2))) / 2

    def gradient(self) -> np.ndarray:
        self.model.linearise()
        return self.pull_back(self.residuals)

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        """The Gauss-Newton Hessian's action, after `gradient`."""
        changes = (self.model.tangent(j, direction) for j in range(len(self.residuals)))
        return self.pull_back(
            np.array([self.weighting(j, multiply(self.samples.operator, c)) for j, c in enumerate(changes)])
        )

    def pull_back(self, residuals: np.ndarray) -> np.ndarray:
        """The transposed Jacobian's action on weighted residuals that hold no stray field."""
        loads = (
            multiply(self.samples.operator, r, transpose=True) for r in self.weighting.weights * residuals
        )
        return np.sum([self.model.adjoint(j, load) for j, load in enumerate(loads)], axis=0)

    def sensitivity(self) -> np.ndarray:
        """By how many noise levels each sample changes with a unit of ln σ over its own width."""
        slopes = self.weighting.slopes(self.model.fields)
        return self.samples.spacing * np.linalg.norm(self.weighting.weights * slopes, axis=0)
