"""A solver for quadratic elements, with the linear ones as its coarse level."""

import numpy as np

from .fenicsx import PETSc
from .linear import KRYLOV, MESH_AMG, LinearSolver, Options

_PENALTY = 1e7  # on a fixed node's diagonal: it then moves by this little, and half the digits remain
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

    def set_matrix(self, matrix: PETSc.Mat, added: PETSc.Mat | None = None) -> "TwoLevelSolver":
        """Once only. The `matrix` is too large to copy, so its diagonal is changed during each solve.

        `added` must be diagonal. The coarse level ties a fixed node to 0 as firmly as to its neighbours.
        """
        self._matrix, self._diagonal, (self._x, self._b) = matrix, matrix.getDiagonal(), matrix.createVecs()
        ties, self._changed = self._diagonal.copy(), self._diagonal.copy()
        ties.array[np.isin(np.arange(ties.getLocalSize()), self.fixed, invert=True)] = 0
        self._changed.axpy(_PENALTY, ties)
        if added is not None:
            ties += added.getDiagonal()
            self._changed += added.getDiagonal()
        weighted = self._interpolation.copy()
        weighted.diagonalScale(L=ties)
        coarse = self._interpolation.transposeMatMult(weighted)
        coarse.axpy(1, self._coarse)
        self.ksp.getPC().getMGCoarseSolve().setOperators(coarse)
        matrix.setDiagonal(self._changed)
        self.ksp.setOperators(matrix)
        self._set_up()
        matrix.setDiagonal(self._diagonal)
        return self

    def solve(self, load: np.ndarray) -> np.ndarray:
        self._matrix.setDiagonal(self._changed)
        try:
            return super().solve(load)
        finally:
            self._matrix.setDiagonal(self._diagonal)
