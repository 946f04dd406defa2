# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # From MR images to conductivity
#
# A current that flows for the time $T_c$ turns the phase of an MR image by $\gamma T_c B_z$. The scanner
# takes one image with the current in each direction,
#
# $$M^\pm = |M|\,e^{i(\varphi \pm \gamma T_c B_z)}, \qquad\text{so that}\qquad
# B_z = \frac{\arg(M^+\overline{M^-})}{2\gamma T_c}$$
#
# is free of the scanner's own phase $\varphi$. The angle is known only up to whole turns, and must be
# unwrapped. The noise of $B_z$ is $1 / (\sqrt2\,\gamma T_c\,\mathrm{SNR})$.
#
# This demo takes those steps one at a time. `read_case` does the same for images in files.

# %%

from mreit_fenicsx import (
    Electrode,
    Grid,
    Injection,
    Scan,
    bz_from_images,
    inspect,
    mask_from_magnitude,
    reconstruct,
    simulate,
)

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
PIXELS = 128

# %% [markdown]
# ## Your data
#
# **This is the only cell to change.** As it stands, it simulates a disc 124 mm across, with four inclusions
# that the magnitude does not show. For your own scan, set `images` to one pair (M⁺, M⁻) of complex arrays
# for each injection, such as `[(np.load("plus1.npy"), np.load("minus1.npy")), ...]`. They are indexed (x, y)
# or (x, y, z). Units are SI, and positions are measured from the centre of the image.

# %%
simulation = simulate("disc", pixels=PIXELS, current=20e-3, noise=0.5e-9, images=True)
images = simulation.images
injection_time = simulation.injection_time  # s
voxel = (0.14 / PIXELS, 0.14 / PIXELS, 0.04)  # m, along x, y and z
thickness = 0.04  # m, over which the current spreads; None for a volume
background = 0.6  # S/m at the rim, since Bz fixes σ only up to a factor
drives = [  # for each injection: the current in A, where it enters, and where it leaves
    (20e-3, Electrode((-0.062, 0), width=0.02), Electrode((0.062, 0), width=0.02)),
    (20e-3, Electrode((0, -0.062), width=0.02), Electrode((0, 0.062), width=0.02)),
]

# %% [markdown]
# ## The images

# %%
pairs = [(np.atleast_3d(plus), np.atleast_3d(minus)) for plus, minus in images]
plus, minus = pairs[0]

if ROOT:
    figure, row = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
    panels = [
        ("magnitude of M⁺", np.abs(plus), "gray"),
        ("phase of M⁺", np.angle(plus), "twilight"),
        ("phase of M⁺ conj M⁻", np.angle(plus * minus.conj()), "twilight"),
    ]
    for axes, (title, image, colours) in zip(row, panels, strict=True):
        axes.imshow(image[..., image.shape[2] // 2].T, origin="lower", cmap=colours, interpolation="nearest")
        axes.set_title(title)
        axes.set_axis_off()

# %% [markdown]
# ## The mask, Bz and its noise

# %%
mask = mask_from_magnitude(np.abs(plus))
fields = [bz_from_images(plus, minus, injection_time, mask) for plus, minus in pairs]

diameter = 2 * np.sqrt(mask.any(axis=2).sum() * voxel[0] * voxel[1] / np.pi)
noise = np.nanmedian([deviation for _, deviation in fields])
if ROOT:
    print(f"mask: diameter {1e3 * diameter:.1f} mm, as a disc of its area")
    print(f"Bz: noise {1e9 * noise:.3f} nT")

# %% [markdown]
# ## The scan
#
# A `Scan` joins Bz with what the images do not hold, and checks that they belong together.

# %%
injections = tuple(Injection(*drive, *field) for drive, field in zip(drives, fields, strict=True))
scan = Scan(Grid.centred(mask.shape, voxel), mask, injections, thickness, background)
scan

# %%
scan.plot()

# %% [markdown]
# ## A check before reconstructing
#
# `inspect` compares Bz with that of a homogeneous body. The gain should be near 1. Swapped electrodes or
# the opposite phase convention make it negative, and a wrong unit or current scales it.

# %%
inspection = inspect(scan)
inspection

# %%
inspection.plot()

# %% [markdown]
# ## The conductivity

# %%
result = reconstruct(scan)
if ROOT:
    result.save("out/images-to-conductivity")
result

# %%
result.plot()

# %%
result.explore()

# %% [markdown]
# Next: [Choosing a method](choosing_a_method.ipynb), or back to [the contents](00_start_here.ipynb).
