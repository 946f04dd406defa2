"""PETSc matrices and solvers that take and give arrays, and never fail silently."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ConvergenceError, InputError, warn
from .fenicsx import PETSc, dolfinx, fem
from .memory import trim_heap
from .parallel import lasting, total
from .space import Space
from .unknowns import Unknowns

type Options = Mapping[str, Any]

HAS_MUMPS: bool = PETSc.Sys.hasExternalPackage("mumps")
HAS_HYPRE: bool = PETSc.Sys.hasExternalPackage("hypre")
_ORDERING = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"

# Approximate minimum fill orders a planar mesh several times faster than MUMPS's default.
DIRECT: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 2,
}
# PETSc's own factors are slower to make than MUMPS's but several times faster to apply. They are serial.
REPEATED: Options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": _ORDERING}
_LARGEST_REPEATED = 250_000  # rows; beyond that, making them outweighs all the solves
# The same on every rank, for a PETSc that has no parallel factors.
_REDUNDANT: Options = {
    "ksp_type": "preonly",
    "pc_type": "redundant",
    "redundant_pc_type": "cholesky",
    "redundant_pc_factor_mat_ordering_type": _ORDERING,
}
KRYLOV: Options = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_max_it": 2000}
# Aggressive coarsening on the first level halves the set-up. The cycle is symmetric, as CG needs.
# Plain Gauss-Seidel can diverge where flat cells couple two ranks strongly, and its l1 form cannot.
BOOMER_AMG: Options = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
    "pc_hypre_boomeramg_no_CF": True,
}
# Tetrahedra of all shapes have couplings of both signs, which aggressive coarsening suits less.
_BOOMER_AMG_FOR_MESHES: Options = {
    **BOOMER_AMG,
    "pc_hypre_boomeramg_agg_nl": 0,
    "pc_hypre_boomeramg_strong_threshold": 0.5,
}
# A threshold of 0 ignores the stored zeros of right-angled cells, which would spoil the aggregates.
GAMG: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 1e-8,
    "pc_gamg_reuse_interpolation": True,
    # On flat cells the default guess of the largest eigenvalue is too low, and the cycle turns indefinite.
    "pc_gamg_esteig_ksp_max_it": 20,
    "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.25",
}
AMG = BOOMER_AMG if HAS_HYPRE else GAMG
MESH_AMG = _BOOMER_AMG_FOR_MESHES if HAS_HYPRE else GAMG
MULTIGRID: Options = {**KRYLOV, **AMG}

# These come near the inverse, so a preconditioned residual is about the error, to which tolerances refer.
_NEAR_INVERSES = {"gamg", "hypre", "lu", "cholesky"}
_ROUGH = 0.08  # the error of a rough solve: three cycles as a rule. With two, Gauss-Newton goes astray.
_SOLVED = 1e-6  # the most residual of a solve without a tolerance: ε times a condition of 1e10
# PETSc's codes for what is not supported or not known, and for a wrong value. All ranks meet those alike.
_BAD_OPTION = {56, 62, 63, 73, 75, 86, 92}
_OUT_OF_MEMORY = 55

_prefixes = (f"mreit{number}_" for number in itertools.count())


def assemble(form: fem.Form, matrix: PETSc.Mat | None = None, *, without_zeros: bool = False) -> PETSc.Mat:
    """Assemble a bilinear form, into `matrix` if there is one. Collective."""
    if matrix is None:
        # DOLFINx would put it on the mesh's communicator, which PETSc could then never release.
        pattern = fem.create_sparsity_pattern(form)
        pattern.finalize()
        trim_heap()  # The pattern's rows took more than the matrix will.
        matrix = dolfinx.cpp.la.petsc.create_matrix(lasting(form.mesh.comm), pattern)
        del pattern
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, without_zeros)
    matrix.zeroEntries()
    fem.petsc.assemble_matrix(matrix, form)
    matrix.assemble()
    return matrix


def from_entries(
    comm: Any, entries: sparse.coo_array, rows: np.ndarray, columns: np.ndarray, owned: tuple[int, int]
) -> PETSc.Mat:
    """The sum of the ranks' `entries`, whose indices `rows` and `columns` make global. Collective."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(owned[0], None), (owned[1], None)])
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(
        rows[entries.row].astype(PETSc.IntType), columns[entries.col].astype(PETSc.IntType)
    )
    matrix.setValuesCOO(entries.data)
    return matrix


