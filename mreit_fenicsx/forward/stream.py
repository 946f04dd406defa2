"""Bz in a plane body, where Bz / μ₀ is the current's stream function."""

import numpy as np

from ..backend.fenicsx import PETSc, ufl
from ..backend.jit import compile_form
from ..backend.linear import Options, assemble, multiply, repeated_solver
from ..errors import InputError
from ..problem.body import Terminals
from ..problem.forms import stream
from ..problem.outline import Outline
from ..problem.problem import Problem


class StreamModel:
    """Solves ∇·(σ⁻¹∇Bz) = 0, with Bz constant on each insulated arc and a jump of μ₀I between the two.

    On the electrodes ∂Bz/∂n = 0. Its unknown is m = ln(σ / background). All methods are collective.
    """

    def __init__(self, problem: Problem, outline: Outline, petsc_options: Options | None = None) -> None:
        self.space = space = problem.body.space
        self.full_solves = 0
        self.terminals: list[Terminals] = []
        for j, drive in enumerate(problem.body.drives):
            if drive.current is None:
                raise InputError(f"Fitting Bz needs the current of injection {j + 1}; give it in the Drive.")
            # Current enters at the source, so Bz falls across it, going anticlockwise.
            low, high = (np.isin(space.global_nodes, arc) for arc in outline.arcs(j))
            self.terminals.append(
                Terminals(problem.mu0 * drive.current * (1.0 * high - low) / 2, low | high, None)
            )
        self._solvers = [
            repeated_solver(space.comm, ends.fixed[: space.owned], petsc_options) for ends in self.terminals
        ]
        self._m, self._bz = space.function(), space.function()
        form = stream(self._m, ufl.TrialFunction(space.V), ufl.TestFunction(space.V))
        self._form = compile_form(form)
        self._coupling_form = compile_form(ufl.derivative(ufl.action(form, self._bz), self._m))
        self._matrix: PETSc.Mat | None = None
        self._couplings: list[PETSc.Mat | None] = [None] * len(self._solvers)
        self.fields: list[np.ndarray] = []

    def solve(self, m: np.ndarray) -> list[np.ndarray]:
        """Bz of each injection, as nodal arrays."""
        self._m.x.array[:] = m
        matrix = self._matrix = assemble(self._form, self._matrix)
        self.fields = [
            ends.lift + self.space.with_ghosts(solver.set_matrix(matrix).solve(-multiply(matrix, ends.lift)))
            for ends, solver in zip(self.terminals, self._solvers, strict=True)
        ]
        self.full_solves += len(self.fields)
        return self.fields

    def linearise(self) -> None:
        """Prepare `tangent` and `adjoint` at the m last solved for."""
        for j, field in enumerate(self.fields):
            self._bz.x.array[:] = field
            self._couplings[j] = assemble(self._coupling_form, self._couplings[j])

    def tangent(self, j: int, direction: np.ndarray) -> np.ndarray:
        """The derivative of Bz_j in a direction of m, on the owned nodes."""
        return -self._solvers[j].solve(multiply(self._couplings[j], direction))

    def adjoint(self, j: int, load: np.ndarray) -> np.ndarray:
        """The transpose of `tangent`."""
        return -multiply(self._couplings[j], self._solvers[j].solve(load), transpose=True)
