"""Small bodies and data for the solver tests. The data come from quadratic elements."""

import numpy as np

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI, dolfinx, fem, ufl

COMM = MPI.COMM_WORLD


def side(mesh, axis, value, centre=0.5, half_width=1.0):
    def on_electrode(x):
        return np.isclose(x[axis], value) & (np.abs(x[1 - axis] - centre) < half_width + 1e-9)

    return dolfinx.mesh.locate_entities_boundary(mesh, mesh.topology.dim - 1, on_electrode)


def square(cells=16, current=1.0, half_width=0.25, injections=2, warp=False):
    mesh = dolfinx.mesh.create_unit_square(COMM, cells, cells)
    drives = [
        mreit.Drive(side(mesh, a, 0, 0.5, half_width), side(mesh, a, 1, 0.5, half_width), current)
        for a in (0, 1)
    ]
    drives.append(mreit.Drive(side(mesh, 0, 0, 0, 0.25), side(mesh, 1, 1, 1, 0.25), current))
    if warp:
        x = mesh.geometry.x
        x[:, :2] += 0.04 * np.sin(2 * np.pi * x[:, :2]) * np.cos(5 * x[:, 1::-1])
    return mreit.Body(mesh, drives[:injections])


def function(space, values):
    result = fem.Function(space)
    result.interpolate(values)
    return result


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def seminorm(u):
    return np.sqrt(integral(ufl.inner(ufl.grad(u), ufl.grad(u)) * ufl.dx))


def largest(values):
    return COMM.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def rate(errors):
    """The order in h, for errors on meshes that halve it."""
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


def bump(x, height=0.6):
    return np.exp(height * np.maximum(1 - ((x[0] - 0.45) ** 2 + (x[1] - 0.55) ** 2) / 0.35**2, 0) ** 3)


def rough(seed, contrast=4.0):
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 12, (6, 3)), rng.uniform(0, 7, (6, 1))
    return lambda x: contrast ** (np.tanh(np.sin(waves @ x + phases).sum(axis=0)) / 2)


def bump_problem(body, height=0.6, **options):
    """∇²Bz = ∇σ × ∇u for μ₀ = 1, with u in P2."""
    mesh = body.mesh
    P2, DG0 = fem.functionspace(mesh, ("Lagrange", 2)), fem.functionspace(mesh, ("DG", 0))
    sigma, v = function(P2, lambda x: bump(x, height)), ufl.TestFunction(P2)
    laplacians = []
    for drive in body.drives:
        ends = [
            fem.dirichletbc(value, fem.locate_dofs_topological(P2, 1, facets), P2)
            for value, facets in ((1.0, drive.source), (0.0, drive.sink))
        ]
        u = fem.petsc.LinearProblem(
            sigma * ufl.inner(ufl.grad(ufl.TrialFunction(P2)), ufl.grad(v)) * ufl.dx,
            fem.Constant(mesh, 0.0) * v * ufl.dx,
            bcs=ends,
            petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
            petsc_options_prefix="bump_",
        ).solve()
        if drive.current is not None:
            u.x.array[:] *= drive.current / integral(sigma * ufl.inner(ufl.grad(u), ufl.grad(u)) * ufl.dx)
        cross = sigma.dx(0) * u.dx(1) - sigma.dx(1) * u.dx(0)
        laplacians.append(function(DG0, fem.Expression(cross, DG0.element.interpolation_points)))
    return mreit.Problem(body, laplacians, mu0=1.0, **options)


def tags(body, label):
    cells = np.arange(body.mesh.topology.index_map(2).size_local, dtype=np.int32)
    values = label(dolfinx.mesh.compute_midpoints(body.mesh, 2, cells).T).astype(np.int32)
    return dolfinx.mesh.meshtags(body.mesh, 2, cells, values)
