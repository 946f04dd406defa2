"""A solver for systems that each differ little from the last, as in the steps of Harmonic Bz."""

import numpy as np

from .fenicsx import PETSc
from .linear import AMG, BOOMER_AMG, DIRECT, HAS_HYPRE, HAS_MUMPS, KRYLOV, LinearSolver, Options, is_plane
from .parallel import extremes
from .unknowns import Unknowns

# In a plane, this milder coarsening costs no more, and each cycle gains a digit and not half of one.
_PLANE_AMG = {**BOOMER_AMG, "pc_hypre_boomeramg_agg_num_paths": 2} if HAS_HYPRE else AMG
_LARGEST_DIRECT = 50_000  # nodes of a plane, beyond which multigrid from the last solution is quicker
_STALE = 1.5  # the contrast to a preconditioner's own matrix that costs about as many cycles as a set-up


class DriftingSolver(LinearSolver):
    """An iteration starts from the last solution, and keeps its preconditioner until that is stale."""

    _diagonal: np.ndarray | None = None  # of the preconditioner's matrix

    def _start(self) -> None:
        """The best multiple of the last solution, which is never worse than 0."""
        if self.ksp.getInitialGuessNonzero():
            image = self._x.duplicate()
            self._matrix.mult(self._x, image)
            energy = self._x.dot(image)
            self._x.scale(self._x.dot(self._b) / energy if energy > 0 else 0.0)
            image.destroy()

    def _adapt(self, free: PETSc.Mat, constrained: PETSc.Mat, added: PETSc.Mat | None) -> None:
        diagonal, fresh = constrained.getDiagonal().array_r.copy(), False
        if self._diagonal is not None and self.ksp.getInitialGuessNonzero():
            low, high = extremes(self.ksp.comm.tompi4py(), diagonal / self._diagonal)
            fresh = max(high, 1) < _STALE * min(low, 1)
        self._diagonal = self._diagonal if fresh else diagonal
        self.ksp.getPC().setReusePreconditioner(fresh)

    def _set_up(self) -> None:
        super()._set_up()
        if not self._given and self.ksp.getType() == "cg":
            self._x.set(0)
            self.ksp.setInitialGuessNonzero(True)


def is_small_plane(nodes: Unknowns) -> bool:
    """Whether factors made for a few solves are quicker on these nodes than multigrid."""
    return HAS_MUMPS and is_plane(nodes) and nodes.index_map.size_global <= _LARGEST_DIRECT


def drifting_solver(nodes: Unknowns, fixed: np.ndarray, options: Options | None) -> LinearSolver:
    """A solver for nodal unknowns: direct on a small plane, or else multigrid."""
    iterative = {**KRYLOV, **(_PLANE_AMG if is_plane(nodes) else AMG)}
    defaults = DIRECT if is_small_plane(nodes) else iterative
    return DriftingSolver(nodes.comm, fixed[: nodes.owned], defaults, options)
