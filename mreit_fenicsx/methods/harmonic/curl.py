"""The data of Harmonic Bz in a body that conducts as σ D.

The field F = D⁻¹J = −σ∇u gives the paper's equation for ∇ln σ, with −curl F in place of −curl J = ∇²Bz / μ₀.
That needs J itself. We take the model's, deflected in each slice until its curl is the measured one, so
stray fields still play no part.
"""

from collections.abc import Sequence

import numpy as np

from ...anatomy.tensors import tensor_power
from ...backend.fenicsx import fem
from ...backend.linear import elliptic_solver
from ...backend.space import times
from ...forward.conduction.stiffness import Stiffness
from ...problem.problem import Problem


class FieldCurl:
    """`weights` are those of the Poisson step. Cells whose ∇²Bz is 0 have no data. All is collective."""

    def __init__(self, problem: Problem, weights: np.ndarray) -> None:
        self._body, self._space = problem.body, problem.body.space
        space, rim = self._space, problem.rim_nodes()
        self._data = problem.curls()
        self._known, self._inner = self._data.any(axis=0), ~rim[: space.owned]
        self._share, self._at_nodes = space.to_nodes(1.0 * self._known), list(map(space.to_nodes, self._data))
        assert problem.body.tensors is not None
        self._inverse = tensor_power(problem.body.tensors, -1)
        self._scalar = (self._inverse[0, 0] + self._inverse[1, 1]) / 2
        self._solver = elliptic_solver(space, rim, None).set_matrix(Stiffness(space, weights).matrix())

    def __call__(self, sigma: fem.Function, potentials: Sequence[fem.Function]) -> np.ndarray:
        """−curl F, with shape (injections, cells)."""
        space, found = self._space, []
        for u, data, at_nodes in zip(potentials, self._data, self._at_nodes, strict=True):
            current = self._body.current_density(sigma, u)
            # The data's curl has been through voxel means, and the model's must be as blurred. Otherwise a
            # blurred current would meet sharp tensors, and their edges would show in σ.
            curl = space.to_nodes(self._curl(current))
            missing = -at_nodes - self._share * curl
            x, y, *_ = space.gradient(space.with_ghosts(self._solver.solve(space.masses * missing)))
            current[:2] += y, -x
            # A curl from the mesh is blurred, so it serves only for what D adds to that of the data.
            whole, plain = self._curl(times(self._inverse, current)), self._curl(current)
            found.append(self._known * (self._scalar * (data + plain) - whole))
        return np.array(found)

    def _curl(self, field: np.ndarray) -> np.ndarray:
        """The z component of its curl, by way of the nodes, with 0 at those of the rim."""
        space = self._space
        turned = np.array([-field[1], field[0], 0 * field[0]][: space.dim])
        return space.mean @ space.with_ghosts(self._inner * space.divergence(turned) / space.masses)