def without_pattern(matrix: PETSc.Mat) -> PETSc.Mat:
    """One from `from_entries`, without what PETSc keeps for renewing it, which is more than its size."""
    lean = PETSc.Mat().createAIJ(matrix.getSizes(), csr=matrix.getValuesCSR(), comm=matrix.comm)
    matrix.destroy()
    return lean


def multiply(matrix: PETSc.Mat, values: np.ndarray, *, transpose: bool = False) -> np.ndarray:
    """The owned rows of matrix · values. Ghost values are ignored. Collective."""
    x, y = matrix.createVecs()[:: -1 if transpose else 1]
    x.array[:] = values[: x.getLocalSize()]
    (matrix.multTranspose if transpose else matrix.mult)(x, y)
    product = y.array.copy()
    x.destroy()
    y.destroy()
    return product


class LinearSolver:
    """Solves A x = b for the x that is zero where `fixed`. All methods are collective.

    `options` are PETSc's, without the dash, laid over `defaults`. Naming a `pc_type` drops the defaults.
    """

    _exact = True  # False for one that only preconditions
    _rate: float | None = None  # by which each iteration of the last solve lowered its error

    def __init__(
        self, comm: Any, fixed: np.ndarray, defaults: Options, options: Options | None = None
    ) -> None:
        self.fixed = np.flatnonzero(fixed).astype(PETSc.IntType)
        self._given = {key.lstrip("-"): value for key, value in (options or {}).items()}
        if names_solver(options):
            defaults = KRYLOV
        elif self._given.get("ksp_type", "preonly") != "preonly":
            defaults = {**KRYLOV, **defaults}
        self._options = {**defaults, **self._given}
        self._matrix: Any = None
        PETSc.garbage_cleanup(comm)  # In parallel, dropped solvers keep their communicators until asked.
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(next(_prefixes))

    def set_accuracy(self, relative: float, absolute: float) -> None:
        """That of an iterative solve, unless the options give one."""
        if "ksp_rtol" not in self._given and self._measures_error:
            self.ksp.setTolerances(rtol=relative, atol=absolute)

    @property
    def _measures_error(self) -> bool:
        """Whether the norm that ends the iteration is about that of the error. If not, KRYLOV's holds."""
        named = self._given.get("pc_type")
        tuned = any(key != "pc_type" and not key.startswith("ksp_") for key in self._given)
        preconditioned = self.ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED
        return not self._given or (preconditioned and not tuned and named in {None, *_NEAR_INVERSES})

    def set_matrix(self, matrix: PETSc.Mat, added: PETSc.Mat | None = None) -> "LinearSolver":
        """Copy `matrix`, plus a few entries that are `added` within its pattern.

        Later ones must have the same pattern, so that the analysis is reused.
        """
        first = self._matrix is None
        if first:
            self._matrix = matrix.copy()
            self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            self._x, self._b = matrix.createVecs()
        else:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        # The diagonal keeps the matrix's scale, which matters to multigrid.
        self._matrix.getDiagonal(self._b)
        scale = self._b.norm(PETSc.NormType.N1) / self._b.getSize()
        if added is not None:
            self._matrix.axpy(1, added, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self._matrix.zeroRowsColumns(self.fixed + self._matrix.getOwnershipRange()[0], diag=scale)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.ksp.setOperators(self._matrix)
        self._adapt(matrix, self._matrix, added)
        if first:
            self._set_up()
        return self

    def solve(self, load: np.ndarray) -> np.ndarray:
        """The owned values of x, from those of b."""
        b = self._b.array
        b[:] = load
        b[self.fixed] = 0
        self._b.stateIncrease()
        self._start()
        self.ksp.solve(self._b, self._x)
        if (code := self.ksp.getConvergedReason()) < 0:
            reason = next(name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == code)
            raise ConvergenceError(
                f"A linear solve ({self.ksp.getType()} with {self.ksp.getPC().getType()}) failed: {reason}. "
                "Check the mesh for loose parts and flat cells, and any PETSc options given."
            )
        if code == PETSc.KSP.ConvergedReason.CONVERGED_ITS and self._given and self._exact:
            self._verify()
        if code == PETSc.KSP.ConvergedReason.CONVERGED_RTOL and self.ksp.its > 1:
            self._rate = self.ksp.rtol ** (1 / self.ksp.its)
        x = self._x.array_r.copy()
        x[self.fixed] = 0
        return x

    def solve_roughly(self, load: np.ndarray) -> np.ndarray:
        """As `solve`, to about a tenth, by a polynomial that suits the rate of the last solve.

        Chebyshev's iteration is linear in the load. The errors of conjugate gradients are not, and would
        not cancel in the sums of an outer iteration.
        """
        if self._given or self._rate is None:
            return self.solve(load)
        residual, preconditioned, step = self._b, self._x, self._x.duplicate()
        residual.array[:] = load
        residual.array[self.fixed] = 0
        # Multigrid leaves eigenvalues up to 1, and the rate tells how far down they go.
        low, x, damping = ((1 - self._rate) / (1 + self._rate)) ** 2, np.zeros(len(load)), 0.0
        centre, radius = (1 + low) / 2, (1 - low) / 2
        for count in range(int(np.ceil(np.log(_ROUGH) / np.log(self._rate)))):
            if count:
                self._matrix.mult(step, preconditioned)
                residual.axpy(-1, preconditioned)
            self.ksp.getPC().apply(residual, preconditioned)
            last, damping = damping, 1 / (2 * centre / radius - damping) if count else radius / centre
            step.axpby(2 * damping / radius if count else 1 / centre, damping * last, preconditioned)
            x += step.array_r
        step.destroy()
        x[self.fixed] = 0
        return x

    def _verify(self) -> None:
        """Options such as ksp_type=preonly make PETSc call any answer converged."""
        residual = multiply(self._matrix, self._x.array_r) - self._b.array_r
        size, load = np.sqrt(total(self.ksp.comm.tompi4py(), residual @ residual)), self._b.norm()
        if not size <= max(_SOLVED, float(self._given.get("ksp_rtol", 0))) * load:
            raise ConvergenceError(
                f"With the PETSc options {self._given}, a linear solve left a residual of {size / load:.1e} "
                "times its load. Give a ksp_type that iterates to a tolerance, or a direct pc_type."
            )

    def _start(self) -> None:
        """For an iteration that does not start from 0."""

    def _adapt(self, free: PETSc.Mat, constrained: PETSc.Mat, added: PETSc.Mat | None) -> None:
        """For a preconditioner that needs more than the matrix, before and after its nodes are fixed."""

    def _set_up(self) -> None:
        prefix = self.ksp.getOptionsPrefix()
        database = PETSc.Options(prefix)
        for key, value in self._options.items():
            database[key] = value
        try:
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
            if unused := [key for key in self._given if not PETSc.Options().used(prefix + key)]:
                warn(f"PETSc did not use the options {unused}; check their spelling.")
        except PETSc.Error as error:
            if error.ierr == _OUT_OF_MEMORY:
                raise MemoryError("PETSc could not set up a linear solver") from error
            if not self._given or error.ierr not in _BAD_OPTION:
                raise  # It may be this rank's alone, so nothing may take it for one that all have.
            detail = str(error).strip().splitlines()[-1]
            raise InputError(f"PETSc rejects the options {self._given}: {detail}") from error
        finally:
            for key in self._options:
                del database[key]


def repeated_solver(comm: Any, fixed: np.ndarray, options: Options | None) -> LinearSolver:
    """A direct solver for many right-hand sides. The matrix may be indefinite, if it needs no pivoting."""
    if comm.size > 1:
        defaults = DIRECT if HAS_MUMPS else _REDUNDANT
    else:
        defaults = DIRECT if HAS_MUMPS and len(fixed) >= _LARGEST_REPEATED else REPEATED
    return LinearSolver(comm, fixed, defaults, options)


def names_solver(options: Options | None) -> bool:
    """Whether they choose a preconditioner, and do not only tune ours."""
    return "pc_type" in {key.lstrip("-") for key in options or {}}


def elliptic_solver(
    nodes: Unknowns, fixed: np.ndarray, options: Options | None, *, repeated: bool = False
) -> LinearSolver:
    """A solver for nodal unknowns: direct on a plane if there is MUMPS, or else multigrid.

    A plane's may be made for `repeated` solves, which PETSc's own factors serve too.
    """
    plane, fixed = is_plane(nodes), fixed[: nodes.owned]
    if plane and repeated:
        return repeated_solver(nodes.comm, fixed, options)
    return LinearSolver(nodes.comm, fixed, DIRECT if plane and HAS_MUMPS else MULTIGRID, options)


def is_plane(nodes: Unknowns) -> bool:
    return isinstance(nodes, Space) and nodes.dim == 2
