"""Ranks that were given different input must not blend it."""

import inspect
import re
from dataclasses import replace

import numpy as np
import pytest
from bodies import COMM, bump_problem, square, tags
from scans import simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.same_input import require_same

pytestmark = [pytest.mark.mpi, pytest.mark.skipif(COMM.size == 1, reason="one rank agrees with itself")]
LAST = COMM.rank == COMM.size - 1
# What may differ: how a run is shown, and what the ranks hold in parts.
OWN = {"comm", "progress", "callback", "problem", "forward", "bases", "body", "regions"}
ON_A_MESH = ["fit", "fast", "harmonic_bz", "rbz", "build_region_model"]


def parameters(name):
    public = getattr(mreit, name)
    is_error = isinstance(public, type) and issubclass(public, BaseException)
    return {} if is_error else inspect.signature(public).parameters


@pytest.mark.parametrize("name", [*(n for n in mreit.__all__ if "comm" in parameters(n)), *ON_A_MESH])
def test_every_collective_entry_point_compares_each_argument(name):
    problem = bump_problem(square(4))
    valid = {"problem": problem, "body": problem.body, "cases": [], "folder": "study"}
    required = {key: valid.get(key) for key, p in parameters(name).items() if p.default is p.empty}
    for key in sorted(parameters(name).keys() - OWN):
        with pytest.raises(mreit.InputError, match=r"differ in .*comm=MPI\.COMM_SELF"):
            getattr(mreit, name)(**required | {key: f"that of rank {COMM.rank}"})


def test_so_does_each_step_on_a_mesh_of_ones_own():
    problem, own = bump_problem(square(4)), 1.0 + LAST
    body, disc = problem.body, simulated(pixels=32)
    bz, regions = [body.space.function(0.0)] * 2, tags(body, lambda x: 1 + 0 * x[0])
    models = [mreit.build_region_model(body, regions, {1: (1, high)}) for high in (2, 3)]
    calls = {
        "currents[0]": lambda: square(4, current=own),
        "currents[1]": lambda: square(4, injections=1 + LAST),
        "background": lambda: replace(problem, background=own),
        "mu0": lambda: replace(problem, mu0=own),
        "stabilisation": lambda: replace(problem, stabilisation=own),
        "free_rim": lambda: replace(problem, free_rim=LAST),
        "given['region']": lambda: replace(problem, region=np.arange(2) if LAST else None),
        "functions[0][0]": lambda: replace(problem, laplacians=problem.laplacians * LAST),
        "noise": lambda: mreit.Samples.at_nodes(body, bz, own),
        "bz[1]": lambda: mreit.Samples.at_nodes(body, bz[: 1 + LAST], 0),
        "petsc_options['ksp_rtol']": lambda: mreit.ShuntModel(body, {"ksp_rtol": 1e-8 * own}),
        "labels": lambda: mreit.tag_cells(body, disc.scan, disc.labels + LAST),
        "model.bounds": lambda: mreit.RegionForward(models[LAST], body, regions),
    }
    for named, call in calls.items():
        with pytest.raises(mreit.InputError, match=re.escape(f"differ in {named}.")):
            call()


def with_bz(scan, change):
    first, *others = scan.injections
    return replace(scan, injections=(replace(first, bz=change(first.bz.copy())), *others))


def one_voxel(bz):
    bz[16, 16] += 1e-13
    return bz


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda scan: with_bz(scan, one_voxel), "scan.injections[0].bz"),
        (lambda scan: replace(scan, injections=scan.injections[:1]), "scan.injections[1]"),
        (lambda scan: replace(scan, thickness=1.001 * scan.thickness), "scan.thickness"),
        (lambda scan: replace(scan, roi=scan.mask), "scan.roi"),
    ],
)
def test_the_part_of_a_scan_that_differs_is_named(change, named):
    scan = simulated(pixels=32).scan
    with pytest.raises(mreit.InputError, match=re.escape(f"Ranks 0 and {COMM.size - 1} differ in {named}.")):
        mreit.reconstruct(change(scan) if LAST else scan)


def test_round_off_layout_and_order_are_no_difference():
    scan = simulated(pixels=32).scan
    own = replace(with_bz(scan, lambda bz: np.asfortranarray(bz * (1 + 1e-14))), warnings=("in /node/2",))
    pairs = [(np.int64(1) if LAST else 1, [np.nan, np.inf, 2]), (2, {"a", "b"})]
    require_same(COMM, scan=own if LAST else scan, table=dict(pairs[::-1] if LAST else pairs))
    with pytest.raises(mreit.InputError):
        require_same(COMM, values=np.array([np.inf, 1.0 + LAST]))
