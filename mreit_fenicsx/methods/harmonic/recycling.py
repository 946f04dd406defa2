"""The forward model of `fast`: a small basis enriched from residuals, with no full solve."""

import numpy as np
from scipy.linalg import blas

from ...backend.fenicsx import fem
from ...backend.linear import LinearSolver, Options
from ...backend.multigrid import Hierarchy
from ...backend.parallel import extremes, total
from ...backend.stiffness import Stiffness
from ...errors import ConvergenceError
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
    """

    def __init__(self, stiffness: Stiffness, cycle: LinearSolver, start: np.ndarray) -> None:
        self.stiffness, self.cycle, self.x = stiffness, cycle, start.copy()
        self._space = stiffness.space
        self._basis = np.zeros((_BASIS_SIZE, len(start)))
        self._steps = 0

    def step(self, load: np.ndarray | float = 0.0, reduction: float = _REDUCTION) -> np.ndarray:
        """Reduce the error in the energy norm by about `reduction`. `load` is this rank's contribution."""
        residual = load - self.stiffness.local @ self.x
        correction, energy = self._project(residual)
        self._enrich(correction, residual, energy, reduction)
        self.x += correction
        self._basis[self._steps % _BASIS_SIZE] = correction
        self._steps += 1
        return self.x

    def error(self) -> float:
        """The energy norm of the error of x for a zero load: the dual norm of its residual."""
        accuracy = 0.02
        residual = -(self.stiffness.local @ self.x)
        energy = self._enrich(np.zeros_like(residual), residual, 0.0, accuracy)
        # Conjugate gradients approach the norm from below.
        return float(np.sqrt(energy) * (1 + accuracy))

    def _project(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """The best correction in the basis and its energy. Updates `residual`."""
        basis = self._basis[: self._steps]
        if not len(basis):
            return np.zeros_like(residual), 0.0
        images = np.array([*(self.stiffness.local @ vector for vector in basis), residual])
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
            Kz = self.stiffness.local @ z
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
    """The shunt model by `RecyclingSolver`s that share one coarsening. All methods are collective."""

    def __init__(self, body: Body, petsc_options: Options | None = None) -> None:
        self.body, space = body, body.space
        self.stiffness = Stiffness(space, body.tensors)
        self.hierarchy = Hierarchy(self.stiffness.matrix(), lean=False)
        self._solvers = [
            RecyclingSolver(
                self.stiffness, self.hierarchy.cycle(ends.fixed[: space.owned], petsc_options), ends.lift
            )
            for ends in body.terminals
        ]
        self._potentials = [space.function(name=f"u{j}") for j in range(1, len(body.drives) + 1)]
        self._sigma = self._cycle_sigma = np.ones(len(space.cell_nodes))
        self._started = False

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        """The potentials, which the next call overwrites."""
        space = self.body.space
        self._sigma = cell_conductivity(space, sigma)
        self.stiffness.set_coefficient(self._sigma)
        low, high = extremes(space.comm, self._sigma / self._cycle_sigma)
        if not self._started or high > _STALE_CONTRAST * low:
            self._cycle_sigma, matrix = self._sigma, self.stiffness.matrix()
            for solver in self._solvers:
                solver.cycle.set_matrix(matrix)
        for solver, ends, potential in zip(self._solvers, self.body.terminals, self._potentials, strict=True):
            u = solver.step(reduction=_REDUCTION if self._started else _FIRST_REDUCTION)
            conductance = 1.0 if ends.current is None else total(space.comm, u @ (self.stiffness.local @ u))
            np.multiply(u, ends.voltage(conductance), out=potential.x.array)
        self._started = True
        return self._potentials

    def final_bound(self) -> float:
        """A bound on the last potentials' error, relative, in the H¹ seminorm and at unit voltage."""
        space = self.body.space
        low, high = extremes(space.comm, self._sigma)
        energies = total(space.comm, [s.x @ (self.stiffness.local @ s.x) for s in self._solvers])
        relative = max(s.error() / np.sqrt(energy) for s, energy in zip(self._solvers, energies, strict=True))
        return float(relative * np.sqrt(high / low))
