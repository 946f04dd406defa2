"""Bz in a plane body, where Bz / μ₀ is the current's stream function."""

import numpy as np

from ...anatomy.tensors import laminated
from ...backend.fenicsx import PETSc, ufl
from ...backend.jit import compile_form
from ...backend.linear import Options, assemble, multiply, repeated_solver
from ...backend.parallel import total
from ...problem.outline import Outline
from ...problem.problem import Problem
from ..forms import stream


class StreamModel:
    """The `BzModel` ∇·(σ⁻¹∇Bz) = 0, with Bz constant on each insulated arc and a jump of μ₀I between the two.

    On the electrodes ∂Bz/∂n = 0. `sampler` takes a P1 field to the samples. `fields` holds the last Bz.
    """

    def __init__(
        self, problem: Problem, outline: Outline, sampler: PETSc.Mat, petsc_options: Options | None = None
    ) -> None:
        self.space = space = problem.body.space
        self.full_solves, self._mu0, self._sampler = 0, problem.mu0, sampler
        self._lifts, self._solvers = [], []
        for j, circuit in enumerate(problem.body.circuits):
            assert circuit.current is not None
            # Current enters at the source, so Bz falls across it, going anticlockwise.
            low, high = (np.isin(space.global_nodes, arc) for arc in outline.arcs(j))
            self._lifts.append(problem.mu0 * circuit.current * (1.0 * high - low) / 2)
            self._solvers.append(repeated_solver(space.comm, (low | high)[: space.owned], petsc_options))
        self._m, self._bz = space.cell_function(0.0), space.function()
        self._tensors = tensors = problem.body.tensors
        self._tensor = space.tensor_function(tensors)
        form = stream(self._m, self._tensor, ufl.TrialFunction(space.V), ufl.TestFunction(space.V))
        self._form = compile_form(form)
        self._coupling_form = compile_form(ufl.derivative(ufl.action(form, self._bz), self._m))
        self._matrix: PETSc.Mat | None = None
        self._couplings: list[PETSc.Mat | None] = [None] * len(self._solvers)
        self._linearised = False
        self.fields: list[np.ndarray] = []

    def set_accuracy(self, solutions: float, derivatives: float) -> None:
        """Its solves are direct."""

    def set_laminates(self, laminates: np.ndarray) -> None:
        self.space.tensor_function(laminated(self._tensors, laminates), self._tensor)

    def solve(self, m: np.ndarray) -> np.ndarray:
        space = self.space
        self._m.x.array[:] = space.cell_function(m).x.array
        matrix = self._matrix = assemble(self._form, self._matrix)
        self.fields = [
            lift + space.with_ghosts(solver.set_matrix(matrix).solve(-multiply(matrix, lift)))
            for lift, solver in zip(self._lifts, self._solvers, strict=True)
        ]
        self.full_solves, self._linearised = self.full_solves + len(self.fields), False
        return np.array([multiply(self._sampler, field) for field in self.fields])

    def power(self, j: int) -> float:
        field = self.fields[j]
        return (
            total(self.space.comm, multiply(self._matrix, field) @ field[: self.space.owned]) / self._mu0**2
        )

    def rough(self) -> "StreamModel":
        return self

    def tangent(self, j: int, direction: np.ndarray) -> np.ndarray:
        return multiply(self._sampler, self._change(j, direction))

    def adjoint(self, j: int, load: np.ndarray) -> np.ndarray:
        dual = self._solvers[j].solve(multiply(self._sampler, load, transpose=True))
        return -multiply(self._coupling(j), dual, transpose=True)[self.space.cell_rows]

    def moments(self, j: int) -> np.ndarray:
        return self._curl(self.fields[j]) * self.space.volumes

    def slopes(self) -> np.ndarray:
        space = self.space
        nodal = (space.to_nodes(np.linalg.norm(space.gradient(field), axis=0)) for field in self.fields)
        return np.array([multiply(self._sampler, values) for values in nodal])

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self.space.share_out(multiply(self._sampler, values, transpose=True))

    def _change(self, j: int, direction: np.ndarray) -> np.ndarray:
        ordered = np.empty_like(direction)
        ordered[self.space.cell_rows] = direction
        return -self._solvers[j].solve(multiply(self._coupling(j), ordered))

    def _coupling(self, j: int) -> PETSc.Mat:
        if not self._linearised:
            for k, field in enumerate(self.fields):
                self._bz.x.array[:] = field
                self._couplings[k] = assemble(self._coupling_form, self._couplings[k])
            self._linearised = True
        return self._couplings[j]

    def _curl(self, field: np.ndarray) -> np.ndarray:
        x, y = self.space.gradient(field) / self._mu0
        return np.array([y, -x])
