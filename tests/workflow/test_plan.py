"""What a plan foresees, against the scans that follow it."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from concentric import Spheres

import mreit_fenicsx as mreit
from mreit_fenicsx.cli import main
from mreit_fenicsx.methods.regions.montages import ranked_montages

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
EXACT = {f"{name}_uncertainty": 0.0 for name in ("label", "registration", "electrode")}
RIM = {f"E{k}": (0.062 * np.cos(k * np.pi / 5), 0.062 * np.sin(k * np.pi / 5)) for k in range(10)}


def disc(**options):
    simulation = mreit.simulate("disc", pixels=40, current=1e-3, **options)
    labels = mreit.Volume(simulation.labels, simulation.scan.grid)
    return replace(simulation, scan=replace(simulation.scan, anatomy=labels, **EXACT))


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.mpi
def test_the_foreseen_uncertainties_are_those_that_the_fit_states():
    simulation = disc()
    scan = replace(
        simulation.scan, label_uncertainty=1e-3, registration_uncertainty=1e-3, electrode_uncertainty=2e-3
    )
    foreseen, fitted = mreit.plan(scan, simulation.conductivities), mreit.fit_regions(scan)
    assert foreseen.regions.conductivity == pytest.approx(list(simulation.conductivities.values()), rel=0.01)
    assert foreseen.regions.relative_uncertainty[:4] == pytest.approx(
        fitted.relative_uncertainty[:4], rel=0.3
    )  # The fifth has 7 pixels.
    assert foreseen.voltages == pytest.approx(simulation.voltages, rel=0.1)  # The pads are 5 pixels wide.
    assert foreseen.weakly_crossed < 0.2
    more, floor = foreseen.relative_uncertainty(np.array([2, np.inf]))
    assert (floor <= more).all()
    assert (more <= foreseen.regions.relative_uncertainty).all()


def test_the_best_montage_gives_smaller_errors_than_a_middling_one():
    """The errors are about the answer without noise, since both have the bias of the same labels."""
    pilot, wanted = disc(), 5
    montages = mreit.plan(pilot.scan, pilot.conductivities, candidates=RIM, wanted=[wanted]).montages
    errors = []
    for montage in (montages[0], montages[-1]):  # the 500th of 990
        clean, rng = disc(electrodes=list(montage.pairs), noise=0.0).scan, np.random.default_rng(0)
        values = []
        for size in (0, *[5e-10] * 6):
            noisy = [
                replace(i, bz=i.bz + rng.normal(0, size, i.bz.shape), noise=np.full(i.bz.shape, 5e-10))
                for i in clean.injections
            ]
            values.append(mreit.fit_regions(replace(clean, injections=tuple(noisy))).conductivity[wanted - 1])
        errors.append(np.sqrt(np.mean(np.log(values[1:] / values[0]) ** 2)))
        assert errors[-1] == pytest.approx(montage.score, rel=0.65)
    assert errors[0] < errors[1] / 1.3


def test_the_ranking_is_that_of_trying_every_montage():
    rng, pairs = np.random.default_rng(0), np.transpose(np.triu_indices(5, 1))
    slopes = rng.normal(size=(3, 7, 5, 2))  # slices, samples, pads, tissues
    ranked = ranked_montages(
        np.einsum("sxap,sxbq->sapbq", slopes, slopes), pairs, np.eye(2), np.array([True, False]), 2, 2
    )
    assert len(ranked) == 2 * 45
    for each in ranked[::10]:
        own = slopes[each.first : each.first + 2].reshape(-1, 5, 2)
        jacobian = np.vstack([own[:, a] - own[:, b] for a, b in each.pairs])
        assert each.score**2 == pytest.approx(np.linalg.inv(np.eye(2) + jacobian.T @ jacobian)[0, 0])
    assert (np.diff([each.score for each in ranked]) >= 0).all()


def test_a_case_with_no_bz_is_planned_and_its_best_montage_is_a_case_too(tmp_path, capsys):
    spheres = Spheres(pads=Spheres.pads[:1], contact_impedance=0.02)
    simulation = mreit.Simulation(
        scan := spheres.scan(3.3e-3), 1.0 * scan.mask, None, (1.0,), conductivities=spheres.truth
    )
    case = mreit.write_case(simulation, tmp_path)
    keys = (
        "slices = { count = 2, centre_mm = [0, 0, 0], pixel_mm = 3, spacing_mm = 9, field_of_view_mm = 90 }"
    )
    text = re.sub(r"bz = .*\nbz_unit = .*", "noise_nT = 0.1", case.read_text())
    case.write_text(f"{keys}\nsignal_labels = [3]\n{text}")
    ways = np.vstack([np.eye(3), -np.eye(3), [[0, 0, 3]]])
    (tmp_path / "cap.csv").write_text(
        "".join(f"Electrode,{x},{y},{z},=P{k}\n" for k, (x, y, z) in enumerate(40 * ways))
    )
    values, out = ["--values", str(tmp_path / "truth.csv")], tmp_path / "out"
    assert main(["plan", str(case), *values, "--candidates", str(tmp_path / "cap.csv"), "-o", str(out)]) == 0
    assert "No pad can be laid on the skin at =P6" in capsys.readouterr().out
    assert [float(row["conductivity_S_per_m"]) for row in rows(out / "plan.csv")] == pytest.approx(
        spheres.conductivities, rel=0.01
    )
    # All of the current passes the pad, and its edge has the most.
    peak = json.loads((out / "plan.json").read_text())["peak_current_density_A_per_m2"]
    assert 0.8 < peak / (spheres.current / (np.pi * 0.01**2)) < 2
    best, ranking = mreit.read_case(out / "best_case.toml", planned=True), rows(out / "montages.csv")
    assert "'" + best.injections[0].source.name == ranking[0]["source_1"]
    assert best.grid.centres()[..., 2].mean() == pytest.approx(
        float(ranking[0]["slice_shift_mm"]) / 1e3, abs=1e-6
    )
    assert np.linalg.norm(best.grid.centres()[np.isfinite(best.injections[0].bz)], axis=1).max() < 0.029

    assert main(["regions", str(case), "-o", str(out)]) == 2
    assert "the key 'bz' is missing" in capsys.readouterr().err
    case.write_text(case.read_text().replace("noise_nT = 0.1", ""))
    assert main(["plan", str(case), "-o", str(out)]) == 2
    assert "needs the noise" in capsys.readouterr().err


def test_parallel_currents_are_said_to_cross_too_weakly():
    scan = mreit.simulate("disc", pixels=32).scan
    assert mreit.plan(replace(scan, injections=scan.injections[:1] * 2)).weakly_crossed == 1


def test_values_and_wanted_labels_that_are_not_in_the_body_are_refused():
    scan = disc().scan
    for options in ({"values": {9: 1.0}}, {"candidates": RIM, "wanted": [9]}):
        with pytest.raises(mreit.InputError, match="Label 9 is not in the body"):
            mreit.plan(scan, **options)
