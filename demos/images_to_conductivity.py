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
# ruff: noqa: B018  (the last expression of a cell is what a notebook shows)
import os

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

# isort: split
import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

SMALL = os.environ.get("MREIT_DEMO_SMALL") == "1"
ROOT = MPI.COMM_WORLD.rank == 0
PIXELS = 48 if SMALL else 128
CURRENT, NOISE = 20e-3, 0.5e-9  # A, T

# %% [markdown]
# ## The images
#
# These are simulated: a disc 124 mm across and 40 mm thick, with four inclusions that the magnitude does
# not show. Put your own complex arrays, indexed (x, y, z), in their place.

# %%
simulation = simulate("disc", pixels=PIXELS, current=CURRENT, noise=NOISE, images=True)
images, injection_time = simulation.images, simulation.injection_time
plus, minus = images[0]

if ROOT:
    figure, row = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
    panels = [
        ("magnitude of M⁺", np.abs(plus), "gray"),
        ("phase of M⁺", np.angle(plus), "twilight"),
        ("phase of M⁺ conj M⁻", np.angle(plus * minus.conj()), "twilight"),
    ]
    for axes, (title, image, colours) in zip(row, panels, strict=True):
        axes.imshow(image[..., 0].T, origin="lower", cmap=colours, interpolation="nearest")
        axes.set_title(title)
        axes.set_axis_off()

# %% [markdown]
# ## The mask, Bz and its noise

# %%
mask = mask_from_magnitude(np.abs(plus))
fields = [bz_from_images(plus, minus, injection_time, mask) for plus, minus in images]

pixel = 0.14 / PIXELS
diameter = 2 * pixel * np.sqrt(mask.sum() / np.pi)
noise = np.nanmedian([deviation for _, deviation in fields])
if ROOT:
    print(f"mask: diameter {1e3 * diameter:.1f} mm")
    print(f"Bz: noise {1e9 * noise:.3f} nT")
assert abs(diameter - 0.124) < pixel
assert abs(noise / NOISE - 1) < 0.15

# %% [markdown]
# ## The scan
#
# A `Scan` adds what the images do not hold, in SI units: the voxels' size, the electrodes, the currents,
# and the conductivity at the rim, since Bz fixes $\sigma$ only up to a factor.

# %%
left, right, bottom, top = (
    Electrode(position, width=0.02) for position in [(-0.062, 0), (0.062, 0), (0, -0.062), (0, 0.062)]
)
scan = Scan(
    Grid.centred(mask.shape, (pixel, pixel, 0.04)),
    mask,
    (Injection(CURRENT, left, right, *fields[0]), Injection(CURRENT, bottom, top, *fields[1])),
    thickness=0.04,
    background=0.6,
)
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
if ROOT:
    print(f"gains: first {inspection.gains[0]:.3f}, second {inspection.gains[1]:.3f}")
assert np.allclose(inspection.gains, 1, atol=0.15)
inspection

# %%
inspection.plot()

# %% [markdown]
# ## The conductivity

# %%
result = reconstruct(scan)
body = mask & simulation.scan.mask
error = np.linalg.norm((result.conductivity - simulation.truth)[body]) / np.linalg.norm(
    simulation.truth[body]
)
if ROOT:
    print(f"conductivity: error {error:.4f}, misfit {result.misfit:.2f}")
    result.save("out/images-to-conductivity")
assert result.converged
assert error < 0.1
result

# %%
result.plot()
