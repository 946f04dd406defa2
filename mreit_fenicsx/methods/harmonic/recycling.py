"""The forward model of `fast`: a small basis enriched from residuals, with no full solve."""

import numpy as np
from scipy.linalg import blas

from ...backend.fenicsx import fem
from ...backend.linear import LinearSolver, Options
from ...backend.multigrid import Hierarchy
from ...backend.parallel import extremes, total
from ...errors import ConvergenceError
from ...forward.conduction.electrode_model import contact_matrix
from ...forward.conduction.stiffness import Stiffness
from ...problem.circuit import Circuit
from ...problem.meshed_body import Body, cell_conductivity

_BASIS_SIZE = 2  # Older steps save fewer cycles than projecting on them costs.
_REDUCTION = 0.04  # of the error in each step. Anderson acceleration stalls on coarser solves.
_FIRST_REDUCTION = 1e-3  # The lift is a poor start: most of its energy sits in one layer of cells.
_MAX_CYCLES = 500
_STALE_CONTRAST = 2.5  # how far σ may move from that of the multigrid cycle


def _add(y: np.ndarray, a: float, x: np.ndarray) -> np.ndarray:
    """y += a x, without a temporary."""
    return blas.daxpy(x, y, a=a) if len(y) else y


class RecyclingSolver:
    """Follows the solution of K x = load while K and the load drift. All methods are collective.

    A step first corrects x by Galerkin projection onto the last few steps, then enriches that
    correction with preconditioned residuals, which approximate the Riesz representative of the error
    estimator. Its accuracy is relative to the drift, so it tightens as the outer iteration converges.
    K is the `stiffness`, plus the `admittances` of any contacts on its diagonal.
    """

    def __init__(
        self,
        stiffness: Stiffness,
        cycle: LinearSolver,
        start: np.ndarray,
        admittances: np.ndarray | None = None,
    ) -> None:
        self.stiffness, self.cycle, self.x = stiffness, cycle, start.copy()
        self._space, self._admittances = stiffness.nodes, admittances
        self._basis = np.zeros((_BASIS_SIZE, len(start)))
        self._steps = 0

    def step(self, load: np.ndarray | float = 0.0, reduction: float = _REDUCTION) -> np.ndarray:
        """Reduce the error in the energy norm by about `reduction`. `load` is this rank's contribution."""
        residual = load - self._apply(self.x)
        correction, energy = self._project(residual)
        self._enrich(correction, residual, energy, reduction)
        self.x += correction
        self._basis[self._steps % _BASIS_SIZE] = correction
        self._steps += 1
        return self.x

    def error(self, load: np.ndarray | float) -> float:
        """The energy norm of the error of x: the dual norm of its residual."""
        accuracy = 0.02
        residual = load - self._apply(self.x)
        energy = self._enrich(np.zeros_like(residual), residual, 0.0, accuracy)
        # Conjugate gradients approach the norm from below.
        return float(np.sqrt(energy) * (1 + accuracy))

    def _apply(self, x: np.ndarray) -> np.ndarray:
        image = self.stiffness.local @ x
        return image if self._admittances is None else image + self._admittances * x

    def _project(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """The best correction in the basis and its energy. Updates `residual`."""
        basis = self._basis[: self._steps]
        if not len(basis):
            return np.zeros_like(residual), 0.0
        images = np.array([*(self._apply(vector) for vector in basis), residual])
        system = total(self._space.comm, basis @ images.T)
        scale = 1 / np.sqrt(np.maximum(system.diagonal(), 1e-300))
        scaled = scale[:, None] * system[:, :-1] * scale
        coefficients = scale * np.linalg.lstsq(scaled, scale * system[:, -1], rcond=1e-10)[0]
        residual -= coefficients @ images[:-1]
        return coefficients @ basis, float(coefficients @ system[:, -1])

    def _enrich(self, correction: np.ndarray, residual: np.ndarray, energy: float, reduction: float) -> float:
        """Flexible conjugate gradients on `correction`, in place. Returns its energy."""
        space, curvature, gained = self._space, 1.0, 0.0
        direction = image = np.empty(0)
        for count in range(_MAX_CYCLES):
            z = space.with_ghosts(self.cycle.solve(space.accumulate(residual)))
            Kz = self._apply(z)
            zKz, zKp, zr = total(space.comm, [z @ Kz, z @ image if count else 0.0, z @ residual])
            beta = zKp / curvature
            curvature = zKz - beta * zKp
            if not curvature > 0:
                return energy
            direction, image = (_add(z, -beta, direction), _add(Kz, -beta, image)) if count else (z, Kz)
            length = zr / curvature
            _add(correction, length, direction)
            _add(residual, -length, image)
            previous, gained = gained, length * zr
            energy += gained
            # The gains fall geometrically, so the last two tell how much error is left.
            ratio = min(gained / previous, 0.9) if count else 0.1
            if gained * ratio / (1 - ratio) <= reduction**2 * energy:
                return energy
        raise ConvergenceError(
            f"Multigrid did not converge in {_MAX_CYCLES} cycles. "
            "Check the mesh for loose parts and flat cells."
        )


class RecyclingModel:
    """The electrode model by `RecyclingSolver`s that share one coarsening. All methods are collective."""

    def __init__(self, body: Body, petsc_options: Options | None = None) -> None:
        self.body, space = body, body.space
        self.stiffness = Stiffness(space, body.tensors)
        self.hierarchy = Hierarchy(self.stiffness.matrix(), lean=False)
        self._contacts = [contact_matrix(circuit) for circuit in body.circuits]
        self._solvers: list[list[RecyclingSolver]] = []  # for each injection's unit potentials
        for circuit in body.circuits:
            cycle = self.hierarchy.cycle(circuit.fixed[: space.owned], petsc_options)
            admittances = circuit.admittances if circuit.has_impedance else None
            self._solvers.append(
                [RecyclingSolver(self.stiffness, cycle, u, admittances) for u in circuit.lifts]
            )
        self._potentials = [space.function(name=f"u{j}") for j in range(1, len(body.circuits) + 1)]
        self._sigma = self._cycle_sigma = np.ones(len(space.cell_nodes))
        self._started = False

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        """The potentials, which the next call overwrites."""
        space = self.body.space
        self._sigma = cell_conductivity(space, sigma)
        self.stiffness.set_conductivity(self._sigma)
        low, high = extremes(space.comm, self._sigma / self._cycle_sigma)
        if not self._started or high > _STALE_CONTRAST * low:
            self._cycle_sigma, matrix = self._sigma, self.stiffness.matrix()
            for solvers, contact in zip(self._solvers, self._contacts, strict=True):
                solvers[0].cycle.set_matrix(matrix, contact)
        reduction = _REDUCTION if self._started else _FIRST_REDUCTION
        for solvers, circuit, potential in zip(
            self._solvers, self.body.circuits, self._potentials, strict=True
        ):
            units = np.array(
                [s.step(load, reduction) for s, load in zip(solvers, _loads(circuit), strict=True)]
            )
            if circuit.currents is None:
                potential.x.array[:] = units[0]
            else:
                conductances = circuit.conductance_matrix(
                    units, np.array([self.stiffness.local @ u for u in units])
                )
                np.matmul(circuit.voltages(conductances), units, out=potential.x.array)
        self._started = True
        return self._potentials

    def final_bound(self) -> float:
        """A bound on the last potentials' error, relative, in the H¹ seminorm and at unit voltage."""
        space = self.body.space
        low, high = extremes(space.comm, self._sigma)
        errors = [
            solver.error(load) / np.sqrt(total(space.comm, solver.x @ (self.stiffness.local @ solver.x)))
            for solvers, circuit in zip(self._solvers, self.body.circuits, strict=True)
            for solver, load in zip(solvers, _loads(circuit), strict=True)
        ]
        return float(max(errors) * np.sqrt(high / low))


def _loads(circuit: Circuit) -> np.ndarray:
    """Those of its unit potentials, which are 0 but for the contacts."""
    return circuit.admittances * circuit.lifts if circuit.has_impedance else np.zeros(len(circuit.lifts))
