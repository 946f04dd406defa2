"""MPI has some two thousand communicators to give, so a loop must return those that it takes."""

import bisect
import gc

import pytest
from bodies import COMM, bump_problem, square
from scans import simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")]


def free_handles():
    """The lowest handles that no communicator has. MPI hands out freed ones before it makes any."""
    gc.collect()
    twins = sorted((COMM.Dup() for _ in range(200)), key=lambda twin: twin.py2f())
    handles = [twin.py2f() for twin in twins]
    for twin in reversed(twins):
        twin.Free()
    return handles


def leaked(task):
    """How many more communicators are in use after four runs of `task` than after two."""
    free = []
    for _ in range(4):
        task()
        free.append(free_handles())
    return COMM.allreduce(100 - bisect.bisect_left(free[3], free[1][100]), MPI.MAX)


def test_the_count_sees_a_leak():
    kept = []
    assert leaked(lambda: kept.append(COMM.Dup())) == 2
    for twin in kept:
        twin.Free()


@pytest.mark.parametrize("method", ["bz", "rbz", "fast", "fit"])
def test_reconstructions_leak_none(method):
    scan = simulated(pixels=32).scan
    assert leaked(lambda: mreit.reconstruct(scan, method, max_iterations=2, progress=False)) == 0


def test_region_fits_leak_none():
    disc = simulated(pixels=32)
    assert leaked(lambda: mreit.fit_regions(disc.scan, disc.labels)) == 0


def test_solves_on_one_mesh_leak_none():
    problem = bump_problem(square(8))
    assert leaked(lambda: mreit.harmonic_bz(problem, max_iterations=2)) == 0
