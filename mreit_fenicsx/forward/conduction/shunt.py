"""The shunt model, solved in full."""

import numpy as np

from ...backend.fenicsx import PETSc, fem
from ...backend.jit import compile_form
from ...backend.linear import Options, assemble, elliptic_solver, multiply
from ...backend.parallel import total
from ...problem.meshed_body import Body, cell_conductivity
from ..forms import conduction


class ShuntModel:
    """Solves ∇·(σ∇u) = 0 with u = 1 on the source and 0 on the sink, and scales u to the drive's current.

    The current is the residual of the weak form on the source, which the discrete problem conserves
    exactly. All methods are collective. After `solve`, `voltages` and `conductances` hold each drive's.
    """

    def __init__(self, body: Body, petsc_options: Options | None = None) -> None:
        self.body, self.full_solves = body, 0
        self.conductances = np.full(len(body.drives), np.nan)
        self._sigma = body.space.cell_function(1.0)
        self._form = compile_form(conduction(body.conductivity(self._sigma), body.V))
        self._matrix: PETSc.Mat | None = None
        self._solvers = [elliptic_solver(body.space, ends.fixed, petsc_options) for ends in body.terminals]

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        """The potential of each drive, for a P1 or DG0 conductivity."""
        space = self.body.space
        self._sigma.x.array[:] = space.cell_function(cell_conductivity(space, sigma)).x.array
        matrix = self._matrix = assemble(self._form, self._matrix)
        potentials = []
        for j, ends in enumerate(self.body.terminals):
            u = ends.lift + self.snapshot(j, matrix)
            self.conductances[j] = total(space.comm, multiply(matrix, u) @ ends.lift[: space.owned])
            potentials.append(space.function(ends.voltage(self.conductances[j]) * u, f"u{j + 1}"))
        return potentials

    @property
    def voltages(self) -> np.ndarray:
        return np.array(
            [ends.voltage(c) for ends, c in zip(self.body.terminals, self.conductances, strict=True)]
        )

    def snapshot(self, j: int, matrix: PETSc.Mat) -> np.ndarray:
        """u − lift of drive j at unit voltage, from the stiffness matrix."""
        self.full_solves += 1
        load = -multiply(matrix, self.body.terminals[j].lift)
        return self.body.space.with_ghosts(self._solvers[j].set_matrix(matrix).solve(load))
