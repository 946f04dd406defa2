"""A solver for quadratic elements, with the linear ones as its coarse level."""

import numpy as np

from .fenicsx import PETSc
from .linear import KRYLOV, MESH_AMG, LinearSolver, Options

_TWO_LEVELS: Options = {
    **KRYLOV,
    "ksp_norm_type": "natural",
    "pc_type": "mg",
    "mg_levels_1_ksp_type": "richardson",
    "mg_levels_1_ksp_max_it": 1,
    "mg_levels_1_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    **{f"mg_coarse_{key}": value for key, value in MESH_AMG.items()},
}


class TwoLevelSolver(LinearSolver):
    """Conjugate gradients, smoothed on the fine level, with a cycle of algebraic multigrid on the coarse one.

    `coarse` is the form's matrix on the space from which `interpolation` leads.
    """

    def __init__(
        self, interpolation: PETSc.Mat, coarse: PETSc.Mat, fixed: np.ndarray, options: Options | None = None
    ) -> None:
        super().__init__(coarse.comm, fixed, _TWO_LEVELS, options)
        self._interpolation, self._coarse = interpolation, coarse
        self.ksp.getPC().setType("mg")
        self.ksp.getPC().setMGLevels(2)
        self.ksp.getPC().setMGInterpolation(1, interpolation)

    def _adapt(self, free: PETSc.Mat, constrained: PETSc.Mat, added: PETSc.Mat | None) -> None:
        """On the coarse level, a fixed node is tied to 0 as firmly as to all its neighbours."""
        ties = free.getDiagonal()
        ties.array[np.isin(np.arange(ties.getLocalSize()), self.fixed, invert=True)] = 0
        if added is not None:
            ties += added.getDiagonal()
        weighted = self._interpolation.copy()
        weighted.diagonalScale(L=ties)
        coarse = self._interpolation.transposeMatMult(weighted)
        coarse.axpy(1, self._coarse)
        self.ksp.getPC().getMGCoarseSolve().setOperators(coarse)
