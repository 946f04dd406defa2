# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # The forward problem on a Gmsh mesh
#
# A current $I$ enters a body $\Omega$ at the electrode $E^+$ and leaves at $E^-$. In the shunt model the
# potential is constant on each electrode, and no current crosses the rest of the boundary:
#
# $$\nabla\cdot(\sigma\nabla u) = 0 \text{ in } \Omega, \qquad u|_{E^+} = U, \quad u|_{E^-} = 0, \qquad
# \int_{E^+} \sigma\,\partial_n u = I, \qquad \sigma\,\partial_n u = 0 \text{ elsewhere}.$$
#
# `ShuntModel` finds the P1 function that is 1 on $E^+$ and 0 on $E^-$, and for which
#
# $$\int_\Omega \sigma\,\nabla u\cdot\nabla v = 0 \quad\text{for all } v \text{ that vanish on } E^\pm.$$
#
# It then scales $u$ by the voltage $U$ that drives the current $I$.

# %%
from pathlib import Path

# This comes first: with the binary wheel, it loads the MPI library that DOLFINx needs.
from mreit_fenicsx import Body, Drive, ShuntModel

import gmsh
import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.io.gmsh import model_to_mesh
from mpi4py import MPI
from scipy.special import ellipk

comm = MPI.COMM_WORLD
MESHES = Path("meshes" if Path("meshes").is_dir() else "../meshes")  # from the checkout, or from demos/
SIZE_FACTORS = (1, 0.5, 0.25)
RADIUS, WIDTH = 58e-3, 16e-3  # of the disc and its electrodes, as in disc.geo
CURRENT = 10e-3 / 40e-3  # a plane body takes A per metre of thickness: 10 mA over 40 mm

# %% [markdown]
# ## The body
#
# `disc.geo` names its four electrodes. A `Drive` takes the facets of two of them, and a current.


# %%
def disc(size_factor):
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(MESHES / "disc.geo"))
    if comm.rank == 0:
        gmsh.option.setNumber("Mesh.MeshSizeFactor", size_factor)
        gmsh.model.mesh.generate(2)
    data = model_to_mesh(gmsh.model, comm, rank=0, gdim=2)
    gmsh.finalize()
    data.mesh.geometry.x[:] *= 1e-3  # the file is in mm

    def electrode(name):
        return data.facet_tags.find(data.physical_groups[name].tag)

    pairs = [("Left", "Right"), ("Bottom", "Top")]
    return Body(data.mesh, [Drive(electrode(source), electrode(sink), CURRENT) for source, sink in pairs])


# %% [markdown]
# ## Against an exact voltage
#
# A conformal map takes the disc to a rectangle with the electrodes as two of its sides. If each electrode
# spans the angle $2\alpha$ and $\sigma$ is constant, then
#
# $$U = \frac{I}{\sigma}\,\frac{K(\sqrt{1 - k^2})}{2K(k)}, \qquad k = \tan^2\frac\alpha2,$$
#
# with the complete elliptic integral $K$. The current density is singular at the ends of an electrode,
# so the voltage converges at first order: halving the cells' size halves its error.

# %%
BACKGROUND = 0.6  # S/m
k = np.tan(np.arcsin(WIDTH / (4 * RADIUS))) ** 2
exact = CURRENT / BACKGROUND * ellipk(1 - k**2) / (2 * ellipk(k**2))
if comm.rank == 0:
    print(f"conformal map: voltage {exact:.5f} V")

errors = []
for size_factor in SIZE_FACTORS:
    body = disc(size_factor)
    sigma, model = fem.Function(body.V), ShuntModel(body)
    sigma.x.array[:] = BACKGROUND
    model.solve(sigma)
    errors.append(1 - model.voltages.mean() / exact)
    if comm.rank == 0:
        print(
            f"cells of {2 * size_factor:g} mm: voltage {model.voltages.mean():.5f} V, error {errors[-1]:.4f}"
        )


# %% [markdown]
# ## With an inclusion
#
# A good conductor draws the current in and lowers the voltage. The heat $\int\sigma|\nabla u|^2$ must
# equal the power $UI$ that the electrodes deliver.

# %%
homogeneous = model.voltages
sigma.interpolate(lambda x: np.where(np.hypot(x[0] + 0.02, x[1] - 0.012) < 0.018, 3.0, BACKGROUND))
potentials = model.solve(sigma)

for number, (u, voltage) in enumerate(zip(potentials, model.voltages, strict=True), 1):
    heat = comm.allreduce(fem.assemble_scalar(fem.form(sigma * ufl.grad(u) ** 2 * ufl.dx)))
    if comm.rank == 0:
        print(f"injection {number}: voltage {voltage:.5f} V, heat {heat:.5f} W/m")

# %%
nodes = np.column_stack(
    [1e3 * body.V.tabulate_dof_coordinates()[:, :2], *(f.x.array for f in (sigma, *potentials))]
)
pieces = comm.gather(nodes[: body.V.dofmap.index_map.size_local])
if comm.rank == 0:
    x, y, conductivity, *fields = np.vstack(pieces).T
    figure, row = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for number, (axes, u) in enumerate(zip(row, fields, strict=True), 1):
        figure.colorbar(axes.tricontourf(x, y, u, 24, cmap="coolwarm"), label="u (V)")
        axes.tricontour(x, y, conductivity, [1.8], colors="k", linewidths=1)
        axes.set(title=f"injection {number}", xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/forward-problem.png")

# %% [markdown]
# Next: [Your own mesh](own_mesh.ipynb), or back to [the contents](00_start_here.ipynb).
