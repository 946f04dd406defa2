# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Choosing a method: `fast` or `fit`
#
# `fast` is the Harmonic Bz iteration. It reads the conductivity from
#
# $$\nabla^2 B_z = \mu_0 (\partial_x\sigma\,\partial_y u - \partial_y\sigma\,\partial_x u),$$
#
# so it differentiates the noise twice, and must smooth the data first. `fit` differentiates no data.
# With the inverse noise $W$, it minimises
#
# $$\tfrac12 \sum_j \|W (B_{z,j}(\sigma) + h_j - \text{data}_j)\|^2 + \lambda \int |\nabla\ln\sigma|$$
#
# over $\sigma$ and harmonic stray fields $h_j$. The signal grows with the current and the noise does not,
# so the current decides how far the two differ.
#
# All scans here are simulated, by finite volumes on a finer grid, with 0.5 nT of noise and a stray field.
# The error is $\|\sigma - \sigma^\star\|_2 / \|\sigma^\star\|_2$ over the body. Both methods run with
# their default settings. This takes a few minutes.

# %%
from pathlib import Path

from mreit_fenicsx import reconstruct, simulate

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
PIXELS = 128
CURRENTS = (1, 2, 5, 10, 20)  # mA
PHANTOMS = ("disc", "smooth")  # at every current
OTHERS = ("chest", "limb")  # at 2 and 10 mA
METHODS = ("fast", "fit")

# %% [markdown]
# ## The errors
#
# `disc` has sharp inclusions and `smooth` has none. `chest` has dark lungs near the rim, and gets three
# injections. `limb` has a groove in its outline and a bone that gives no signal. The column `blank` is the
# error of an image that shows the background alone.

# %%
cases = [(phantom, mA) for phantom in PHANTOMS for mA in CURRENTS]
cases += [(phantom, mA) for phantom in OTHERS for mA in (2, 10)]

images, errors = {}, {}
for phantom, mA in cases:
    simulation = simulate(
        phantom, pixels=PIXELS, current=1e-3 * mA, injections=3 if phantom == "chest" else 2
    )
    scan, truth = simulation.scan, simulation.truth
    found = {"blank": scan.background * scan.mask}
    for method in METHODS:
        result = reconstruct(scan, method, progress=False)
        found[method] = result.conductivity
    error = {name: np.linalg.norm((image - truth)[scan.mask]) for name, image in found.items()}
    errors[phantom, mA] = {name: value / np.linalg.norm(truth[scan.mask]) for name, value in error.items()}
    images[phantom, mA] = {
        name: np.where(scan.mask, image, np.nan)[..., 0] for name, image in {"truth": truth, **found}.items()
    }
    if ROOT:
        row = "   ".join(f"{name} {value:.4f}" for name, value in errors[phantom, mA].items())
        print(f"{f'{phantom} at {mA} mA:':<17}{row}", flush=True)

# %% [markdown]
# Both methods beat the blank image, and `fit` gains most at low currents.
#
# ## Side by side

# %%
if ROOT:
    Path("out").mkdir(exist_ok=True)
    panels = {"truth (simulated)": images["disc", 10]["truth"]}
    panels |= {
        f"{method}, {mA} mA\nerror {errors['disc', mA][method]:.1%}": images["disc", mA][method]
        for mA in (10, 2)
        for method in METHODS
    }
    figure, row = plt.subplots(1, len(panels), figsize=(10, 2.55), layout="constrained")
    for axes, (title, image) in zip(row, panels.items(), strict=True):
        drawn = axes.imshow(image.T, origin="lower", vmin=0.2, vmax=1.6, interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    figure.colorbar(drawn, ax=row, label="σ (S/m)", shrink=0.75, pad=0.01)
    figure.savefig("out/methods.png", dpi=140)

# %% [markdown]
# ## Error against current

# %%
if ROOT:
    figure, (row,) = plt.subplots(
        1, len(PHANTOMS), figsize=(8, 3.3), sharey=True, squeeze=False, layout="constrained"
    )
    for axes, phantom in zip(row, PHANTOMS, strict=True):
        for name, style in {"blank": "k:", "fast": "o-", "fit": "s-"}.items():
            axes.loglog(CURRENTS, [100 * errors[phantom, mA][name] for mA in CURRENTS], style, label=name)
        axes.set(title=f"{phantom} (simulated, 0.5 nT of noise)", xlabel="current (mA)")
        axes.set_xticks(CURRENTS)
        axes.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    row[0].set_ylabel("error of σ (%)")
    row[0].legend()
    figure.savefig("out/error-against-current.png", dpi=130)

# %% [markdown]
# Next: [A volume](volume.ipynb), or back to [the contents](00_start_here.ipynb).
