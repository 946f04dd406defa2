# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # A head: tissue conductivities from three slices at 1 mA
#
# In people the current is 1 mA, and $B_z$ of about 1 nT is measured in the brain alone, on a few separate
# slices. That is too little for an image of $\sigma$, but enough for one value in each tissue of a
# segmented head, $\sigma = \sum_q \sigma_q \chi_q$. The model solves $\nabla\cdot(\sigma\nabla u) = 0$ in the
# whole head, and adds the field of the tracked leads to that of the current $J = -\sigma\nabla u$:
#
# $$B_z(r) = \frac{\mu_0}{4\pi} \int_\Omega \frac{\big(J(r') \times (r - r')\big)_z}{|r - r'|^3}\,dr'
# + B_z^\text{leads}(r).$$

# %%

from mreit_fenicsx import Grid, Phantom, build_bz_model, fit_regions, simulate

import numpy as np
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
VOXEL, PIXELS = 4e-3, 96
NAMES = {1: "scalp", 2: "skull", 3: "CSF", 4: "grey matter", 5: "white matter"}
TRUTH = {1: 0.33, 2: 0.012, 3: 1.65, 4: 0.3, 5: 0.15}  # S/m

# %% [markdown]
# ## The scan
#
# The head is a label image of five nested ellipsoids. Its layers are thicker than real ones, so that large
# voxels leave no hole in the skull. The scan is simulated from these very labels, by finite volumes on a
# finer grid, so the segmentation has no error. It has 0.1 nT of noise and a stray field, and its leads are
# about 1 mm off. The conductivity of CSF is given, since $B_z$ does not tell the scale of $\sigma$.

# %%
grid = Grid.centred(tuple(round(side / VOXEL) for side in (0.176, 0.208, 0.176)), (VOXEL,) * 3)
layers = [np.array([84, 100, 84]) - depth for depth in (0, 12, 24, 34, 48)]  # semi-axes in mm
labels = sum(np.linalg.norm(1e3 * grid.centres() / axes, axis=-1) < 1 for axes in layers)
phantom = Phantom.from_labels(labels, grid, TRUTH, signal=[3, 4, 5], reference=3)
scan = simulate(phantom, pixels=PIXELS).scan
scan

# %% [markdown]
# ## The fit
#
# ± is one standard uncertainty. It counts the noise, the leads, the stray field, the discretisation and the
# labels' resolution, and `budget` holds its parts. A real scan would add the errors of its geometry. These
# labels are the very body, so `voxels=True` keeps their staircase, where a smooth mesh is the default.

# %%
result = fit_regions(scan, voxels=True)
if ROOT:
    for label, found, bar in zip(result.labels, result.conductivity, result.error_bars, strict=True):
        print(f"{NAMES[label]}: true {TRUTH[label]}, found {found:.4f} ± {bar:.4f} S/m")
result

# %% [markdown]
# A good model leaves a residual that looks like noise. `result.save(folder)` writes this figure, the table,
# and the current density and electric field in the whole head.

# %%
result.plot()

# %% [markdown]
# ## Bz online
#
# $B_z$ is affine in the $\sigma_q$ and in the coefficients of a small basis, so a reduced model gives it with
# NumPy alone. `result.model` is the one that was fitted, and holds near the answer. Here it shows what the
# data see of each tissue: the change in $B_z$, less a constant, when that tissue conducts 10% better.

# %%
model = result.model
fitted = model.bz(model.solve(result.conductivity))
for q, label in enumerate(model.labels):
    sigma = result.conductivity.copy()
    sigma[q] *= 1.1
    change = (model.bz(model.solve(sigma)) - fitted).std(axis=1).mean()
    if ROOT:
        print(f"10% more in {NAMES[label]}: change {1e12 * change:.1f} pT")

# %% [markdown]
# `build_bz_model` covers a range of your choice, and needs no fit. A skull that conducts four times better
# lets more current into the brain, and needs a lower voltage.

# %%
bounds = {label: (0.8 * value, 1.25 * value) for label, value in TRUTH.items()} | {2: (0.005, 0.05)}
wide = build_bz_model(scan, bounds, voxels=True)
usual, leaky = (wide.solve(TRUTH | {2: skull}) for skull in (0.012, 0.048))
change = (wide.bz(leaky) - wide.bz(usual)).std(axis=1).mean()
ratio = leaky.voltages[0] / usual.voltages[0]
if ROOT:
    print(f"leaky skull: change {1e12 * change:.0f} pT, voltage ratio {ratio:.3f}")
wide

# %% [markdown]
# Next: [From a plan to a study](plan_and_study.ipynb), or back to [the contents](00_start_here.ipynb).
