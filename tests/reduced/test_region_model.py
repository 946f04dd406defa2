import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bodies import COMM, bump_problem, function, largest, seminorm, square, tags

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import fem

BOUNDS = dict.fromkeys(range(1, 6), (0.1, 1.0))
STORED = Path(__file__).with_name("region_model_v1.npz")


def five_regions(x):
    inner = (np.abs(x[0] - 0.5) < 0.25) & (np.abs(x[1] - 0.5) < 0.25)
    return 1 + inner * (1 + (x[0] > 0.5) + 2 * (x[1] > 0.5))


@pytest.fixture(scope="module")
def built():
    body = square(16, current=None)
    regions = tags(body, five_regions)
    return body, regions, mreit.build_region_model(body, regions, BOUNDS)


def error_and_bound(body, regions, model, values):
    sigma = function(
        fem.functionspace(body.mesh, ("DG", 0)), lambda x: np.asarray(values)[five_regions(x) - 1]
    )
    forward = mreit.RegionForward(model, body, regions)
    pairs = zip(forward.solve(sigma), mreit.ShuntModel(body).solve(sigma), strict=True)
    return max(seminorm(u - exact) / seminorm(u) for u, exact in pairs), forward.error_bound


@pytest.mark.parametrize("tolerance", [1e-5, 1e-2])
def test_the_bound_holds_for_unseen_parameters(built, tolerance):
    """The first model spans this small mesh's every solution, so its bound is that of round-off."""
    body, regions, model = built
    if tolerance != 1e-5:
        model = mreit.build_region_model(body, regions, BOUNDS, tolerance=tolerance)
    assert model.training_bound <= tolerance
    for values in np.random.default_rng(5).uniform(0.1, 1, (30, 5)):
        error, bound = error_and_bound(body, regions, model, values)
        assert error <= bound <= min(max(10 * error, 1e-6), 3 * tolerance)


def test_the_bound_holds_at_round_off(built):
    error, bound = error_and_bound(*built, [0.1**0.5] * 5)  # the first snapshot
    assert error <= bound < 1e-8


def test_outside_the_box_is_flagged_and_still_bounded(built):
    values = [1, 0.002, 30, 0.5, 0.5]
    with pytest.warns(mreit.InputWarning, match="outside the box"):
        error, bound = error_and_bound(*built, values)
    assert error <= bound
    with pytest.warns(mreit.InputWarning):
        assert not built[2].solve(values).in_box
    assert built[2].solve(dict.fromkeys(BOUNDS, 1.0)).in_box
    for bad in ([1, 1], [1, 1, 1, 1, -1], {7: 1.0}):
        with pytest.raises(mreit.InputError):
            built[2].solve(bad)


@pytest.mark.mpi
def test_a_saved_model_comes_back_whole(shared_folder):
    body = square(16, current=None)
    regions = tags(body, five_regions)
    built = body, regions, mreit.build_region_model(body, regions, BOUNDS, tolerance=0.1)
    if COMM.rank == 0:
        built[2].save(shared_folder / "modèle 1")
    COMM.Barrier()
    loaded = mreit.load_region_model(shared_folder / "modèle 1")
    values = [0.2, 0.9, 0.4, 0.1, 1]
    assert error_and_bound(*built[:2], loaded, values) == error_and_bound(*built, values)


@pytest.mark.mpi
@pytest.mark.parametrize("version", [1, 3])
def test_a_stored_model_opens_on_any_number_of_ranks(version):
    """They are of strips in series."""
    model = mreit.load_region_model(STORED.with_name(f"region_model_v{version}.npz"))
    assert model.solve([2.0, 0.5]).voltages == pytest.approx([3 * 1.25], rel=1e-9)
    body = square(4, current=3.0, half_width=1, injections=1)
    forward = mreit.RegionForward(model, body, tags(body, lambda x: 1 + (x[0] > 0.5)))
    (u,) = forward.solve(function(body.V, lambda x: 1 + 0 * x[0]))
    assert largest(u.x.array - function(body.V, lambda x: 3 - 3 * x[0]).x.array) < 1e-9


@pytest.mark.mpi
def test_harmonic_bz_runs_on_a_region_model():
    body = square(16)
    regions, problem = tags(body, five_regions), bump_problem(body, height=0.2)
    model = mreit.build_region_model(body, regions, dict.fromkeys(BOUNDS, (0.8, 1.5)), tolerance=1e-3)
    solution = mreit.harmonic_bz(problem, mreit.RegionForward(model, body, regions))
    assert solution.converged
    assert largest(solution.sigma.x.array - mreit.harmonic_bz(problem).sigma.x.array) < 0.02


def test_a_model_refuses_another_body_and_bad_regions(built):
    body, regions, model = built
    for other, label, cause in [
        (square(16, warp=True), five_regions, "mesh"),
        (square(16, half_width=0.125), five_regions, "electrodes"),
        (body, lambda x: five_regions(x[[1, 0]]), "regions"),
    ]:
        with pytest.raises(mreit.InputError, match=f"differs in the {cause}"):
            mreit.RegionForward(model, other, tags(other, label))
    with pytest.raises(mreit.InputError, match="Region 9 is empty"):
        mreit.build_region_model(body, regions, BOUNDS | {9: (1, 2)})
    with pytest.raises(mreit.InputError, match="none of the regions"):
        mreit.build_region_model(body, regions, {1: (1, 2)})


def test_corrupt_and_newer_files_are_refused(tmp_path):
    path, arrays = tmp_path / "model.npz", dict(np.load(STORED))
    for change, cause in [
        ({"format_version": 4}, "Upgrade"),
        ({"terms_0": np.ones(3)}, "corrupt"),
        ({"format": "x"}, "not a saved"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(mreit.InputError, match=f"model.npz.*{cause}"):
            mreit.load_region_model(path)
    path.write_bytes(STORED.read_bytes()[:-200])
    with pytest.raises(mreit.InputError, match="truncated"):
        mreit.load_region_model(path)


def test_the_online_stage_needs_numpy_alone_and_no_mesh_data():
    program = (
        "import sys, mreit_fenicsx as m; print(m.load_region_model(sys.argv[1]).solve([1, 1]).voltages[0]);"
        "print({'dolfinx', 'petsc4py', 'mpi4py', 'scipy'} & set(sys.modules))"
    )
    voltage, heavy = subprocess.check_output([sys.executable, "-c", program, STORED], text=True).split()
    assert (float(voltage), heavy) == (pytest.approx(3), "set()")
    stripped = replace(mreit.load_region_model(STORED), points=None, bases=None)
    assert stripped.solve([1, 1]).voltages == pytest.approx([3])
