"""The linear systems of `fit`."""

import numpy as np

from ...backend.fenicsx import PETSc, fem, ufl
from ...backend.jit import compile_form
from ...backend.linear import assemble, multiply, repeated_solver
from ...backend.parallel import total
from .misfit import Misfit
from .variation import TotalVariation

_ACCURACY = 0.15
_MAX_STEPS = 40


class NewtonSystem:
    """Solves (misfit″ + penalty″) x = b, with x = 0 on the `known` nodes. All methods are collective.

    Bz is one derivative smoother than σ, so misfit″ is close to an inverse Laplacian, scaled by the
    data's sensitivity. The preconditioner solves with that in its place, as one sparse system in x and
    its potential. Conjugate gradients then need a few steps, whatever the mesh and the noise.
    """

    def __init__(self, misfit: Misfit, penalty: TotalVariation, known: np.ndarray) -> None:
        self._space = space = penalty.space
        self._misfit, self._penalty = misfit, penalty
        pairs = fem.functionspace(space.mesh, ("Lagrange", 1, (2,)))
        (x, potential), (v, w) = ufl.TrialFunction(pairs), ufl.TestFunction(pairs)
        self._compliance, self._unit = space.cell_function(1.0), fem.Constant(space.mesh, 1.0)
        laplace = self._compliance * ufl.inner(ufl.grad(potential), ufl.grad(w))
        coupling = self._unit * (potential * v + x * w - self._unit * laplace) * ufl.dx
        self._form = compile_form(penalty.hessian_form(x, v) + coupling)
        pair_of_node = np.empty(space.size, dtype=int)
        pair_of_node[space.V.dofmap.list] = pairs.dofmap.list
        self._rows = pair_of_node[: space.owned]
        fixed = np.empty((space.owned, 2), dtype=bool)
        fixed[self._rows] = known[: space.owned, None]
        self._solver = repeated_solver(space.comm, fixed.ravel(), None)
        self._matrix: PETSc.Mat | None = None

    def update(self) -> None:
        """Move to where the misfit and the penalty were last differentiated."""
        space, samples = self._space, self._misfit.samples
        squares = multiply(
            samples.operator, (self._misfit.sensitivity() / samples.spacing) ** 2, transpose=True
        )
        density = space.mean @ space.with_ghosts(squares / space.masses)
        typical = space.integral(density) / space.integral(np.ones_like(density))
        self._compliance.x.array[:] = space.cell_function(2 / np.maximum(density, 0.001 * typical)).x.array
        # The potential's unit is free. This one gives all blocks a like size, as there is no pivoting.
        self._unit.value = typical * samples.spacing**2
        self._matrix = assemble(self._form, self._matrix)
        self._solver.set_matrix(self._matrix)
        self._penalty_hessian = self._penalty.hessian()
        # A common factor on σ leaves Bz alone, which the inverse Laplacian does not know: treat it apart.
        shift = self._solve_pair(space.masses, 1)
        self._shift = shift / np.sqrt(max(total(space.comm, shift @ self._apply(shift)), 1e-300))

    def solve(self, load: np.ndarray) -> np.ndarray:
        comm, x, residual = self._space.comm, np.zeros_like(load), load
        direction = self._precondition(residual)
        size = first = total(comm, residual @ direction)
        for _ in range(_MAX_STEPS):
            if size <= _ACCURACY**2 * first:
                break
            image = self._apply(direction)
            length = size / total(comm, direction @ image)
            x, residual = x + length * direction, residual - length * image
            z = self._precondition(residual)
            previous, size = size, total(comm, residual @ z)
            direction = z + size / previous * direction
        return x

    def _apply(self, x: np.ndarray) -> np.ndarray:
        return self._misfit.hessian(x) + multiply(self._penalty_hessian, x)

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        return self._solve_pair(residual, 0) + self._shift * total(self._space.comm, self._shift @ residual)

    def _solve_pair(self, values: np.ndarray, equation: int) -> np.ndarray:
        load = np.zeros((len(values), 2))
        load[self._rows, equation] = values
        return self._solver.solve(load.ravel())[::2][self._rows]
