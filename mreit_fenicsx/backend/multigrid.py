"""Multigrid cycles for several operators from one algebraic coarsening."""

import numpy as np

from .linear import LinearSolver, Options
from .stack import PETSc

_SMOOTHER: Options = {
    "ksp_type": "preonly",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_COARSENING: Options = {
    **_SMOOTHER,
    "pc_type": "gamg",
    "pc_gamg_threshold": -1,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_eigenvalues": "0.1,2",
    "pc_gamg_graph_symmetrize": False,
    "pc_gamg_mis_k_minimum_degree_ordering": False,
    "mg_coarse_pc_type": "none",
}
_CYCLE: Options = {**_SMOOTHER, "pc_type": "mg", "pc_mg_galerkin": "both"}


class Hierarchy:
    """GAMG's interpolations for a matrix without boundary conditions.

    Coarsening is most of multigrid's set-up, and depends little on the coefficient or on which
    nodes are fixed. All methods are collective.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        coarsening = LinearSolver(matrix.comm, np.zeros(0, dtype=bool), _COARSENING).set_matrix(matrix)
        pc = coarsening.ksp.getPC()
        self.interpolations = [pc.getMGInterpolation(level) for level in range(1, pc.getMGLevels())]
        coarsening.ksp.destroy()
        self.comm = matrix.comm

    def cycle(self, fixed: np.ndarray, options: Options | None = None) -> LinearSolver:
        """A solver whose `solve` is one V-cycle, unless `options` say otherwise."""
        solver = LinearSolver(self.comm, fixed, _CYCLE, options)
        pc = solver.ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(len(self.interpolations) + 1)
        for level, interpolation in enumerate(self.interpolations, start=1):
            pc.setMGInterpolation(level, interpolation)
        return solver
