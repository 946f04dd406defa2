"""The published intervals on random bodies with every fault. benchmarks/intervals.py has many more seeds."""

import json
from dataclasses import replace

import numpy as np
import pytest
import spheres
from concentric import Spheres

import mreit_fenicsx as mreit
from mreit_fenicsx.anatomy.geometry_errors import GeometryErrors
from mreit_fenicsx.anatomy.pose import Pose
from mreit_fenicsx.simulation.laboratory import laboratory_body

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")


@pytest.fixture(scope="module")
def runs():
    simulations = [laboratory_body(seed) for seed in range(3)]
    return [(simulation, mreit.fit_regions(simulation.scan)) for simulation in simulations]


def test_the_intervals_cover_the_truth_and_are_not_needlessly_wide(runs):
    """The limits hold for 99% of draws of nine errors, if their root mean square is 0.6 to 1.2."""
    scores, covered = [], []
    for simulation, result in runs:
        truth, free = np.array([simulation.conductivities[n] for n in result.labels]), result.error_bars > 0
        scores += list(np.log(result.conductivity / truth)[free] / result.relative_uncertainty[free])
        covered += list(((result.interval[:, 0] < truth) & (truth < result.interval[:, 1]))[free])
    assert len(scores) == 9
    assert sum(covered) >= 7
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.8


def test_the_budget_adds_up_and_the_report_names_its_largest_part(runs, tmp_path):
    result = runs[0][1]
    assert np.linalg.norm(list(result.budget.values()), axis=0) == pytest.approx(result.uncertainty_S_per_m)
    assert sum(result.shares.values()) == pytest.approx(1.0 * (result.error_bars > 0))
    assert {"surfaces", "registration", "electrodes", "contacts"} < result.budget.keys()
    result.save(tmp_path)
    report = json.loads((tmp_path / "regions.json").read_text())
    assert max(result.shares, key=lambda source: result.shares[source][0]) in report["regions"][0]["advice"]
    assert len(report["geometry"]["offsets"]) == 6


@pytest.mark.mpi
def test_a_body_that_is_misplaced_is_found_where_it_is():
    grid = Spheres().labels(2e-3, (0.2, 0.1, 0.3)).grid
    pose = Pose(shift=np.array([1.5e-3, -1e-3, 0]))
    scan = spheres.scan(
        5e-10,
        0.036,
        round_pads=True,
        anatomy=mreit.Volume(spheres.label(grid.centres()), grid),
        registration_uncertainty=1e-3,
        label_uncertainty=2e-4,
    )
    moved = scan.with_electrodes_moved(pose.of_point).injections
    result = mreit.fit_regions(replace(scan, anatomy=pose.of_body(scan.anatomy), injections=moved))
    shift, turn = result.offsets
    assert (np.abs(shift.value + pose.shift) < 3 * shift.uncertainty).all()
    assert (np.abs(turn.value) < 3 * turn.uncertainty).all()
    assert shift.uncertainty.min() < 3e-4
    placed = mreit.fit_regions(replace(scan, registration_uncertainty=0.0))
    assert (np.abs(np.log(result.conductivity / placed.conductivity)) <= result.relative_uncertainty).all()


def test_the_usual_errors_scale_with_the_body_and_stated_ones_stand():
    unstated = {"label_uncertainty": None, "registration_uncertainty": None, "electrode_uncertainty": 0.0}
    scan = Spheres().scan(2e-3, **unstated)
    errors = GeometryErrors.of(scan)
    assert (errors.label, errors.registration, errors.electrode) == pytest.approx((2e-4, 4e-4, 0), rel=0.01)
    assert errors.describe(scan).endswith(
        "label 0.2 mm (assumed), registration 0.4 mm (assumed), electrode 0 mm"
    )
