from dataclasses import replace

import numpy as np
import pytest
from ripples import ripples
from scans import exact, simulated, with_bz, with_first

import mreit_fenicsx as mreit

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
DISC = [0.3, 0.6, 0.9, 1.2, 1.5]


def test_each_region_is_recovered_from_the_rim_or_a_voltage():
    simulation = simulated(pixels=80)
    by_rim = mreit.fit_regions(simulation.scan, simulation.labels)
    assert by_rim.converged
    assert (by_rim.reference, by_rim.std[1]) == (2, 0)
    assert by_rim.conductivity == pytest.approx(DISC, rel=0.06)
    scan = replace(with_first(simulation.scan, voltage=simulation.voltages[0]), background=None)
    by_voltage = mreit.fit_regions(exact(scan), simulation.labels)
    assert by_voltage.conductivity == pytest.approx(DISC, rel=0.08)
    assert by_voltage.std.all()


def test_the_labels_may_be_the_path_of_an_image(tmp_path):
    simulation, path = simulated(pixels=40), tmp_path / "labels.npy"
    np.save(
        path, np.where(simulation.scan.mask, 1 + np.arange(40)[:, None, None] + 40 * simulation.labels, 0)
    )
    with pytest.raises(mreit.InputError, match="at most 40 can be fitted"):
        mreit.fit_regions(simulation.scan, path)
    with pytest.raises(mreit.InputError, match="absent"):
        mreit.fit_regions(simulation.scan, "absent.nii.gz")


def test_the_standard_deviation_is_the_scatter_over_repeated_noise():
    simulation, rng = simulated(pixels=40, noise=0.0, current=2e-3), np.random.default_rng(0)
    fits = [
        mreit.fit_regions(
            with_bz(exact(simulation.scan), lambda bz: bz + rng.normal(0, 5e-10, bz.shape)), simulation.labels
        )
        for _ in range(10)
    ]
    ratios = (
        np.std([fit.conductivity for fit in fits], axis=0, ddof=1)[[0, 2, 3, 4]] / fits[0].std[[0, 2, 3, 4]]
    )
    assert np.sqrt(np.mean(ratios**2)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("phantom", "pixels"), [("chest", 56), ("limb", 64), ("disc", 72)])
def test_the_uncertainty_covers_the_bias_of_pixelated_labels(phantom, pixels):
    simulation = simulated(phantom, pixels, current=0.02)
    result = mreit.fit_regions(exact(simulation.scan), simulation.labels)
    errors = np.abs(result.conductivity - list(simulation.conductivities.values()))
    assert (errors <= 2.5 * result.uncertainty + 1e-12).all()
    assert np.median(result.uncertainty / result.conductivity) < 0.04


@pytest.mark.mpi
def test_a_hole_in_the_labels_insulates():
    def sigma(x, y, z):
        return np.select([np.hypot(x + 0.02, y) < 0.01, np.hypot(x - 0.015, y) < 0.014], [1e-5, 1.0], 0.5) * (
            np.hypot(x, y) < 0.05
        )

    simulation = simulated(mreit.Phantom(sigma, (0.11, 0.11), 0.04), 56)
    holed = mreit.Volume(np.where(simulation.labels == 1, 0, simulation.labels), simulation.scan.grid)
    result = mreit.fit_regions(replace(simulation.scan, anatomy=holed))
    assert result.labels == (2, 3)
    assert result.conductivity == pytest.approx([0.5, 1.0], rel=0.03)


def test_an_unlabelled_background_is_a_region_and_numbers_may_have_gaps():
    simulation = simulated()
    result = mreit.fit_regions(simulation.scan, np.where(simulation.labels == 2, 0, 10 * simulation.labels))
    assert (result.labels, result.reference) == ((0, 10, 30, 40, 50), 0)
    assert result.conductivity[:4] == pytest.approx([0.6, 0.3, 0.9, 1.2], rel=0.06)


def test_wrong_labels_are_flagged():
    simulation = simulated(pixels=40)
    for labels in (simulation.labels[::-1], simulation.scan.mask.astype(int)):
        assert "cannot explain the data" in " ".join(mreit.fit_regions(simulation.scan, labels).warnings)


def test_a_tiny_region_is_flagged():
    simulation = simulated(pixels=40)
    assert "Label 5 has only" in " ".join(mreit.fit_regions(simulation.scan, simulation.labels).warnings)


@pytest.mark.mpi
def test_bad_labels_are_refused():
    simulation = simulated()
    outside = simulation.labels.copy()
    outside[0, 0] = 9
    for labels, cause in [
        (outside, "Label 9 is empty"),
        (outside[1:], "different grid"),
        (0 * outside, "no labels"),
    ]:
        with pytest.raises(mreit.InputError, match=cause):
            mreit.fit_regions(simulation.scan, labels)


@pytest.mark.mpi
def test_a_region_model_from_a_label_image_gives_the_simulated_voltages():
    simulation = simulated(pixels=40)
    body = mreit.discretise(simulation.scan).body
    regions = mreit.tag_cells(body, simulation.scan, simulation.labels)
    model = mreit.build_region_model(body, regions, dict.fromkeys(range(1, 6), (0.3, 1.5)), tolerance=1e-2)
    assert model.solve(DISC).voltages == pytest.approx(simulation.voltages, rel=0.1)


def test_smooth_noise_is_learnt_and_counted():
    simulation, rng = simulated(pixels=40, current=2e-3), np.random.default_rng(0)
    scan = with_bz(
        exact(simulation.scan), lambda bz: bz + 5e-10 * ripples(rng, np.array(bz.shape), (4, 4, 1e-3))
    )
    result = mreit.fit_regions(scan, simulation.labels)
    assert result.smooth_noise.size == pytest.approx(5e-10, rel=0.4)
    assert result.smooth_noise.range == pytest.approx(4 * scan.grid.spacing[0], rel=0.3)
    assert (result.data_budget["smooth noise"] > 0)[[0, 2, 3, 4]].all()
    assert (np.abs(np.log(result.conductivity / DISC)) <= 3 * result.relative_uncertainty + 1e-9).all()
    assert "Smooth noise, injection 1" in [axes.get_title() for axes in result.plot().axes]
