"""Bz as the field of the shunt model's current, on any network and by any field law."""

from typing import cast

import numpy as np

from ..backend.linear import LinearSolver, Options, elliptic_solver
from ..backend.memory import release_memory
from ..backend.multigrid import Cycle, Hierarchy
from ..backend.parallel import max_norm, total
from ..backend.space import Space
from ..constants import MU0
from .conduction.networks import Network, SeriesNetwork
from .interfaces import Elements, FieldLaw

# The factors by which σ may move before multigrid's aggregates, and its coarse matrices, are made anew.
_STALE_COARSENING, _STALE_LEVELS = 6.0, 1.5


class CurrentModel:
    """A `BzModel`. Its derivatives need a `SeriesNetwork`. In a volume each solve starts from the last."""

    def __init__(self, network: Network, law: FieldLaw, petsc_options: Options | None = None) -> None:
        self.network, self.law, self._options = network, law, petsc_options or {}
        self._accuracy, self._derivative_accuracy = 1e-7, 1e-7
        self.full_solves, self._currents = 0, list[np.ndarray]()
        self._powers = np.zeros(len(network.terminals))
        self._contacts = [np.flatnonzero(ends.fixed) for ends in network.terminals]
        self._connect()
        self._potentials = [ends.lift for ends in network.terminals]
        self._solvers: list[LinearSolver] = []
        self._coarsened_for = self._projected_for = np.empty(0)

    @property
    def elements(self) -> Elements:
        return cast(SeriesNetwork, self.network).elements

    def set_accuracy(self, solutions: float, derivatives: float) -> None:
        self._accuracy, self._derivative_accuracy = solutions, derivatives

    def set_laminates(self, laminates: np.ndarray) -> None:
        self.network.set_laminates(laminates)
        self._connect()
        self._projected_for = np.full(1, np.inf)

    def solve(self, m: np.ndarray) -> np.ndarray:
        network, self._resistivity = self.network, np.exp(-m)
        self._conductivity = network.conductivity(1 / self._resistivity)
        self._set_up(m)
        self._currents = []
        for j, ends in enumerate(network.terminals):
            u = self._potentials[j]
            size = np.sqrt(total(network.nodes.comm, np.sum(u[: network.nodes.owned] ** 2)))
            self._potentials[j] = u + self._balance(j, self._drive(u), self._accuracy, size)
            current = self._drive(self._potentials[j])
            conductance = self._product(current, current)
            self._currents.append(ends.voltage(conductance) * current)
            self._powers[j] = ends.voltage(conductance) ** 2 * conductance
        return np.array([self._field(j, current) for j, current in enumerate(self._currents)])

    def current(self, j: int) -> np.ndarray:
        return self._currents[j]

    def power(self, j: int) -> float:
        return float(self._powers[j])

    def tangent(self, j: int, direction: np.ndarray) -> np.ndarray:
        return self.tangents(j, direction)[0]

    def tangents(self, j: int, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        current = self._currents[j]
        change = self.elements.mean(self._resistivity * direction) * self._conductivity * current
        # The voltage adapts, so that the total current stays.
        along = self._product(change, current) / self._powers[j]
        change += self._drive(self._balance(j, change, self._derivative_accuracy)) - along * current
        return self._field(j, change), change

    def adjoint(self, j: int, load: np.ndarray) -> np.ndarray:
        network, current = cast(SeriesNetwork, self.network), self._currents[j]
        moments, inflow = self.law.transposed(j, load)
        dual = (
            (
                network.moments_transposed(moments)
                + np.broadcast_to(inflow, len(self._contacts[j])) @ self._inflows[j]
            )
            * self._conductivity
            / network.volumes
        )
        along = self._product(dual, current) / self._powers[j]
        dual += self._drive(self._balance(j, dual, self._derivative_accuracy)) - along * current
        return self._resistivity * self.elements.mean_transposed(
            network.volumes * dual * current, len(self._resistivity)
        )

    def moments(self, j: int) -> np.ndarray:
        return self.network.moments(self._currents[j])

    def slopes(self) -> np.ndarray:
        sizes = (
            np.hypot(*(self.law.at_samples(m) for m in self.moments(j)[:2]))
            for j in range(len(self._currents))
        )
        return MU0 * np.array(list(sizes))

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self.law.spread(values)

    def _connect(self) -> None:
        """What takes the elements' currents to those that enter at each node of the electrodes."""
        network = self.network
        self._inflows = [
            -(network.gradient[:, nodes].T * network.volumes).tocsr() for nodes in self._contacts
        ]

    def _field(self, j: int, current: np.ndarray) -> np.ndarray:
        return self.law(j, self.network.moments(current), self._inflows[j] @ current)

    def _drive(self, potential: np.ndarray) -> np.ndarray:
        """Ohm's law."""
        return -self._conductivity * (self.network.gradient @ potential)

    def _balance(self, j: int, current: np.ndarray, accuracy: float, size: float = 0.0) -> np.ndarray:
        """The potential, 0 on the electrodes, whose current makes this one obey Kirchhoff's law.

        The `accuracy` is relative to its norm, or to `size` if that is larger.
        """
        network, solver = self.network, self._solvers[j]
        self.full_solves += 1
        if "ksp_rtol" not in self._options:
            solver.ksp.setTolerances(rtol=accuracy, atol=accuracy * size)
        load = network.nodes.accumulate((network.volumes * current) @ network.gradient)
        return network.nodes.with_ghosts(solver.solve(load))

    def _product(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(total(self.network.nodes.comm, (self.network.volumes / self._conductivity * a) @ b))

    def _set_up(self, m: np.ndarray) -> None:
        nodes, terminals = self.network.nodes, self.network.terminals
        matrix, plane = self.network.matrix(self._conductivity), isinstance(nodes, Space) and nodes.dim == 2

        def contrast(before: np.ndarray) -> float:
            return float(np.exp(max_norm(nodes.comm, m - before))) if self._solvers else np.inf

        if plane:
            space = cast(Space, nodes)
            self._solvers = self._solvers or [
                elliptic_solver(space, t.fixed, self._options) for t in terminals
            ]
        elif contrast(self._coarsened_for) > _STALE_COARSENING:
            self._solvers = []  # before the new ones take as much memory again
            release_memory(nodes.comm)
            hierarchy, options = Hierarchy(matrix), {"ksp_type": "cg", **self._options}
            self._solvers = [hierarchy.cycle(t.fixed[: nodes.owned], options) for t in terminals]
            self._coarsened_for = self._projected_for = m
        reuse = not plane and self._projected_for is not m and contrast(self._projected_for) < _STALE_LEVELS
        self._projected_for = self._projected_for if reuse else m
        for solver in self._solvers:
            if isinstance(solver, Cycle):
                solver.lagging = reuse
            solver.set_matrix(matrix)
