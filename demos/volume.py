# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # A volume with pad electrodes
#
# Between pads the current spreads in all three directions, so the forward problem
# $\nabla\cdot(\sigma\nabla u) = 0$ is solved on tetrahedra. With the Laplacian in three dimensions,
#
# $$\nabla^2 B_z = \mu_0 (\partial_x\sigma\,\partial_y u - \partial_y\sigma\,\partial_x u)$$
#
# still holds. It has no $\partial_z\sigma$, so two injections give the in-plane gradient $\mathcal V$ of
# $\ln\sigma$, and each slice has a Poisson problem of its own:
#
# $$(\partial_x^2 + \partial_y^2)\ln\sigma = \partial_x\mathcal V_x + \partial_y\mathcal V_y,
# \qquad \sigma = \sigma_b \text{ on the rim}.$$
#
# The field of the leads is harmonic inside the body, so the Laplacian removes it.

# %%

from mreit_fenicsx import reconstruct, simulate

import numpy as np
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
PIXELS = 64

# %% [markdown]
# ## The scan
#
# It is simulated, by finite volumes and the Biot-Savart law. A tank of 0.6 S/m holds a ball of 1.2 S/m and
# a tilted rod of 0.3 S/m. A scan with no `thickness` is a volume.

# %%
simulation = simulate("tank", pixels=PIXELS, current=20e-3)
scan, truth = simulation.scan, simulation.truth
scan

# %% [markdown]
# ## The conductivity
#
# The error is relative, in $L^2$. `blank` is that of an image that shows the background alone.

# %%
result = reconstruct(scan)
error, blank = (
    np.linalg.norm((image - truth)[scan.mask]) / np.linalg.norm(truth[scan.mask])
    for image in (result.conductivity, scan.background)
)
if ROOT:
    print(f"conductivity: error {error:.4f}, blank {blank:.4f}")
result

# %%
result.plot()

# %% [markdown]
# `plot(slice=k)` draws one slice large. `explore` scrolls through all of them, across any axis.

# %%
result.explore()

# %% [markdown]
# ## In PyVista
#
# `to_pyvista` gives the images as cell data, with lengths in mm. A threshold halfway between the two
# conductivities cuts out the ball, which has a radius of 14 mm and its centre at (−17, 13, 3) mm.
# With a display, `ball.plot()` shows it. `result.save(folder)` writes files for ParaView.

# %%
volume = result.to_pyvista()
ball = volume.threshold(0.9, scalars="conductivity_S_per_m").extract_largest()
radius = np.cbrt(3 * ball.volume / (4 * np.pi))
centre = ball.cell_centers().points.mean(axis=0)
if ROOT:
    print("ball: radius {:.1f}, x {:.1f}, y {:.1f}, z {:.1f} mm".format(radius, *centre))

# %% [markdown]
# All 20 mA of the first injection must cross the plane $x = 0$, which lies between its pads.

# %%
section = volume.slice("x", origin=(1e-3, 0, 0)).integrate_data()
current = 1e-3 * section["current_density_1_A_per_m2"][0, 0]  # A/m² times mm², in mA
if ROOT:
    print(f"through the middle: current {current:.2f} mA")

# %% [markdown]
# Next: [A head](head.ipynb), or back to [the contents](00_start_here.ipynb).
