"""The forward model of RBZ: snapshots at the iterates, added when the error bound asks for them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..backend.drifting import drifting_solver, is_small_plane
from ..backend.fenicsx import PETSc, fem
from ..backend.linear import LinearSolver, Options, multiply
from ..backend.multigrid import Hierarchy
from ..backend.parallel import extremes, total
from ..errors import InputError, require_positive
from ..forward.conduction.electrode_model import ElectrodeModel
from ..forward.conduction.stiffness import Stiffness
from ..problem.circuit import Circuit
from ..problem.meshed_body import Body, cell_conductivity
from .basis import Basis, project

_SNAPSHOT_ACCURACY = 1e-10  # as that of any full solve
_RIESZ_ACCURACY = 1e-2  # The bound's own error is the square of this.


class ReducedSpace:
    """lift + span(basis) for the unit potentials of one injection. All methods are collective.

    σ has a value in every cell, so its matrix is projected whole. `product` is that of σ = 1, and `riesz`
    a solver for it.
    """

    def __init__(
        self, circuit: Circuit, product: PETSc.Mat, riesz: LinearSolver, petsc_options: Options | None
    ) -> None:
        self.full, self._circuit, self._product, nodes = (
            ElectrodeModel(circuit),
            circuit,
            product,
            circuit.nodes,
        )
        self._contacts = [] if self.full.contact is None else [self.full.contact]
        self.basis = Basis([product, *self._contacts], nodes.size)
        self._options = petsc_options
        self._riesz = riesz.set_matrix(product, self.full.contact)
        riesz.set_accuracy(_RIESZ_ACCURACY, 0)

    def enrich(self, vector: np.ndarray) -> None:
        self.basis.extend(np.where(self._circuit.fixed, 0.0, vector))

    def add_snapshot(self, matrix: PETSc.Mat) -> None:
        """Its solver is not kept: snapshots are few, and it takes more memory than they all."""
        solver = drifting_solver(self._circuit.nodes, self._circuit.fixed, self._options)
        self.full.solve(matrix, solver.set_matrix(matrix, self.full.contact), _SNAPSHOT_ACCURACY)
        self.full.release()
        for change in self.full.units - self._circuit.lifts:
            self.enrich(change)

    def solve(self, matrix: PETSc.Mat, least: float) -> tuple[float, np.ndarray]:
        """Δ_N / |u|₁ and the Galerkin solution u, for the `matrix` of a σ whose minimum is `least`.

        Δ_N = |Riesz representative of the residual|₁ / α bounds |u_h − u|₁ at unit voltage. That is rigorous
        against the finite element solution u_h, as min σ is a true coercivity constant in the H¹ seminorm,
        which is a norm on functions that vanish on the electrodes. Tensors D weight the seminorm, and
        contacts add their term to it.
        """
        circuit, vectors, owned = self._circuit, self.basis.vectors, self._circuit.nodes.owned
        reduced = project([matrix, *self._contacts], vectors, vectors).sum(axis=0)
        changes = np.linalg.solve(reduced, -project([matrix], vectors, circuit.lifts)[0]).T @ vectors
        units, bounds = circuit.lifts + changes, []
        images = np.array([multiply(matrix, unit) for unit in units])
        for unit, residual in zip(units, images + (circuit.admittances * changes)[:, :owned], strict=True):
            squares = self._riesz.solve(residual) @ residual, multiply(self._product, unit) @ unit[:owned]
            dual, norm = total(circuit.nodes.comm, squares)
            bounds.append(np.sqrt(max(dual, 0) / norm) / (min(least, 1) if self._contacts else least))
        return float(max(bounds)), circuit.voltages(circuit.conductance_matrix(units, images)) @ units


class AdaptiveModel:
    """A reduced shunt model that solves in full whenever its relative error bound exceeds `tolerance`.

    With rule "larger", each drive whose bound is too large gets a snapshot. With "smaller", as in the
    paper, all get one once every bound is too large. `bases` holds functions to start each drive's
    space from, such as earlier potentials. All methods are collective.
    """

    def __init__(
        self,
        body: Body,
        tolerance: float = 1e-3,
        rule: Literal["larger", "smaller"] = "larger",
        bases: Sequence[Sequence[fem.Function]] | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        require_positive("The basis tolerance", tolerance)
        if rule not in ("larger", "smaller"):
            raise InputError(f"The enrichment rule is {rule!r}; give 'larger' or 'smaller'.")
        if bases is not None and len(bases) != len(body.circuits):
            raise InputError(f"There are {len(bases)} initial bases for {len(body.circuits)} injections.")
        self.body, self.tolerance, self.rule = body, tolerance, rule
        self.error_bound = np.inf
        self._stiffness = Stiffness(body.space, body.tensors)
        product = self._stiffness.matrix().copy()
        solvers = _riesz_solvers(body, product, petsc_options)
        self.spaces = [
            ReducedSpace(circuit, product, riesz, petsc_options)
            for circuit, riesz in zip(body.circuits, solvers, strict=True)
        ]
        for reduced, functions in zip(self.spaces, bases or (), strict=False):
            for function in functions:
                if (
                    function.function_space.mesh is not body.mesh
                    or function.ufl_element() != body.V.ufl_element()
                ):
                    raise InputError("An initial basis holds a function that is not in body.V.")
                reduced.enrich(function.x.array)

    @property
    def full_solves(self) -> int:
        return sum(reduced.full.solves for reduced in self.spaces)

    def bases(self) -> list[list[fem.Function]]:
        return [[self.body.space.function(v) for v in reduced.basis.vectors] for reduced in self.spaces]

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        space = self.body.space
        values = cell_conductivity(space, sigma)
        self._stiffness.set_conductivity(values)
        matrix, least = self._stiffness.matrix(), extremes(space.comm, values)[0]
        attempts = [reduced.solve(matrix, least) for reduced in self.spaces]
        poor = [j for j, (bound, _) in enumerate(attempts) if bound > self.tolerance]
        if self.rule == "smaller" and len(poor) < len(attempts):
            poor = [j for j in poor if not len(self.spaces[j].basis)]
        for j in poor:
            space.release()  # A snapshot is the peak of memory.
            self.spaces[j].add_snapshot(matrix)
            attempts[j] = self.spaces[j].solve(matrix, least)
        self.error_bound = max(bound for bound, _ in attempts)
        return [space.function(u, f"u{j}") for j, (_, u) in enumerate(attempts, 1)]


def _riesz_solvers(body: Body, product: PETSc.Mat, options: Options | None) -> list[LinearSolver]:
    """One for each injection. They need few digits, so on a large mesh they share one coarsening."""
    if options or is_small_plane(body.space):
        return [drifting_solver(body.space, circuit.fixed, options) for circuit in body.circuits]
    hierarchy = Hierarchy(product)
    return [hierarchy.cycle(circuit.fixed[: body.space.owned], iterated=True) for circuit in body.circuits]
