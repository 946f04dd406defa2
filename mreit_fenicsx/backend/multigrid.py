"""Multigrid cycles for several operators from one algebraic coarsening."""

from typing import Any

import numpy as np
from scipy import sparse

from .fenicsx import PETSc
from .linear import KRYLOV, LinearSolver, Options, multiply
from .parallel import anywhere

_CYCLE: Options = {
    "ksp_type": "preonly",
    "pc_type": "mg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# Nodes for each rank. With fewer, most couplings lead to other ranks, which the smoother ignores.
_COARSEST = 400
_STRONG = 0.04  # couplings below this part of the diagonal do not join nodes
_WIDE = 20  # entries in a row; a volume's coarse levels have more and weaker ones, so that part is halved
_DAMPING = 0.75  # of the Jacobi step


class Hierarchy:
    """Smoothed-aggregation interpolations for a matrix without boundary conditions.

    Coarsening depends little on the coefficient or on which nodes are fixed, so one serves all. Each rank
    aggregates its own nodes, which is several times faster than GAMG's coarsening. Unless `lean`, it spends
    memory to renew its coarse matrices faster. All is collective.
    """

    def __init__(self, matrix: PETSc.Mat, *, lean: bool = True) -> None:
        self._comm, self._products = matrix.comm, list[_Galerkin]()
        self.interpolations: list[PETSc.Mat] = []  # from the finest level down
        self._coarse: list[PETSc.Mat] = []
        self._made_for = matrix.handle, matrix.stateGet()
        strong = _STRONG
        while matrix.getSize()[0] > _COARSEST * matrix.comm.size:
            diagonal = matrix.getDiagonal()
            if diagonal.min()[1] < 1e-12 * diagonal.max()[1]:
                break  # A whole part, such as a slice, has become one node.
            interpolation = _interpolation(matrix, strong)
            fine, coarse = interpolation.getSize()
            if not 0 < coarse < 0.8 * fine:
                break
            self.interpolations.append(interpolation)
            self._products.append(_Galerkin(interpolation, keep=not lean))
            self._coarse.append(matrix := self._products[-1](matrix))
            if matrix.getInfo()["nz_used"] > _WIDE * coarse:
                strong /= 2

    def coarse_matrices(self, matrix: PETSc.Mat) -> list[PETSc.Mat]:
        """Its Galerkin products. They are kept until it changes, since all cycles need the same."""
        if self._made_for != (state := (matrix.handle, matrix.stateGet())):
            self._made_for = state
            for level, product in enumerate(self._products):
                old, matrix = self._coarse[level], product(matrix)
                self._coarse[level] = matrix
                if old is not matrix:
                    old.destroy()
        return self._coarse

    def cycle(self, fixed: np.ndarray, options: Options | None = None, *, iterated: bool = False) -> "Cycle":
        return Cycle(self._comm, self, fixed, options, iterated)


class Cycle(LinearSolver):
    """A solver whose `solve` is one cycle, or if `iterated` conjugate gradients with it, or as `options` say.

    While `lagging`, a new matrix leaves the coarse levels as they are.
    """

    def __init__(
        self,
        comm: Any,
        hierarchy: Hierarchy,
        fixed: np.ndarray,
        options: Options | None,
        iterated: bool,
    ) -> None:
        super().__init__(comm, fixed, {**_CYCLE, **KRYLOV} if iterated else _CYCLE, options)
        self._exact = iterated
        self._hierarchy, self._levels, self.lagging = hierarchy, list[PETSc.Mat](), False
        pc, finest = self.ksp.getPC(), len(hierarchy.interpolations)
        pc.setType("mg")
        pc.setMGLevels(finest + 1)
        for level, interpolation in enumerate(hierarchy.interpolations[::-1], start=1):
            pc.setMGInterpolation(level, interpolation)
            # Visiting the small levels twice costs little, and keeps the rate from falling with their number.
            pc.setMGCycleTypeOnLevel(level, 2 if 1 < level < finest else 1)

    def _adapt(self, free: PETSc.Mat, constrained: PETSc.Mat, added: PETSc.Mat | None) -> None:
        """The coarse matrices are the hierarchy's, plus the products of what changes at a few nodes."""
        interpolations = self._hierarchy.interpolations
        if self.lagging or not interpolations or self._given.get("pc_type", "mg") != "mg":
            return
        shared, pattern = self._hierarchy.coarse_matrices(free), PETSc.Mat.Structure
        if self._levels:
            for matrix, own in zip(shared, self._levels, strict=True):
                matrix.copy(own, pattern.SAME_NONZERO_PATTERN)
        else:
            self._levels = [matrix.copy() for matrix in shared]
            for level, own in enumerate(self._levels[::-1]):
                self.ksp.getPC().getMGSmoother(level).setOperators(own)
        flags = np.zeros(free.getLocalSize()[0])
        flags[self.fixed] = 1 + np.sin(self.fixed) / 2  # unequal, so that no couplings cancel
        changed = (multiply(free, flags) != 0) | (flags != 0)
        if added is not None:
            changed |= added.getDiagonal().array_r != 0
        rows = np.flatnonzero(changed) + free.getOwnershipRange()[0]
        if not anywhere(free.comm.tompi4py(), len(rows)):
            return
        near = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), free.comm)
        change = constrained.createSubMatrix(near, near)
        change.axpy(-1, free.createSubMatrix(near, near), pattern.SAME_NONZERO_PATTERN)
        first = interpolations[0].createSubMatrix(near)
        for own, interpolation in zip(self._levels, [first, *interpolations[1:]], strict=True):
            own.axpy(1, change := _Galerkin(interpolation)(change), pattern.SUBSET_NONZERO_PATTERN)


