# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # The paper's experiment
#
# Two currents cross the square $[-1, 1]^2$, whose conductivity $\sigma^\star$ is 1 plus the Shepp-Logan
# phantom. From $\sigma^0 = 1$, the Harmonic Bz iteration repeats three steps.
#
# 1. Solve $\nabla\cdot(\sigma^n\nabla u_j) = 0$ for both injections.
# 2. At each point, solve $\mu_0\sigma^n (\partial_y u_j, -\partial_x u_j)\cdot\mathcal V = \nabla^2 B_{z,j}$
#    for the vector $\mathcal V$.
# 3. Solve $\nabla^2\ln\sigma^{n+1} = \nabla\cdot\mathcal V$, with $\sigma^{n+1} = 1$ on the boundary.
#
# The methods differ in the first step. `harmonic_bz` solves it in full. `rbz` solves it in a reduced basis,
# and adds full solutions to that when its error bound is too large. `fast` adds preconditioned residuals
# instead, and accelerates the iteration.
#
# The data are simulated on a mesh three times finer.

# %%
from pathlib import Path

from mreit_fenicsx import SheppLogan, fast, harmonic_bz, rbz

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
CELLS = 260

experiment = SheppLogan(cells=CELLS)
data = experiment.exact_data()

# %% [markdown]
# ## Exact and noisy data
#
# The error is $\|\sigma^\star - \sigma\|_\infty / \|\sigma\|_\infty$, and the difference is the same measure
# against the image of `harmonic_bz`. With 260 cells a side, the paper reports:
#
# | | exact data | 10% noise |
# | --- | --- | --- |
# | error | 0.092 | 0.13 |
# | difference of `rbz` | 5.95e-4 | 9.12e-4 |
#
# It needed 14 iterations, with 28 full solves for Harmonic Bz and 8 for its reduced version.


# %%
def distance(reference, image):
    return np.abs(reference - image).max() / np.abs(image).max()


images = {}
for name, noise in {"exact": 0.0, "noisy": 0.1}.items():
    problem = experiment.problem(data, noise)
    solutions = {"bz": harmonic_bz(problem), "rbz": rbz(problem), "fast": fast(problem)}
    for method, solution in solutions.items():
        image = images[name, method] = experiment.image(solution.sigma)
        error, difference = distance(experiment.truth, image), distance(images[name, "bz"], image)
        if ROOT:
            print(
                f"{f'{method} on {name} data:':<20}iterations {solution.iterations:2}, "
                f"full solves {solution.full_solves:2}, error {error:.4f}, difference {difference:.1e}"
            )

# %%
if ROOT:
    panels = {
        "truth (simulated)": experiment.truth,
        "bz, exact data": images["exact", "bz"],
        "rbz, exact data": images["exact", "rbz"],
        "rbz, 10% noise": images["noisy", "rbz"],
    }
    figure, row = plt.subplots(1, 4, figsize=(11, 2.9), layout="constrained")
    for axes, (title, image) in zip(row, panels.items(), strict=True):
        drawn = axes.imshow(image.T, origin="lower", vmin=1, vmax=2)
        axes.set_title(title)
        axes.set_axis_off()
    figure.colorbar(drawn, ax=row, label="σ")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/shepp-logan.png")

# %% [markdown]
# Next: [The convergence theorem](convergence_theorem.ipynb), or back to [the contents](00_start_here.ipynb).
