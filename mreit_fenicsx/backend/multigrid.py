"""Multigrid cycles for several operators from one algebraic coarsening."""

import numpy as np
from pyamg.aggregation import standard_aggregation
from scipy import sparse

from .fenicsx import PETSc
from .linear import LinearSolver, Options
from .parallel import anywhere

_CYCLE: Options = {
    "ksp_type": "preonly",
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_COARSEST = 400
_STRONG = 0.04  # couplings below this part of the diagonal do not join nodes; halved on each coarser level
_DAMPING = 0.75  # of the Jacobi step


class Hierarchy:
    """Smoothed-aggregation interpolations for a matrix without boundary conditions.

    Coarsening depends little on the coefficient or on which nodes are fixed, so one serves all. Each rank
    aggregates its own nodes, which is several times faster than GAMG's coarsening. All is collective.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._comm = matrix.comm
        self._interpolations: list[PETSc.Mat] = []
        while matrix.getSize()[0] > _COARSEST:
            diagonal = matrix.getDiagonal()
            if diagonal.min()[1] < 1e-12 * diagonal.max()[1]:
                break  # A whole part, such as a slice, has become one node.
            interpolation = _interpolation(matrix, _STRONG / 2 ** len(self._interpolations))
            fine, coarse = interpolation.getSize()
            if not 0 < coarse < 0.8 * fine:
                break
            self._interpolations.insert(0, interpolation)
            matrix = matrix.ptap(interpolation)

    def cycle(self, fixed: np.ndarray, options: Options | None = None) -> LinearSolver:
        """A solver whose `solve` is one cycle, unless `options` say otherwise."""
        solver = LinearSolver(self._comm, fixed, _CYCLE, options)
        pc, finest = solver.ksp.getPC(), len(self._interpolations)
        pc.setType("mg")
        pc.setMGLevels(finest + 1)
        for level, interpolation in enumerate(self._interpolations, start=1):
            pc.setMGInterpolation(level, interpolation)
            # Visiting the small levels twice costs little, and keeps the rate from falling with their number.
            pc.setMGCycleTypeOnLevel(level, 2 if 1 < level < finest else 1)
        return solver


def _interpolation(matrix: PETSc.Mat, strong: float) -> PETSc.Mat:
    """The indicators of the aggregates, after one Jacobi step."""
    comm = matrix.comm.tompi4py()
    diagonal = matrix.getDiagonal()
    starts, columns, values = matrix.getDiagonalBlock().getValuesCSR()
    aggregates = _aggregates(starts, columns, values, diagonal.array_r, strong)
    size, count = diagonal.getLocalSize(), aggregates.shape[1] if aggregates.nnz else 0
    first = np.zeros(1, dtype=np.int64)
    comm.Scan(np.array([count], dtype=np.int64), first)
    csr = (
        aggregates.indptr.astype(PETSc.IntType),
        (aggregates.indices + first - count).astype(PETSc.IntType),
        np.ones(aggregates.nnz),
    )
    indicators = PETSc.Mat().createAIJ(((size, None), (count, None)), csr=csr, comm=matrix.comm)
    smoothed = _filtered(matrix, diagonal.array_r, strong / 4).matMult(indicators)
    diagonal.reciprocal()
    smoothed.diagonalScale(L=diagonal)
    smoothed.aypx(-_DAMPING, indicators, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    return smoothed


def _filtered(matrix: PETSc.Mat, diagonal: np.ndarray, strong: float) -> PETSc.Mat:
    """With the weak couplings moved to the diagonal. Smoothing along them would fill the coarse matrices."""
    starts, columns, values = matrix.getValuesCSR()
    rows, first = (
        np.repeat(np.arange(len(diagonal), dtype=columns.dtype), np.diff(starts)),
        matrix.getOwnershipRange()[0],
    )
    weak = np.abs(values) < strong * diagonal[rows]
    if not anywhere(matrix.comm.tompi4py(), weak):
        return matrix
    values[columns == rows + first] += np.bincount(rows[weak], values[weak], len(diagonal))
    starts = np.append(0, np.cumsum(~weak))[starts].astype(PETSc.IntType)
    csr = starts, columns[~weak], values[~weak]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def _aggregates(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, diagonal: np.ndarray, strong: float
) -> sparse.csr_array:
    """Which aggregate each row of a CSR matrix belongs to, as a matrix of indicators."""
    size = len(diagonal)
    if not size:
        return sparse.csr_array((0, 0))
    # pyamg takes only 32-bit indices, whatever PETSc's are. One rank's block fits them.
    csr = np.abs(values), columns.astype(np.int32), starts.astype(np.int32)
    block = sparse.csr_array(csr, shape=(size, size))
    block.data[block.data < strong * np.sqrt(np.repeat(diagonal, np.diff(starts)) * diagonal[columns])] = 0
    block.eliminate_zeros()
    return standard_aggregation(block)[0]
