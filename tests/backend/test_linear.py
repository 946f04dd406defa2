import numpy as np
import pytest
from bodies import largest, square

from mreit_fenicsx.backend import linear
from mreit_fenicsx.backend.fenicsx import ufl
from mreit_fenicsx.backend.jit import compile_form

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