class _Galerkin:
    """Pᵀ A P by two plain products, which are faster than PETSc's triple one.

    If it may `keep` their patterns, the next A takes a quarter of the time.
    """

    def __init__(self, interpolation: PETSc.Mat, *, keep: bool = False) -> None:
        self._interpolation, self._keep = interpolation, keep
        self._kept: tuple[Any, Any, Any] | None = None

    def __call__(self, matrix: PETSc.Mat) -> PETSc.Mat:
        restriction, half, product = self._kept or (self._interpolation.transpose(PETSc.Mat()), None, None)
        half = matrix.matMult(self._interpolation, half)
        product = restriction.matMult(half, product)
        if self._keep:
            self._kept = restriction, half, product
            return product
        restriction.destroy()
        half.destroy()
        return _alone(product)


def _alone(product: PETSc.Mat) -> PETSc.Mat:
    """Without what PETSc keeps for repeating it, which is several times its size."""
    matrix = product.copy()
    product.destroy()
    return matrix


def _interpolation(matrix: PETSc.Mat, strong: float) -> PETSc.Mat:
    """The indicators of the aggregates, after one Jacobi step."""
    comm = matrix.comm.tompi4py()
    diagonal = matrix.getDiagonal()
    starts, columns, values = matrix.getDiagonalBlock().getValuesCSR()
    aggregates = _aggregates(starts, columns, values, diagonal.array_r, strong)
    if comm.size > 1:
        aggregates = _with_lone_nodes(aggregates, matrix, strong * diagonal.array_r)
    size, count = diagonal.getLocalSize(), aggregates.shape[1] if aggregates.nnz else 0
    first = np.zeros(1, dtype=np.int64)
    comm.Scan(np.array([count], dtype=np.int64), first)
    csr = (
        aggregates.indptr.astype(PETSc.IntType),
        (aggregates.indices + first - count).astype(PETSc.IntType),
        np.ones(aggregates.nnz),
    )
    indicators = PETSc.Mat().createAIJ(((size, None), (count, None)), csr=csr, comm=matrix.comm)
    filtered = _filtered(matrix, diagonal.array_r, strong / 4)
    smoothed = _alone(filtered.matMult(indicators))
    if filtered is not matrix:
        filtered.destroy()
    diagonal.reciprocal()
    smoothed.diagonalScale(L=diagonal)
    smoothed.aypx(-_DAMPING, indicators, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    return smoothed


def _with_lone_nodes(aggregates: sparse.csr_array, matrix: PETSc.Mat, least: np.ndarray) -> sparse.csr_array:
    """A node whose strong couplings all lead to other ranks is in no aggregate, and gets one of its own."""
    ones = np.ones(len(least))
    abroad = multiply(matrix, ones) - multiply(matrix.getDiagonalBlock(), ones)
    lone = (np.diff(aggregates.indptr) == 0) & (np.abs(abroad) > least)
    own = sparse.eye_array(len(least), format="csr")[:, lone]
    return sparse.hstack([aggregates, own], format="csr") if aggregates.nnz else own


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
    from pyamg.aggregation import standard_aggregation  # slow to import, and `fit` in a plane needs none

    size = len(diagonal)
    if not size:
        return sparse.csr_array((0, 0))
    # pyamg takes only 32-bit indices, whatever PETSc's are. One rank's block fits them.
    csr = np.abs(values), columns.astype(np.int32), starts.astype(np.int32)
    block = sparse.csr_array(csr, shape=(size, size))
    block.data[block.data < strong * np.sqrt(np.repeat(diagonal, np.diff(starts)) * diagonal[columns])] = 0
    block.eliminate_zeros()
    return standard_aggregation(block)[0]
