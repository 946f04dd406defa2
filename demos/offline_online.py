# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # Offline and online: a reduced model of a few tissues
#
# If $\sigma = \sum_q \sigma_q \chi_q$ is constant on each of a few regions, the forward operator is a sum
#
# $$b(u, v; \sigma) = \sum_q \sigma_q \int_{\Omega_q} \nabla u\cdot\nabla v.$$
#
# *Offline*, a greedy search collects finite element solutions $u_h$ as a basis, and projects each term onto
# it. *Online*, the reduced solution $u_N$ needs only a small dense system. So does the rigorous bound
#
# $$|u_h - u_N|_1 \le \|J_N + \sigma\nabla u_N\|_{1/\sigma} \big/ \sqrt{\min_q \sigma_q}$$
#
# of Prager and Synge. Here $J_N$ is a sum of the snapshots' currents, which obeys Kirchhoff's law exactly,
# $|\cdot|_1$ is the $H^1$ seminorm, and the electrodes are at 1 V and 0 V. The bound over the true error
# is its *effectivity*, which is never below 1.

# %%
from pathlib import Path

# This comes first: with the binary wheel, it loads the MPI library that DOLFINx needs.
from mreit_fenicsx import (
    RegionForward,
    ShuntModel,
    build_region_model,
    discretise,
    fit_regions,
    harmonic_bz,
    load_region_model,
    simulate,
    tag_cells,
)

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

comm = MPI.COMM_WORLD
LOW, HIGH = 0.2, 2.0  # S/m, for every region
PIXELS, TOLERANCE, UNSEEN = 128, 1e-5, 200

# %% [markdown]
# ## Offline
#
# The scan is simulated: a disc with four inclusions, so five regions. A saved model loads on any number of
# ranks, and its online stage needs NumPy alone.

# %%
simulation = simulate("disc", pixels=PIXELS)
problem = discretise(simulation.scan)
body = problem.body
regions = tag_cells(body, simulation.scan, simulation.labels)
built = build_region_model(body, regions, dict.fromkeys(range(1, 6), (LOW, HIGH)), tolerance=TOLERANCE)

if comm.rank == 0:
    Path("out").mkdir(exist_ok=True)
    built.save("out/disc-model.npz")
comm.Barrier()
model = load_region_model("out/disc-model.npz")

if comm.rank == 0:
    print(f"greedy: size {max(map(len, model.bases))}, bound {model.training_bound:.2e}")
model

# %% [markdown]
# ## Online, against the full solution
#
# `model.solve` gives the voltages and the bounds. To measure the true error, `RegionForward` puts the
# reduced potentials on the mesh. The greedy search saw none of these conductivities.

# %%
full, reduced = ShuntModel(body), RegionForward(model, body, regions)
sigma, w = fem.Function(fem.functionspace(body.mesh, ("DG", 0))), fem.Function(body.V)
energy = fem.form(ufl.grad(w) ** 2 * ufl.dx)


def seminorm(values):
    w.x.array[:] = values
    return np.sqrt(comm.allreduce(fem.assemble_scalar(energy)))


def at_one_volt(potentials, voltages):
    return [u.x.array / voltage for u, voltage in zip(potentials, voltages, strict=True)]


bounds, errors = [], []
for conductivities in LOW * (HIGH / LOW) ** np.random.default_rng(1).random((UNSEEN, 5)):
    online = model.solve(conductivities)
    bounds.extend(online.error_bounds)

    sigma.x.array[regions.indices] = conductivities[regions.values - 1]
    sigma.x.scatter_forward()
    exact = at_one_volt(full.solve(sigma), full.voltages)
    approximate = at_one_volt(reduced.solve(sigma), online.voltages)
    errors.extend(seminorm(u_h - u_N) / seminorm(u_N) for u_h, u_N in zip(exact, approximate, strict=True))

least, median, most = np.quantile(np.divide(bounds, errors), [0, 0.5, 1])
if comm.rank == 0:
    print(f"{UNSEEN} unseen parameters: largest error {max(errors):.2e}, largest bound {max(bounds):.2e}")
    print(f"effectivity: least {least:.2f}, median {median:.2f}, most {most:.2f}")

# %%
if comm.rank == 0:
    figure, axes = plt.subplots(figsize=(4.5, 4), layout="constrained")
    span = np.array([min(errors), max(errors)])
    axes.plot(span, span, color="0.6", label="the least that a bound may be")
    axes.loglog(errors, bounds, ".", label="unseen parameters")
    axes.set(xlabel="true error", ylabel="error bound")
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes.legend()
    figure.savefig("out/error-bound.png")

# %% [markdown]
# ## Harmonic Bz on the reduced model
#
# This is the paper's direct approach, with no full solve during the iteration. The forward model sees only
# the mean of $\sigma^n$ over each region, so the image is close to that of full solves, but not the same.

# %%
direct, reference = harmonic_bz(problem, reduced), harmonic_bz(problem)
squares = [(direct.sigma - reference.sigma) ** 2, reference.sigma**2]
gap, size = (comm.allreduce(fem.assemble_scalar(fem.form(square * ufl.dx))) for square in squares)
difference = np.sqrt(gap / size)
if comm.rank == 0:
    print(f"Harmonic Bz on the model: difference {difference:.4f}")

# %% [markdown]
# ## One conductivity for each region
#
# `fit_regions` fits the $\sigma_q$ to Bz, through a reduced model that it builds for itself. The region at
# the rim fixes the scale. The standard deviation leaves out errors in the labels, which matter most for
# region 5, which is only 10 mm across.

# %%
tissues = fit_regions(simulation.scan, simulation.labels)
truth = [0.3, 0.6, 0.9, 1.2, 1.5]
if comm.rank == 0:
    for label, true, found, std in zip(tissues.labels, truth, tissues.conductivity, tissues.std, strict=True):
        print(f"region {label}: true {true}, found {found:.4f} ± {std:.4f} S/m")
tissues

# %%
tissues.plot()

# %% [markdown]
# Next: [The paper's experiment](shepp_logan.ipynb), or back to [the contents](00_start_here.ipynb).
