"""The penalty of `fit`."""

import numpy as np

from ...backend.fenicsx import PETSc, fem, ufl
from ...backend.jit import compile_form
from ...backend.linear import assemble
from ...backend.parallel import total
from ...backend.space import Space
from ...problem import forms


class TotalVariation:
    """weight · ∫ √(|∇m|² + smoothing²), with the dual variable of Chan, Golub and Mulet's Newton method.

    Derivatives are at the m last given to `value`, and on the owned nodes. `damping` adds that multiple
    of weight · ∫ ∇p·∇q to the Hessian. All methods are collective.
    """

    def __init__(self, space: Space) -> None:
        self.space, self._m = space, space.function()
        self.weight, self.smoothing, self.damping = (
            fem.Constant(space.mesh, value) for value in (1.0, 1.0, 0.0)
        )
        self._dual = fem.Function(fem.functionspace(space.mesh, ("DG", 0, (2,))))
        self._dual_rows = self._dual.function_space.dofmap.list[: len(space.cell_nodes), 0]
        energy = self.weight * forms.slope(self._m, self.smoothing) * ufl.dx(degree=1)
        self._value, self._gradient = compile_form(energy), compile_form(ufl.derivative(energy, self._m))
        self._hessian = compile_form(self.hessian_form(ufl.TrialFunction(space.V), ufl.TestFunction(space.V)))
        self._matrix: PETSc.Mat | None = None

    def value(self, m: np.ndarray) -> float:
        self._m.x.array[:] = m
        return float(total(self.space.comm, fem.assemble_scalar(self._value)))

    def gradient(self) -> np.ndarray:
        return self.space.accumulate(fem.assemble_vector(self._gradient).array)

    def hessian_form(self, p: ufl.Argument, q: ufl.Argument) -> ufl.Form:
        tensor = forms.slope_hessian(self._m, self._dual, self.smoothing) + self.damping * ufl.Identity(2)
        return self.weight * ufl.inner(tensor * ufl.grad(p), ufl.grad(q)) * ufl.dx(degree=1)

    def hessian(self) -> PETSc.Mat:
        self._matrix = assemble(self._hessian, self._matrix)
        return self._matrix

    def update_dual(self, m: np.ndarray, step: np.ndarray) -> None:
        """Newton's step on |∇m| · dual = ∇m, cut back to the unit disc."""
        duals = self._dual.x.array.reshape(-1, 2)
        gradient, change = self.space.gradient(m), self.space.gradient(step)
        slope = np.sqrt(np.sum(gradient**2, axis=0) + float(self.smoothing.value) ** 2)
        dual = (
            gradient + change - duals[self._dual_rows].T * np.sum(gradient * change, axis=0) / slope
        ) / slope
        duals[self._dual_rows] = (dual / np.maximum(np.linalg.norm(dual, axis=0), 1)).T
