"""The potentials of a body whose conductivity drifts. All is collective."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ...backend.linear import (
    AMG,
    HAS_HYPRE,
    HAS_MUMPS,
    KRYLOV,
    MESH_AMG,
    LinearSolver,
    Options,
    elliptic_solver,
    is_plane,
    names_solver,
)
from ...backend.memory import release_memory
from ...backend.multigrid import Cycle, Hierarchy
from ...backend.parallel import max_norm
from ...backend.space import Space
from ...problem.circuit import Circuit
from .cell_centred import CellCentred
from .electrode_model import ElectrodeModel
from .stiffness import Stiffness

# The factors by which σ may move before multigrid's aggregates, and its coarse matrices, are made anew.
_STALE_COARSENING, _STALE_LEVELS = 6.0, 1.5


class Conduction:
    """The electrode `models` of all injections on one `stiffness`.

    A plane is solved directly, by factors that suit `repeated` solves if need be. Those in a volume,
    and all on tetrahedra, get hypre's multigrid if there is that. Else the injections share one coarsening,
    which is quicker to set up. Each solve starts from the last.
    """

    def __init__(
        self,
        stiffness: Stiffness | CellCentred,
        circuits: Sequence[Circuit],
        petsc_options: Options | None = None,
        *,
        repeated: bool = False,
    ) -> None:
        self.stiffness, self._options = cast(Stiffness, stiffness), petsc_options or {}
        self.models = [ElectrodeModel(circuit) for circuit in circuits]
        self._repeated = repeated
        self._plane = is_plane(stiffness.nodes)
        self.accuracy, self.derivative_accuracy = 1e-7, 1e-7
        self._solvers: list[LinearSolver] = []
        self._coarsened_for = self._projected_for = np.empty(0)

    @property
    def full_solves(self) -> int:
        return sum(model.solves for model in self.models)

    @property
    def is_direct(self) -> bool:
        return self._plane and (self._repeated or HAS_MUMPS) and not names_solver(self._options)

    def set_accuracy(self, solutions: float, derivatives: float) -> None:
        self.accuracy, self.derivative_accuracy = solutions, derivatives

    def conduct(self, m: np.ndarray) -> None:
        """Find the `potentials` for ln σ = m in the cells."""
        self.stiffness.set_conductivity(np.exp(m))
        self._matrix = self.stiffness.matrix()
        self._renew_solvers(m)
        self.potentials = [
            model.solve(self._matrix, solver.set_matrix(self._matrix, model.contact), self.accuracy)
            for model, solver in zip(self.models, self._solvers, strict=True)
        ]

    def release(self) -> None:
        """Free the solvers, for a larger problem that needs their memory. The next solve makes new ones."""
        self._solvers = []
        for model in self.models:
            model.release()
        release_memory(self.stiffness.nodes.comm)

    def power(self, j: int) -> float:
        return self.models[j].power

    def moments(self, j: int) -> np.ndarray:
        return self.stiffness.moments(self.potentials[j])

    def _renew_solvers(self, m: np.ndarray) -> None:
        nodes, fixed = self.stiffness.nodes, [model.circuit.fixed for model in self.models]
        tetrahedra = isinstance(nodes, Space) and nodes.corners == 4

        def contrast(before: np.ndarray) -> float:
            return float(np.exp(max_norm(nodes.comm, m - before))) if self._solvers else np.inf

        if self._plane or names_solver(self._options):
            self._solvers = self._solvers or [
                elliptic_solver(nodes, flags, self._options, repeated=self._repeated) for flags in fixed
            ]
        elif HAS_HYPRE and (tetrahedra or self._repeated):
            lagging = contrast(self._projected_for) < _STALE_LEVELS
            self._projected_for = self._projected_for if lagging else m
            self._solvers = self._solvers or [
                LinearSolver(
                    nodes.comm,
                    flags[: nodes.owned],
                    {**KRYLOV, **(MESH_AMG if tetrahedra else AMG)},
                    self._options,
                )
                for flags in fixed
            ]
            for solver in self._solvers:
                solver.ksp.getPC().setReusePreconditioner(lagging)
        elif contrast(self._coarsened_for) > _STALE_COARSENING:
            self._solvers = []  # before the new ones take as much memory again
            release_memory(nodes.comm)
            hierarchy = Hierarchy(self._matrix)
            self._solvers = [
                hierarchy.cycle(flags[: nodes.owned], self._options, iterated=True) for flags in fixed
            ]
            self._coarsened_for = self._projected_for = m
        else:
            lagging = contrast(self._projected_for) < _STALE_LEVELS
            self._projected_for = self._projected_for if lagging else m
            for solver in self._solvers:
                cast(Cycle, solver).lagging = lagging
