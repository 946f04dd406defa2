"""The complete electrode model of one injection, solved in full. All is collective."""

import numpy as np
from scipy import sparse

from ...backend.fenicsx import PETSc, ufl
from ...backend.jit import compile_form
from ...backend.linear import LinearSolver, assemble, from_entries, multiply
from ...backend.parallel import total
from ...backend.space import Space
from ...problem.circuit import Circuit
from .. import forms


class ElectrodeModel:
    """Finds the potential u and the terminals' voltages U for which, with any v and V,

        `conduction`(σ, u, v) + `contact`(u − U, v − V) = Σ I V.

    The voltages are eliminated by way of the `units`, the terminals' unit potentials. Each solve starts
    from the last ones. `contact` is that form's matrix, or None for the shunt model.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.contact, self.units = circuit, contact_matrix(circuit), circuit.lifts.copy()
        self.solves = 0

    def solve(self, stiffness: PETSc.Mat, solver: LinearSolver, accuracy: float | None = None) -> np.ndarray:
        """The potential for a `stiffness` matrix, with a `solver` that is set up for that and the contacts.

        It sets `conductances` and `voltages`. An `accuracy` is relative to the potential's norm.
        """
        circuit, nodes, self._solver = self.circuit, self.circuit.nodes, solver
        for unit, lift in zip(self.units, circuit.lifts, strict=True):
            residual = -multiply(stiffness, unit)
            if self.contact is not None:
                residual -= multiply(self.contact, unit - lift)
            size = np.sqrt(total(nodes.comm, unit[: nodes.owned] @ unit[: nodes.owned])) if accuracy else 0
            unit += self._grounded(residual, accuracy, size)
        images = np.array([multiply(stiffness, unit) for unit in self.units])
        self.conductances = circuit.conductance_matrix(self.units, images)
        self.voltages = circuit.voltages(self.conductances)
        return self.voltages @ self.units

    @property
    def power(self) -> float:
        return float(self.voltages @ self.conductances @ self.voltages)

    def response(
        self, load: np.ndarray, accuracy: float | None = None, *, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The potential and the voltages that this rank's part of a `load` gives, with no current applied."""
        nodes = self.circuit.nodes
        voltages = np.linalg.solve(self.conductances, total(nodes.comm, self.units @ load))
        if rough:
            grounded = nodes.with_ghosts(self._solver.solve_roughly(nodes.accumulate(load)))
        else:
            grounded = self._grounded(nodes.accumulate(load), accuracy, 0)
        return grounded + np.dot(voltages, self.units), voltages

    def release(self) -> None:
        """Let go of the last solver. There is no `response` until the next `solve`."""
        vars(self).pop("_solver", None)

    def _grounded(self, load: np.ndarray, accuracy: float | None, size: float) -> np.ndarray:
        self.solves += 1
        if accuracy:
            self._solver.set_accuracy(accuracy, accuracy * size)
        return self.circuit.nodes.with_ghosts(self._solver.solve(load))


def contact_matrix(circuit: Circuit) -> PETSc.Mat | None:
    """That of the form `contact`, or None if no electrode has an impedance."""
    nodes = circuit.nodes
    if not circuit.has_impedance:
        return None
    if not isinstance(nodes, Space):
        entries, numbers = sparse.diags_array(circuit.admittances).tocoo(), nodes.global_nodes
        return from_entries(nodes.comm, entries, numbers, numbers, (nodes.owned,) * 2)
    admittance = nodes.function(nodes.with_ghosts(circuit.admittances[: nodes.owned] / nodes.masses))
    cells = np.flatnonzero(admittance.x.array[nodes.cell_nodes].any(axis=1)).astype(np.int32)
    form = forms.contact(admittance, ufl.TrialFunction(nodes.V), ufl.TestFunction(nodes.V), cells)
    return assemble(compile_form(form), without_zeros=True)
