"""The data term of `fit`."""

import numpy as np
from scipy import sparse

from ...backend.parallel import total
from ...backend.unknowns import Unknowns
from ...forward.equation import BzEquation
from .weighting import Weighting


class Misfit:
    """½ Σ_j ‖W_j (Bz_j(m) + h_j − data_j)‖², with the best external field h_j. All methods are collective.

    `to_cells` takes m on the `unknowns` to the model's cells. Derivatives are at the m last given to `value`,
    and on the owned unknowns.
    """

    def __init__(self, equation: BzEquation, unknowns: Unknowns, to_cells: sparse.csr_array) -> None:
        self.model, self.samples, self._comm = equation.model, equation.samples, equation.comm
        self._unknowns, self._to_cells = unknowns, to_cells
        self.model.solve(np.zeros(to_cells.shape[0]))
        self.weighting = Weighting(equation)
        self.residuals = np.zeros_like(self.samples.bz)

    def value(self, m: np.ndarray) -> float:
        differences = self.model.solve(self._to_cells @ m) - self.weighting.data
        self.residuals = np.array([self.weighting(j, difference) for j, difference in enumerate(differences)])
        return float(total(self._comm, np.sum(self.residuals**2))) / 2

    def gradient(self) -> np.ndarray:
        return self.pull_back(self.residuals)

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        """The Gauss-Newton Hessian's action."""
        cells = self._to_cells @ self._unknowns.with_ghosts(direction[: self._unknowns.owned])
        changes = [self.weighting(j, self.model.tangent(j, cells)) for j in range(len(self.residuals))]
        return self.pull_back(np.array(changes))

    def pull_back(self, residuals: np.ndarray) -> np.ndarray:
        """The transposed Jacobian's action."""
        loads = sum(self.model.adjoint(j, self.weighting.transposed(j, r)) for j, r in enumerate(residuals))
        return self._unknowns.accumulate(loads @ self._to_cells)

    def sensitivity(self) -> np.ndarray:
        """By how many noise levels each sample changes with a unit of ln σ over its own width."""
        return self.samples.spacing * np.linalg.norm(self.weighting.weights * self.model.slopes(), axis=0)
