"""Approximate inverses of the Hessian of `fit`. All is collective.

Bz is one derivative smoother than σ, so the data's Hessian is close to an inverse Laplacian, scaled by
the `density` of their squared sensitivity. That of the penalty is −∇·(stiffness ∇) + tikhonov.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from ...backend.fenicsx import PETSc, fem
from ...backend.jit import compile_form
from ...backend.linear import BOOMER_AMG, HAS_HYPRE, LinearSolver, assemble, from_entries, repeated_solver
from ...backend.multigrid import Hierarchy
from ...backend.space import Space
from ...forward import forms
from ...problem.image_space import ImageSpace

# Samples. Inside a good conductor, broader changes show much less than an inverse Laplacian would have it.
_SCREENING = 5.0
# The data see much that varies along z only faintly, and underrating the rest costs conjugate gradients less
# than overrating that. On random torsos, 8 steps gain as much with this as 12 with a sixteenth.
_SEEN = 1 / 256


class Preconditioner(Protocol):
    def update(self, stiffness: np.ndarray, tikhonov: float, density: np.ndarray) -> np.ndarray | None:
        """Give a direction that it underrates, if it has one. `density` is on the owned nodes."""

    def __call__(self, residual: np.ndarray) -> np.ndarray: ...


def preconditioner(space: ImageSpace, known: np.ndarray, spacing: float) -> Preconditioner:
    """One whose answers are 0 on the `known` nodes."""
    if isinstance(space.nodes, Space) and space.dim == 2:
        return Paired(space.nodes, known, spacing)
    return Shifted(space, known, spacing)


class Paired:
    """In a plane: one sparse factorisation for x and its potential."""

    def __init__(self, space: Space, known: np.ndarray, spacing: float) -> None:
        self._space, self._spacing = space, spacing
        pairs = fem.functionspace(space.mesh, ("Lagrange", 1, (2,)))
        self._stiffness = space.tensor_function()
        self._compliance = space.cell_function(1.0)
        self._tikhonov, self._unit = fem.Constant(space.mesh, 0.0), fem.Constant(space.mesh, 1.0)
        self._form = compile_form(
            forms.paired(
                self._stiffness,
                self._tikhonov,
                self._compliance,
                fem.Constant(space.mesh, (_SCREENING * spacing) ** -2),
                self._unit,
                pairs,
            )
        )
        pair_of_node = np.empty(space.size, dtype=int)
        pair_of_node[space.V.dofmap.list] = pairs.dofmap.list
        self._rows = pair_of_node[: space.owned]
        # Stray fields leave Bz free on the rim, so the potential is 0 there even where x is not.
        rim = known | space.boundary_nodes()
        fixed = np.empty((space.owned, 2), dtype=bool)
        fixed[self._rows] = np.column_stack([known, rim])[: space.owned]
        self._solver = repeated_solver(space.comm, fixed.ravel(), None)
        self._matrix: PETSc.Mat | None = None

    def update(self, stiffness: np.ndarray, tikhonov: float, density: np.ndarray) -> np.ndarray:
        space = self._space
        space.tensor_function(stiffness, self._stiffness)
        density = space.mean @ space.with_ghosts(density)
        typical = space.integral(density) / space.integral(np.ones_like(density))
        self._compliance.x.array[:] = space.cell_function(2 / np.maximum(density, 0.001 * typical)).x.array
        # The potential's unit is free. This one gives all blocks a like size, as there is no pivoting.
        self._tikhonov.value, self._unit.value = tikhonov, typical * self._spacing**2
        self._matrix = assemble(self._form, self._matrix)
        self._solver.set_matrix(self._matrix)
        # A common factor on σ leaves Bz alone, which the inverse Laplacian does not know.
        return self._solve(space.masses, 1)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return self._solve(residual, 0)

    def _solve(self, values: np.ndarray, equation: int) -> np.ndarray:
        load = np.zeros((len(values), 2))
        load[self._rows, equation] = values
        return self._solver.solve(load.ravel())[::2][self._rows]


class Shifted:
    """In a volume: multigrid for the penalty's Hessian plus a mass term.

    That stands for the data's Hessian at the scale where the two are equal, or else at the finest.
    """

    def __init__(self, space: ImageSpace, known: np.ndarray, spacing: float) -> None:
        self._space, self._known, self._spacing = space, known[: space.nodes.owned], spacing
        self._matrix: PETSc.Mat | None = None

    def update(self, stiffness: np.ndarray, tikhonov: float, density: np.ndarray) -> None:
        space, nodes = self._space, self._space.nodes
        typical = np.exp(space.to_nodes(np.log(np.trace(stiffness) / space.dim)))
        density = _SEEN * density
        shift = space.masses * np.maximum(np.sqrt(density * typical), density * self._spacing**2 / 4)
        fluxes = np.einsum("ijn,jbn->ibn", stiffness * space.volumes, space.gradients)
        entries = np.einsum("ian,ibn->abn", space.gradients, fluxes)
        values = np.append(entries, shift + tikhonov * space.masses)
        if self._matrix is None:
            corners, own = space.simplices.T, np.arange(nodes.owned, dtype=np.int32)
            places = [np.append(np.broadcast_to(c, entries.shape), own) for c in (corners[:, None], corners)]
            numbers, pattern = nodes.global_nodes, sparse.coo_array((values, places), shape=(nodes.size,) * 2)
            self._matrix = from_entries(nodes.comm, pattern, numbers, numbers, (nodes.owned,) * 2)
        else:
            self._matrix.setValuesCOO(values)
        # Each matrix is used for a few cycles only, and then hypre is quicker than our multigrid.
        if HAS_HYPRE:
            self._cycle = LinearSolver(nodes.comm, self._known, {**BOOMER_AMG, "ksp_type": "preonly"})
        else:
            self._cycle = Hierarchy(self._matrix).cycle(self._known)
        self._cycle.set_matrix(self._matrix)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return self._cycle.solve(residual)
