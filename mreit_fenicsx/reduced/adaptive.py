"""The forward model of RBZ: snapshots at the iterates, added when the error bound asks for them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..backend.fenicsx import PETSc, fem
from ..backend.linear import Options, elliptic_solver, multiply
from ..backend.parallel import extremes, total
from ..backend.space import times
from ..backend.stiffness import Stiffness
from ..errors import InputError, require_positive
from ..forward.conduction.shunt import ShuntModel
from ..problem.meshed_body import Body, cell_conductivity
from ..problem.terminals import Terminals
from .basis import Basis
from .galerkin import solve_lifted


class ReducedSpace:
    """lift + span(basis) for one drive, with B_N(σ) = Σ_cells σ_q B_N^q. All methods are collective."""

    def __init__(
        self, body: Body, ends: Terminals, product: PETSc.Mat, petsc_options: Options | None
    ) -> None:
        self.space, self.ends, self._tensors = body.space, ends, body.tensors
        self.basis = Basis(self.space, product)
        self._riesz = elliptic_solver(self.space, ends.fixed, petsc_options).set_matrix(product)
        self._gradients: list[np.ndarray] = []
        self._terms: list[np.ndarray] = []  # row i of the lower triangle of every B_N^q
        self._add_terms(ends.lift)

    def enrich(self, vector: np.ndarray) -> None:
        if self.basis.extend(np.where(self.ends.fixed, 0.0, vector)):
            self._add_terms(self.basis.vectors[-1])

    def _add_terms(self, vector: np.ndarray) -> None:
        self._gradients.append(slopes := self.space.quadrature_gradients(vector))
        weighted = times(self._tensors, slopes) * self.space.volumes / len(slopes)
        self._terms.append(np.array([np.einsum("pdc,pdc->c", weighted, other) for other in self._gradients]))

    def solve(self, sigma: np.ndarray) -> tuple[np.ndarray, float]:
        """The unit-voltage potential and the conductance, for σ per cell."""
        lower = np.zeros((len(self._terms),) * 2)
        for i, terms in enumerate(self._terms):
            lower[i, : i + 1] = terms @ sigma
        lower = total(self.space.comm, lower)
        coefficients, conductance = solve_lifted(lower + np.tril(lower, -1).T)
        return self.ends.lift + coefficients[1:] @ self.basis.vectors, conductance

    def error_bound(self, u: np.ndarray, residual: np.ndarray, coercivity: float) -> float:
        """Δ_N / |u|₁, where Δ_N = |Riesz representative of the residual|₁ / α bounds |u_h − u|₁.

        The bound is rigorous against the finite element solution u_h, as min σ is a true coercivity
        constant in the H¹ seminorm, which is a norm on functions that vanish on the electrodes.
        With tensors D that holds as well, since `product` is then the seminorm that D weights.
        """
        representative = self._riesz.solve(residual)
        energy = multiply(self.basis.product, u) @ u[: self.space.owned]
        dual, norm = total(self.space.comm, [representative @ residual, energy])
        return float(np.sqrt(max(dual, 0) / norm) / coercivity)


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
        if bases is not None and len(bases) != len(body.drives):
            raise InputError(f"There are {len(bases)} initial bases for {len(body.drives)} injections.")
        self.body, self.tolerance, self.rule = body, tolerance, rule
        self.error_bound = np.inf
        self._full = ShuntModel(body, petsc_options)
        self._stiffness = Stiffness(body.space, body.tensors)
        product = self._stiffness.matrix().copy()
        self.spaces = [ReducedSpace(body, ends, product, petsc_options) for ends in body.terminals]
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
        return self._full.full_solves

    def bases(self) -> list[list[fem.Function]]:
        return [[self.body.space.function(v) for v in reduced.basis.vectors] for reduced in self.spaces]

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        space = self.body.space
        values = cell_conductivity(space, sigma)
        coercivity = extremes(space.comm, values)[0]
        self._stiffness.set_coefficient(values)

        def attempt(reduced: ReducedSpace) -> tuple[float, np.ndarray]:
            u, conductance = reduced.solve(values)
            residual = space.accumulate(self._stiffness.local @ u)
            return reduced.error_bound(u, residual, coercivity), reduced.ends.voltage(conductance) * u

        attempts = [attempt(reduced) for reduced in self.spaces]
        poor = [j for j, (bound, _) in enumerate(attempts) if bound > self.tolerance]
        if self.rule == "smaller" and len(poor) < len(attempts):
            poor = [j for j in poor if not len(self.spaces[j].basis)]
        for j in poor:
            self.spaces[j].enrich(self._full.snapshot(j, self._stiffness.matrix()))
            attempts[j] = attempt(self.spaces[j])
        self.error_bound = max(bound for bound, _ in attempts)
        return [space.function(u, f"u{j}") for j, (_, u) in enumerate(attempts, 1)]
