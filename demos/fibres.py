# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Fibres: conductivity tensors from diffusion tensors
#
# White matter and muscle conduct better along their fibres. Ions and water meet the same obstacles, so the
# conductivity tensor is taken to be
#
# $$C = \eta D, \qquad \nabla\cdot(\eta D\,\nabla u) = 0,$$
#
# with $D$ from a diffusion scan. Only the scalar $\eta$ is left for $B_z$ to determine.

# %%
from dataclasses import replace

from mreit_fenicsx import reconstruct, simulate

import numpy as np
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
PIXELS = 128
METHOD = "fit"

# %% [markdown]
# ## The scan
#
# It is simulated: a gel with three bundles, which conduct five times better along than across. $\eta$ is
# 0.5 S·s/mm³, and twice that in a lesion that diffusion does not show. For your own tensors, add
# `diffusion = { file = "tensor.nii.gz", convention = "mrtrix" }` to the case file, or give the `Scan` a
# `Diffusion(tensors, grid)`.

# %%
simulation = simulate("fibres", pixels=PIXELS)
scan, truth = simulation.scan, simulation.truth
scan

# %% [markdown]
# ## With the tensors
#
# `conductivity` is the mean eigenvalue of `tensor`. The bundles vanish from `eta`, and the lesion stays.

# %%
result = reconstruct(scan, METHOD)
lesion = np.linalg.norm(scan.grid.centres() - (-0.023, 0.03, 0), axis=-1) < 0.006
eta = result.eta / 1e9  # from S·s/m³
if ROOT:
    print(f"eta: lesion {eta[lesion].mean():.3f}, elsewhere {np.median(eta[scan.mask]):.3f}")
result

# %%
result.plot()

# %% [markdown]
# ## Without them
#
# An isotropic model must explain the bending of the current by contrast that is not there. The error is
# that of the mean conductivity, relative and in $L^2$. The false contrast also draws a warning.

# %%
isotropic = reconstruct(replace(scan, diffusion=None), "fast")
if ROOT:
    for name, found in {"with tensors": result, "isotropic": isotropic}.items():
        print(f"{name}: error {np.linalg.norm(found.conductivity - truth) / np.linalg.norm(truth):.3f}")

# %% [markdown]
# Next: [The forward problem](forward_problem.ipynb), or back to [the contents](00_start_here.ipynb).
