# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Your own mesh, tags and functions
#
# The solvers need no images: they take DOLFINx objects. `fast` reads $\nabla^2 B_z$ as a DG0 function, and
# `fit` reads $B_z$ itself.
#
# In a plane body $B_z/\mu_0$ is the stream function of the current, $\mu_0 J = (\partial_y B_z,
# -\partial_x B_z)$. It is constant along each insulated side, differs by $\mu_0 I$ between the two, and has
#
# $$\int_\Omega \sigma^{-1}\,\nabla B_z\cdot\nabla v = 0 \quad\text{for all } v \text{ that vanish on those
# sides}, \qquad\text{hence}\qquad \nabla^2 B_z = \nabla\ln\sigma\cdot\nabla B_z.$$
#
# We simulate the data from this form with P2 elements, and reconstruct $\sigma$ with P1 elements.

# %%
from pathlib import Path

# This comes first: with the binary wheel, it loads the MPI library that DOLFINx needs.
from mreit_fenicsx import Body, Drive, Problem, Samples, fast, fit

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from scipy.constants import mu_0

comm = MPI.COMM_WORLD
WIDTH, HEIGHT = 0.12, 0.08  # m
CELLS = [120, 80]
CURRENT = 10e-3 / 40e-3  # a plane body takes A per metre of thickness: 10 mA over 40 mm
BACKGROUND, NOISE = 0.5, 0.5e-9  # S/m, T

# %% [markdown]
# ## The mesh and its tags
#
# The body is a rectangle, and each of its sides is an electrode.

# %%
domain = mesh.create_rectangle(comm, [[0, 0], [WIDTH, HEIGHT]], CELLS)
LEFT, RIGHT, BOTTOM, TOP = 1, 2, 3, 4

facets = mesh.locate_entities_boundary(domain, 1, lambda x: np.full(x.shape[1], True))
x, y, _ = mesh.compute_midpoints(domain, 1, facets).T
sides = np.select([np.isclose(x, 0), np.isclose(x, WIDTH), np.isclose(y, 0)], [LEFT, RIGHT, BOTTOM], TOP)
tags = mesh.meshtags(domain, 1, facets, sides.astype(np.int32))

body = Body(
    domain,
    [Drive(tags.find(LEFT), tags.find(RIGHT), CURRENT), Drive(tags.find(BOTTOM), tags.find(TOP), CURRENT)],
)

# %% [markdown]
# ## Simulated data

# %%
P2, DG0 = fem.functionspace(domain, ("Lagrange", 2)), fem.functionspace(domain, ("DG", 0))


def interpolated(source, space):
    function = fem.Function(space)
    function.interpolate(source)
    return function


def log_contrast(x):
    def bump(x0, y0, radius):
        return np.maximum(1 - ((x[0] - x0) ** 2 + (x[1] - y0) ** 2) / radius**2, 0) ** 3

    return np.log(2.5) * bump(0.04, 0.045, 0.028) + np.log(0.5) * bump(0.085, 0.035, 0.025)


def simulated_bz(insulated, boundary_values):
    dofs = fem.locate_dofs_topological(P2, 1, facets[np.isin(sides, insulated)])
    b, v = ufl.TrialFunction(P2), ufl.TestFunction(P2)
    return LinearProblem(
        ufl.exp(-m) * ufl.inner(ufl.grad(b), ufl.grad(v)) * ufl.dx,
        fem.Constant(domain, 0.0) * v * ufl.dx,
        bcs=[fem.dirichletbc(interpolated(boundary_values, P2), dofs)],
        petsc_options_prefix="bz_",
        petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
    ).solve()


m = interpolated(log_contrast, P2)
fields = [
    simulated_bz([BOTTOM, TOP], lambda x: mu_0 * CURRENT * x[1] / HEIGHT),
    simulated_bz([LEFT, RIGHT], lambda x: -mu_0 * CURRENT * x[0] / WIDTH),
]

# %% [markdown]
# ## `fast`, from the exact Laplacian

# %%
midpoint = DG0.element.interpolation_points
laplacians = [interpolated(fem.Expression(ufl.dot(ufl.grad(m), ufl.grad(b)), midpoint), DG0) for b in fields]
solutions = {"fast": fast(Problem(body, laplacians, background=BACKGROUND))}

# %% [markdown]
# ## `fit`, from noisy Bz with a stray field
#
# The noise is drawn in the mesh's original numbering, so it is the same on any number of ranks.

# %%
rng = np.random.default_rng(0)
original = np.empty(len(domain.geometry.x), dtype=int)
original[body.V.dofmap.list] = domain.geometry.input_global_indices[domain.geometry.dofmaps[0]]
stray = interpolated(lambda x: 1e-5 * (x[0] ** 2 - x[1] ** 2), body.V)

measured = [interpolated(b, body.V) for b in fields]
for b in measured:
    b.x.array[:] += stray.x.array + rng.normal(0, NOISE, body.V.dofmap.index_map.size_global)[original]
solutions["fit"] = fit(Problem(body, samples=Samples.at_nodes(body, measured, NOISE), background=BACKGROUND))

# %% [markdown]
# ## Against the truth
#
# The error is relative, in $L^2$. The misfit of `fit` is its residual over the noise of data and model
# together. It is at most about 1 if the model explains the data, and lower on a coarse mesh.


# %%
def norm(f):
    return np.sqrt(comm.allreduce(fem.assemble_scalar(fem.form(f**2 * ufl.dx))))


truth = interpolated(lambda x: BACKGROUND * np.exp(log_contrast(x)), body.V)
for method, solution in solutions.items():
    error = norm(solution.sigma - truth) / norm(truth)
    if comm.rank == 0:
        print(f"{method}: error {error:.4f}")

if comm.rank == 0:
    print(f"residual of fit: misfit {solutions['fit'].misfit:.3f}")

# %%
panels = {"truth (simulated)": truth} | {method: solution.sigma for method, solution in solutions.items()}
nodes = np.column_stack(
    [1e3 * body.V.tabulate_dof_coordinates()[:, :2], *(f.x.array for f in panels.values())]
)
pieces = comm.gather(nodes[: body.V.dofmap.index_map.size_local])
if comm.rank == 0:
    x, y, *images = np.vstack(pieces).T
    figure, row = plt.subplots(1, 3, figsize=(11, 2.8), layout="constrained")
    for axes, title, image in zip(row, panels, images, strict=True):
        drawn = axes.tripcolor(x, y, image, shading="gouraud", vmin=0.25, vmax=1.25)
        axes.set(title=title, xlabel="x (mm)", aspect="equal", xmargin=0, ymargin=0)
    figure.colorbar(drawn, ax=row, label="σ (S/m)")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/own-mesh.png")

# %% [markdown]
# Next: [Offline and online](offline_online.ipynb), or back to [the contents](00_start_here.ipynb).
