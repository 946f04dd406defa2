"""The potentials of a body, from the form as DOLFINx assembles it."""

import numpy as np

from ...backend.drifting import drifting_solver
from ...backend.fenicsx import PETSc, fem, ufl
from ...backend.jit import compile_form
from ...backend.linear import Options, assemble
from ...backend.same_input import require_same
from ...problem.meshed_body import Body, cell_conductivity, require_body
from ..forms import conduction
from .electrode_model import ElectrodeModel


class ShuntModel:
    """The forward problem ∇·(σ∇u) = 0, with electrodes that each have one potential.

    It solves with u = 1 on the source and 0 on the sink, and scales u to the drive's current. That current
    is the residual of the weak form on the source, which the discrete problem conserves exactly. On the
    body of a scan, the electrodes are the scan's, with their wiring and contact impedance. All methods are
    collective.

    Args:
        body: the mesh and its injections.
        petsc_options: PETSc's options for the linear solves, without the dash.

    Attributes:
        conductances: each drive's current over its voltage in the last `solve`, with shape (drives,). They
            are in S, or on a plane in S per metre of thickness.
    """

    def __init__(self, body: Body, petsc_options: Options | None = None) -> None:
        require_body(body)
        require_same(body.space.comm, petsc_options=petsc_options)
        self.body, V = body, body.V
        self._voltages, self.conductances = np.full((2, len(body.circuits)), np.nan)
        self._sigma = body.space.cell_function(1.0)
        self._form = compile_form(
            conduction(body.conductivity(self._sigma), ufl.TrialFunction(V), ufl.TestFunction(V))
        )
        self._matrix: PETSc.Mat | None = None
        self._models = [ElectrodeModel(circuit) for circuit in body.circuits]
        self._solvers = [drifting_solver(body.space, c.fixed, petsc_options) for c in body.circuits]

    @property
    def full_solves(self) -> int:
        """The number of linear systems solved so far."""
        return sum(model.solves for model in self._models)

    @property
    def voltages(self) -> np.ndarray:
        """Each drive's voltage in the last `solve`, in V, with shape (drives,)."""
        return self._voltages

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        """Solve for the potentials.

        Args:
            sigma: the conductivity in S/m, as a positive P1 or DG0 function on the body's mesh.

        Returns:
            One potential in `body.V` for each drive, in V.
        """
        space = self.body.space
        self._sigma.x.array[:] = space.cell_function(cell_conductivity(space, sigma)).x.array
        matrix = self._matrix = assemble(self._form, self._matrix)
        potentials, (self._voltages, self.conductances) = [], np.empty((2, len(self._models)))
        for j, (model, solver) in enumerate(zip(self._models, self._solvers, strict=True)):
            model.units[:] = model.circuit.lifts  # A tolerance then means the same in every call.
            u = model.solve(matrix, solver.set_matrix(matrix, model.contact))
            potentials.append(space.function(u, f"u{j + 1}"))
            self._voltages[j] = model.circuit.shares @ model.voltages
            self.conductances[j] = model.power / self._voltages[j] ** 2
        return potentials
