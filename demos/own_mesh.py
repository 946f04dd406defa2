# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Your own mesh, tags and functions
#
# The solvers need no images: they take DOLFINx objects. Every method starts from $B_z$ at the nodes of your
# mesh. `fit` fits it. `fast`, `harmonic_bz` and `rbz` derive $\nabla^2 B_z$ from it, and denoise that.
#
# In a plane body $B_z/\mu_0$ is the stream function of the current, $\mu_0 J = (\partial_y B_z,
# -\partial_x B_z)$. It is constant along each insulated side, differs by $\mu_0 I$ between the two, and has
#
# $$\int_\Omega \sigma^{-1}\,\nabla B_z\cdot\nabla v = 0$$
#
# for all $v$ that vanish on those sides. Hence $\nabla^2 B_z = \nabla\ln\sigma\cdot\nabla B_z$.
#
# We simulate $B_z$ from this form with P2 elements on a finer mesh, and find $\sigma$ with P1 elements.

# %%
from pathlib import Path

# This comes first: with the binary wheel, it loads the MPI library that DOLFINx needs.
from mreit_fenicsx import Body, Drive, Problem, Samples, fast, fit

import gmsh
import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from dolfinx.io.gmsh import model_to_mesh
from mpi4py import MPI
from scipy.constants import mu_0

comm = MPI.COMM_WORLD
WIDTH, HEIGHT = 0.12, 0.08  # m
CELL_SIZE = 1e-3  # m
CURRENT = 10e-3 / 40e-3  # a plane body takes A per metre of thickness: 10 mA over 40 mm
BACKGROUND, NOISE = 0.5, 0.5e-9  # S/m, T

# %% [markdown]
# ## The mesh and its tags
#
# The body is a rectangle, and each of its sides is an electrode. Its triangles are irregular, and twice as
# large on the right as on the left.

# %%
BOTTOM, RIGHT, TOP, LEFT = 1, 2, 3, 4  # as Gmsh numbers a rectangle's sides

gmsh.initialize(interruptible=False)
gmsh.option.setNumber("General.Terminal", 0)
if comm.rank == 0:
    rectangle = gmsh.model.occ.addRectangle(0, 0, 0, WIDTH, HEIGHT)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [rectangle])
    for side in (BOTTOM, RIGHT, TOP, LEFT):
        gmsh.model.addPhysicalGroup(1, [side], tag=side)
    gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: CELL_SIZE * (1 + x / WIDTH) / 1.5)
    gmsh.model.mesh.generate(2)
meshed = model_to_mesh(gmsh.model, comm, rank=0, gdim=2)
gmsh.finalize()

domain, tags = meshed.mesh, meshed.facet_tags
body = Body(
    domain,
    [Drive(tags.find(LEFT), tags.find(RIGHT), CURRENT), Drive(tags.find(BOTTOM), tags.find(TOP), CURRENT)],
)

# %% [markdown]
# ## Simulated Bz
#
# Your own measurements take the place of this section: one function in `body.V` for each injection. Ours have
# noise, and a stray field as strong as the body's own. The noise is drawn in the mesh's original numbering,
# so it is the same on any number of ranks.

# %%
fine = mesh.create_rectangle(
    comm, [[0, 0], [WIDTH, HEIGHT]], [round(1.5 * a / CELL_SIZE) for a in (WIDTH, HEIGHT)]
)
P2 = fem.functionspace(fine, ("Lagrange", 2))


def interpolated(source, space):
    function = fem.Function(space)
    function.interpolate(source)
    return function


def conductivity(x):
    def bump(x0, y0, radius):
        return np.maximum(1 - ((x[0] - x0) ** 2 + (x[1] - y0) ** 2) / radius**2, 0) ** 3

    return BACKGROUND * 2.5 ** bump(0.04, 0.045, 0.028) * 0.5 ** bump(0.085, 0.035, 0.025)


def simulated_bz(axis, length, step):
    """Bz rises by `step` from one insulated side to the other, `length` further along `axis`."""
    dofs = fem.locate_dofs_geometrical(P2, lambda x: np.isclose(x[axis], 0) | np.isclose(x[axis], length))
    b, v = ufl.TrialFunction(P2), ufl.TestFunction(P2)
    exact = LinearProblem(
        ufl.inner(ufl.grad(b), ufl.grad(v)) / interpolated(conductivity, P2) * ufl.dx,
        fem.Constant(fine, 0.0) * v * ufl.dx,
        bcs=[fem.dirichletbc(interpolated(lambda x: step * x[axis] / length, P2), dofs)],
        petsc_options_prefix="bz_",
        petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
    ).solve()
    bz, cells = fem.Function(body.V), np.arange(len(body.V.dofmap.list), dtype=np.int32)
    bz.interpolate_nonmatching(exact, cells, fem.create_interpolation_data(body.V, P2, cells, padding=1e-9))
    bz.x.array[:] += interpolated(lambda x: 3e-8 * np.exp(20 * x[0]) * np.cos(20 * x[1]), body.V).x.array
    return bz


clean = [simulated_bz(1, HEIGHT, mu_0 * CURRENT), simulated_bz(0, WIDTH, -mu_0 * CURRENT)]

rng = np.random.default_rng(0)
original = np.empty(len(domain.geometry.x), dtype=int)
original[body.V.dofmap.list] = domain.geometry.input_global_indices[domain.geometry.dofmaps[0]]
noisy = [bz.copy() for bz in clean]
for bz in noisy:
    bz.x.array[:] += rng.normal(0, NOISE, body.V.dofmap.index_map.size_global)[original]

# %% [markdown]
# ## From Bz to σ
#
# One problem serves all methods. State the noise: it sets how much they smooth, and 0 means none.
# Do not differentiate $B_z$ yourself, as the Laplacian of a P1 function is 0 in every cell.

# %%
problem = Problem(body, samples=Samples.at_nodes(body, noisy, NOISE), background=BACKGROUND)
noiseless = Problem(body, samples=Samples.at_nodes(body, clean, 0), background=BACKGROUND)
solutions = {"fast without noise": fast(noiseless), "fast": fast(problem), "fit": fit(problem)}

# %% [markdown]
# ## Against the truth
#
# The error is relative, in $L^2$. The misfit of `fit` is its residual over the noise of data and model
# together. It is at most about 1 if the model explains the data, and lower on a coarse mesh.


# %%
def norm(f):
    return np.sqrt(comm.allreduce(fem.assemble_scalar(fem.form(f**2 * ufl.dx))))


truth = interpolated(conductivity, body.V)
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
    figure, grid = plt.subplots(2, 2, figsize=(9, 5.6), sharex=True, sharey=True, layout="constrained")
    for axes, title, image in zip(grid.flat, panels, images, strict=True):
        drawn = axes.tripcolor(x, y, image, shading="gouraud", vmin=0.25, vmax=1.25)
        axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)", aspect="equal", xmargin=0, ymargin=0)
        axes.label_outer()
    figure.colorbar(drawn, ax=grid, label="σ (S/m)")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/own-mesh.png")

# %% [markdown]
# Next: [Offline and online](offline_online.ipynb), or back to [the contents](00_start_here.ipynb).
