"""The paper's Algorithm 1 as one would first write it in DOLFINx: three LinearProblems."""

import time

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

SOLVERS = {
    "mumps": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    "gamg": {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-9},
}


def plain_harmonic_bz(problem, solver, tolerance=1e-6, max_iterations=100):
    """σ, the number of iterations and the seconds, for unit voltages, μ₀ = 1 and a background of 1."""
    start, mesh = time.perf_counter(), problem.body.mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    trial, test = ufl.TrialFunction(V), ufl.TestFunction(V)
    sigma, log_sigma = (
        fem.Function(V),
        np.zeros(V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts),
    )
    sigma.x.array[:] = 1

    def linear_problem(name, coefficient, load, values):
        bcs = [
            fem.dirichletbc(value, fem.locate_dofs_topological(V, 1, facets), V) for value, facets in values
        ]
        form = coefficient * ufl.inner(ufl.grad(trial), ufl.grad(test)) * ufl.dx
        options = SOLVERS[solver] | {"ksp_error_if_not_converged": True}
        return fem.petsc.LinearProblem(form, load, bcs=bcs, petsc_options=options, petsc_options_prefix=name)

    no_load = fem.Constant(mesh, 0.0) * test * ufl.dx
    forward = [
        linear_problem(f"u{j}_", sigma, no_load, [(1.0, drive.source), (0.0, drive.sink)])
        for j, drive in enumerate(problem.body.drives)
    ]
    A = ufl.as_matrix([[p.u.dx(1), -p.u.dx(0)] for p in forward])
    data = ufl.as_vector(problem.laplacians)
    field = ufl.conditional(ufl.gt(ufl.inner(data, data), 0), ufl.inv(sigma * A) * data, ufl.zero(2))
    rim = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    update = linear_problem("m_", 1, ufl.inner(field, ufl.grad(test)) * ufl.dx(degree=1), [(0.0, rim)])

    change, iterations = np.inf, 0
    while change >= tolerance and iterations < max_iterations:
        for p in forward:
            p.solve()
        updated = update.solve().x.array
        change = mesh.comm.allreduce(np.abs(updated - log_sigma).max(), MPI.MAX)
        log_sigma, iterations = updated.copy(), iterations + 1
        sigma.x.array[:] = np.exp(log_sigma)
    return sigma, iterations, time.perf_counter() - start
