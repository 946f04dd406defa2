"""The electrode model on quadratic elements, which corrects the linear ones' error. All is collective."""

from collections.abc import Sequence

import numpy as np

from ...backend.fenicsx import PETSc, ufl
from ...backend.jit import at_midpoints, compile_form
from ...backend.linear import Options, assemble, multiply
from ...backend.memory import release_memory
from ...backend.quadratic import QuadraticSpace
from ...backend.two_level import TwoLevelSolver
from ...problem.circuit import Circuit
from ...problem.meshed_body import Body
from .. import forms
from ..magnetics.biot_savart import BiotSavart
from ..magnetics.wired import WiredLaw
from .electrode_model import ElectrodeModel
from .potentials import Conduction

# Of the linear solution's residual. The correction is then known to a few percent, and its own error is more.
_ACCURACY = 1e-3
_REFERENCE_COVARIANCE = ((4 * np.eye(3) - 1) / 80).tolist()  # of a point in the reference tetrahedron


class SecondOrderModel:
    """A `FieldModel`. Each solve starts from that of the `linear` model, which also serves as a coarse level.

    Args:
        body: the linear model's.
        nodes: the quadratic space on its mesh.
        circuits: those of the injections on these nodes.
        law: from currents to Bz, fed by these circuits.
    """

    def __init__(
        self,
        linear: Conduction,
        body: Body,
        nodes: QuadraticSpace,
        circuits: Sequence[Circuit],
        law: BiotSavart | WiredLaw,
        petsc_options: Options | None = None,
    ) -> None:
        self._linear, self._body, self._nodes, self._law = linear, body, nodes, law
        self._options = petsc_options
        self._models = [ElectrodeModel(circuit) for circuit in circuits]
        self._surpluses = [np.zeros_like(model.units) for model in self._models]
        self._sigma = body.space.cell_function(1.0)
        self._conductivity = body.conductivity(self._sigma)

    def set_accuracy(self, solutions: float, derivatives: float) -> None:
        """A correction needs few digits, whatever the solution does."""

    def solve(self, m: np.ndarray) -> np.ndarray:
        self._linear.conduct(m)
        self._linear.release()
        self._sigma.x.array[:] = self._body.space.cell_function(np.exp(m)).x.array
        trial, test = ufl.TrialFunction(self._nodes.V), ufl.TestFunction(self._nodes.V)
        matrix = assemble(compile_form(forms.conduction(self._conductivity, trial, test)))
        self._potentials, inflows = zip(
            *(self._solved(j, matrix) for j in range(len(self._models))), strict=True
        )
        matrix.destroy()
        release_memory(self._nodes.comm)
        return np.array(
            [self._law(j, self.moments(j), own, self._first_moments(j)) for j, own in enumerate(inflows)]
        )

    def power(self, j: int) -> float:
        return self._models[j].power

    def moments(self, j: int) -> np.ndarray:
        return at_midpoints(self.current(j), self._nodes.mesh).T * self._nodes.volumes

    def current(self, j: int) -> ufl.core.expr.Expr:
        """The last current density, which is linear in each cell."""
        return -self._conductivity * ufl.grad(self._nodes.function(self._potentials[j]))

    def current_slopes(self, j: int) -> np.ndarray:
        """Its gradient (component, direction, cells)."""
        return at_midpoints(ufl.grad(self.current(j)), self._nodes.mesh).transpose(1, 2, 0)

    def _solved(self, j: int, matrix: PETSc.Mat) -> tuple[np.ndarray, np.ndarray]:
        """The potential, and the current into each node of the electrodes."""
        nodes, model, circuit = self._nodes, self._models[j], self._models[j].circuit
        release_memory(nodes.comm)
        start = np.array(
            [nodes.with_ghosts(multiply(nodes.from_linear, u)) for u in self._linear.models[j].units]
        )
        model.units = np.where(circuit.fixed, circuit.lifts, start + self._surpluses[j])
        coarse, fixed = self._linear.stiffness.matrix(), circuit.fixed[: nodes.owned]
        solver = TwoLevelSolver(nodes.from_linear, coarse, fixed, self._options)
        solver.set_matrix(matrix, model.contact).set_accuracy(_ACCURACY, 0)
        potential = model.solve(matrix, solver)
        model.release()
        self._surpluses[j] = model.units - start
        return potential, np.pad(multiply(matrix, potential), (0, nodes.size - nodes.owned))[circuit.touched]

    def _first_moments(self, j: int) -> np.ndarray:
        """Without them Bz would be of no higher order than the linear elements'."""
        jacobian = ufl.Jacobian(self._nodes.mesh)
        moments = ufl.grad(self.current(j)) * jacobian * ufl.as_matrix(_REFERENCE_COVARIANCE) * jacobian.T
        across_b0 = ufl.as_tensor([moments[0, :], moments[1, :]])
        return at_midpoints(across_b0, self._nodes.mesh).transpose(1, 2, 0) * self._nodes.volumes
