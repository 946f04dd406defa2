from unittest.mock import Mock

import numpy as np
import pytest
from bodies import COMM, largest, square
from scipy import sparse

from mreit_fenicsx import ConvergenceError, InputError
from mreit_fenicsx.backend import drifting, linear
from mreit_fenicsx.backend.fenicsx import PETSc, ufl
from mreit_fenicsx.backend.jit import compile_form
from mreit_fenicsx.backend.multigrid import Hierarchy
from mreit_fenicsx.backend.parallel import share_of

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("kind", ["repeated", "elliptic"])
def test_solvers_need_no_mumps(kind, monkeypatch):
    monkeypatch.setattr(linear, "HAS_MUMPS", False)
    monkeypatch.setattr(linear, "_LARGEST_REPEATED", 0)
    monkeypatch.setitem(linear.DIRECT, "pc_factor_mat_solver_type", "absent")
    space = square(12).space
    u, v = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
    matrix = linear.assemble(compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx))
    x, y, _ = space.points[: space.owned].T
    fixed, exact = x == 0, x * np.cos(3 * y)
    if kind == "repeated":
        solver = linear.repeated_solver(space.comm, fixed, None)
    else:
        solver = linear.elliptic_solver(space, fixed, None)
    for _ in range(2):  # A new matrix must renew the factors.
        assert largest(solver.set_matrix(matrix).solve(linear.multiply(matrix, exact)) - exact) < 1e-8
        matrix.scale(3)


def test_a_drifting_solver_starts_from_its_last_solution_and_is_right_after_any_jump(monkeypatch):
    monkeypatch.setattr(drifting, "_LARGEST_DIRECT", 0)
    space = square(24).space
    u, v, sigma = ufl.TrialFunction(space.V), ufl.TestFunction(space.V), space.function()
    form = compile_form(sigma * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    x, y, _ = space.points.T
    solver, matrix, steps = drifting.drifting_solver(space, x == 0, None), None, []
    for contrast, size, wave in [(0, 1, 3), (0.1, 1, 3.00001), (4, 1e-12, 7), (4, 0, 1), (-4, 1e9, 2)]:
        sigma.x.array[:] = np.exp(contrast * y)
        matrix, exact = linear.assemble(form, matrix), (size * x * np.cos(wave * y))[: space.owned]
        found = solver.set_matrix(matrix).solve(linear.multiply(matrix, exact))
        assert largest(found - exact) <= 1e-8 * size
        steps.append(solver.ksp.its)
    assert 0 < steps[1] < steps[0]


@pytest.mark.skipif(not linear.HAS_HYPRE, reason="PETSc has no hypre")
def test_hypre_stays_definite_where_flat_cells_join_two_ranks():
    """A flat cell adds a large v vᵀ on its four corners. Here two of them lie in each half of a chain."""
    size, rng = 400, np.random.default_rng(0)
    corners = np.hstack([half + rng.permutation(200)[:40].reshape(20, 2) for half in (0, 200)])
    flat = sparse.csr_array((np.tile([1.0, -1, 1, -1], 20), corners.ravel(), range(0, 81, 4)), (20, size))
    whole = sparse.diags_array([-1, 2.01, -1], offsets=[-1, 0, 1], shape=(size, size)) + 30 * flat.T @ flat
    own, numbers = np.arange(size)[share_of(COMM, size)], np.arange(size)
    matrix = linear.from_entries(COMM, whole.tocsr()[own].tocoo(), own, numbers, (len(own),) * 2)
    solver = linear.LinearSolver(COMM, np.zeros(len(own), bool), {**linear.KRYLOV, **linear.MESH_AMG})
    exact = rng.normal(size=size)
    assert largest(solver.set_matrix(matrix).solve((whole @ exact)[own]) - exact[own]) < 1e-6


def stiff_problem():
    """A matrix in small units, as a body's is in siemens, with its fixed nodes and a solution."""
    space = square(12).space
    u, v = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
    matrix = linear.assemble(compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx))
    matrix.scale(1e-4)
    x, y, _ = space.points[: space.owned].T
    return space.comm, matrix, x == 0, x * np.cos(3 * y)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pc_type": "none"},
        {"pc_type": "jacobi"},
        {"pc_type": "gamg"},
        {"ksp_type": "fgmres"},
        {"ksp_norm_type": "unpreconditioned"},
        {"ksp_norm_type": "natural"},
    ],
    ids=str,
)
def test_an_accuracy_is_that_of_the_solution_under_any_options(options):
    comm, matrix, fixed, exact = stiff_problem()
    solver = linear.LinearSolver(comm, fixed, linear.MULTIGRID, options).set_matrix(matrix)
    size = np.sqrt(comm.allreduce(exact @ exact))
    solver.set_accuracy(1e-5, 1e-5 * size)
    error = solver.solve(linear.multiply(matrix, exact)) - exact
    assert np.sqrt(comm.allreduce(error @ error)) < 3e-5 * size


@pytest.mark.parametrize(
    "options",
    [{"ksp_type": "preonly"}, {"ksp_type": "richardson", "ksp_norm_type": "none", "ksp_max_it": 2}],
    ids=str,
)
def test_a_solve_that_no_tolerance_ends_is_checked(options):
    comm, matrix, fixed, exact = stiff_problem()
    solver = linear.LinearSolver(comm, fixed, linear.MULTIGRID, options).set_matrix(matrix)
    with pytest.raises(ConvergenceError, match="left a residual"):
        solver.solve(linear.multiply(matrix, exact))


@pytest.mark.parametrize(
    ("code", "options", "expected"),
    [
        (55, {"ksp_type": "cg"}, MemoryError),
        (76, {"ksp_type": "cg"}, PETSc.Error),
        (56, None, PETSc.Error),
        (56, {"ksp_type": "cg"}, InputError),
    ],
)
def test_a_failed_set_up_is_a_bad_option_only_if_it_can_be(code, options, expected):
    _, matrix, fixed, _ = stiff_problem()
    solver = Hierarchy(matrix).cycle(fixed, options, iterated=True)
    solver.ksp = Mock(wraps=solver.ksp, **{"setUp.side_effect": PETSc.Error(code)})
    with pytest.raises(expected):
        solver.set_matrix(matrix)
