# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # From a plan to a study
#
# Scanner hours are dear. Before any are spent, `plan` tells where to put the pads, and how well a current
# would determine each tissue. Here we choose a montage for a gel phantom, scan three of them, and see whether
# the study is as good as was foreseen.

# %%

from dataclasses import replace
from pathlib import Path

from mreit_fenicsx import Volume, plan, run_study, simulate, write_case

import numpy as np
from mpi4py import MPI

ROOT = MPI.COMM_WORLD.rank == 0
PIXELS = 64
CURRENT, NOISE, WANTED = 2e-3, 0.5e-9, 4  # A, T, and the label that we care about


def scanned(**options):
    """A simulated disc with its labels, whose geometry is known exactly."""
    simulation = simulate("disc", pixels=PIXELS, current=CURRENT, noise=NOISE, **options)
    exact = {"label_uncertainty": 0.0, "registration_uncertainty": 0.0, "electrode_uncertainty": 0.0}
    scan = replace(simulation.scan, anatomy=Volume(simulation.labels, simulation.scan.grid), **exact)
    return replace(simulation, scan=scan)


# %% [markdown]
# ## The plan
#
# A plan needs the body, its slices and the noise, but no $B_z$. It gets the conductivities that we expect,
# and twelve places on the rim for the pads.

# %%
pilot = scanned()
blank = [replace(each, bz=0 * each.bz, noise=np.full(each.bz.shape, NOISE)) for each in pilot.scan.injections]
angles = np.radians(np.arange(0, 360, 30))
places = {f"{np.degrees(a):.0f}°": (0.062 * np.cos(a), 0.062 * np.sin(a)) for a in angles}
foreseen = plan(
    replace(pilot.scan, injections=tuple(blank)), pilot.conductivities, candidates=places, wanted=[WANTED]
)
foreseen

# %% [markdown]
# The figure is of the montage that the scan had. More current helps only until the floor is near, which the
# coarse labels set here.

# %%
foreseen.plot()

# %% [markdown]
# ## The study
#
# Each subject gets a case file, as real ones would. `run_study` fits them all, and makes one table.

# %%
best, folder = foreseen.montages[0], Path("out/plan_and_study")
cases = [folder / name for name in ("first", "second", "third")]
if ROOT:
    for seed, case in enumerate(cases):
        write_case(scanned(electrodes=list(best.pairs), seed=seed), case)
MPI.COMM_WORLD.Barrier()
study = run_study(cases, folder / "study", progress=False)
if ROOT:
    rows = [row for row in study.rows if row["label"] == WANTED]
    noise = np.mean([row["std_S_per_m"] / row["conductivity_S_per_m"] for row in rows])
    mean = np.mean([row["conductivity_S_per_m"] for row in rows])
    print(f"effect of the noise: foreseen {best.score:.4f}, stated {noise:.4f}")
    print(f"conductivity: true {pilot.conductivities[WANTED]}, found {mean:.3f}")
study.plot()

# %% [markdown]
# Next: [Fibres](fibres.ipynb), or back to [the contents](00_start_here.ipynb).
