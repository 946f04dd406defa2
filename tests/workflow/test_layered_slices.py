"""Slices whose rim is not uniform, with high contrast, a guide and a map of trust."""

from dataclasses import replace

import numpy as np
import pytest
from scans import error, image, simulated, turned, with_bz
from scipy import ndimage
from scipy.spatial.transform import Rotation

import mreit_fenicsx as mreit

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")


def disc(x, y, x0, y0, radius):
    return np.hypot(1e3 * x - x0, 1e3 * y - y0) < radius


def phantom(*layers, background):
    def sigma(x, y, z):
        return np.select([shape(x, y) for shape, _ in layers], [v for _, v in layers], background) * disc(
            x, y, 0, 0, 50
        )

    return mreit.Phantom(sigma, (0.11, 0.11), 0.04, electrode_width=0.016)


HALVES = phantom(
    (lambda x, y: x + 2 * y > 0.03, 1.0), (lambda x, y: disc(x, y, 15, -22, 11), 0.15), background=0.4
)
EXTREMES = phantom(
    (lambda x, y: disc(x, y, -17, 13, 17), 5.0), (lambda x, y: disc(x, y, 20, -13, 15), 0.02), background=0.5
)
ORGANS = phantom(
    (lambda x, y: disc(x, y, -20, 15, 13), 0.9),
    (lambda x, y: disc(x, y, 18, 18, 11), 0.2),
    (lambda x, y: disc(x, y, 18, -20, 10), 0.75),
    background=0.4,
)
REFERENCE = mreit.Reference(0.4, position=(-0.02, -0.015), radius=0.008)


def referenced(simulation):
    injections = tuple(replace(i, voltage=None) for i in simulation.scan.injections)
    return replace(simulation.scan, injections=injections, background=None, reference=REFERENCE)


def run(scan, method="fit", **options):
    return mreit.reconstruct(scan, method, progress=False, **options)


@pytest.mark.mpi
def test_a_reference_frees_the_rim_for_every_method():
    simulation = simulated(HALVES, 56)
    scan = referenced(simulation)
    fit, fast = run(scan), run(scan, "fast")
    assert error(fit.conductivity, simulation.truth) < 0.05
    assert fit.warnings == ()
    assert error(fast.conductivity, simulation.truth) < 0.15
    assert "Use the method `fit`" in fast.warnings[0]
    np.testing.assert_allclose(image(scan, "bz"), fast.conductivity, rtol=1e-3)
    np.testing.assert_allclose(image(scan, "rbz"), fast.conductivity, rtol=1e-2)


def test_a_voltage_frees_the_rim_too():
    simulation = simulated(HALVES, 56)
    assert simulation.scan.background is None
    assert error(image(simulation.scan, "fit"), simulation.truth) < 0.1


@pytest.mark.parametrize("method", ["fast", "fit"])
def test_a_rim_that_is_not_uniform_is_named_with_its_remedy(method):
    scan = replace(referenced(simulated(HALVES, 56)), reference=None, background=0.4)
    assert any("give a `reference`" in text for text in run(scan, method).warnings)


def test_a_reference_outside_what_is_reconstructed_is_refused():
    scan = referenced(simulated(HALVES, 56))
    with pytest.raises(mreit.InputError, match="lies outside the slices"):
        run(replace(scan, roi=scan.grid.centres()[..., 0] > 0))


def test_high_contrast_keeps_its_height_and_the_background_stays_flat():
    simulation = simulated(EXTREMES, 80, current=0.02)
    result = run(simulation.scan)
    plateaus = {
        v: result.conductivity[ndimage.binary_erosion(np.isclose(simulation.truth, v), np.ones((7, 7, 1)))]
        for v in (5, 0.5, 0.02)
    }
    assert [np.median(values) for values in plateaus.values()] == pytest.approx(list(plateaus), rel=0.1)
    assert plateaus[0.5].std() < 0.005
    assert list(dict.fromkeys(step.stage for step in result.history)) == ["smooth", "sharp", "contrast"]


def test_a_guide_sharpens_but_neither_prints_nor_hides():
    simulation, rng = simulated(ORGANS, 56, current=1e-3), np.random.default_rng(0)
    grid = mreit.Grid.centred((130, 130, 3), (0.9e-3, 0.9e-3, 0.02))
    x, y, _ = np.moveaxis(grid.centres(), -1, 0)
    # It lacks the third organ, and has a spot that σ does not.
    values = np.select(
        [disc(x, y, -20, 15, 13), disc(x, y, 18, 18, 11), disc(x, y, -15, -25, 8)], [300, 900, 1000], 600
    )
    guide = mreit.Volume(values * disc(x, y, 0, 0, 50) + rng.normal(0, 15, grid.shape), grid)
    plain, guided = run(simulation.scan), run(replace(simulation.scan, guide=guide))
    x, y, _ = np.moveaxis(simulation.scan.grid.centres(), -1, 0)
    assert (plain.guided, guided.guided) == (False, True)
    assert error(guided.conductivity, simulation.truth, y > 0) < 0.8 * error(
        plain.conductivity, simulation.truth, y > 0
    )
    assert guided.conductivity[disc(x, y, -15, -25, 6)].mean() == pytest.approx(0.4, rel=0.1)
    assert np.log(guided.conductivity[disc(x, y, 18, -20, 7)].mean() / 0.4) > 0.5 * np.log(0.75 / 0.4)
    assert "guide was not used" in run(replace(simulation.scan, guide=guide), "fast").warnings[-1]


def textured(seed):
    """Tissues of many sizes, down to some that the pixels do not resolve."""
    rng = np.random.default_rng(seed)
    blobs = zip(
        *rng.uniform(-45, 45, (2, 40)),
        2 * 8 ** rng.random(40),
        0.4 * np.exp(rng.normal(0, 0.6, 40)),
        strict=True,
    )
    layers = [(lambda x, y, blob=blob: disc(x, y, *blob[:3]), blob[3]) for blob in blobs]
    return phantom((lambda x, y: disc(x, y, -20, -15, 11), 0.4), *layers, background=0.3)


@pytest.mark.parametrize(("seed", "current"), [(0, 1e-3), (1, 3e-3), (2, 10e-3)])
def test_the_uncertainty_map_covers_the_truth_and_is_not_idle(seed, current):
    simulation = mreit.simulate(textured(seed), pixels=56, current=current, seed=seed)
    result, inside = run(referenced(simulation)), simulation.scan.mask
    scores = (
        np.abs(np.log(result.conductivity[inside] / simulation.truth[inside])) / result.uncertainty[inside]
    )
    assert np.mean(scores < 2) > 0.88
    assert 0.55 < np.mean(scores < 1) < 0.93
    errors, doubtful = (
        scores * result.uncertainty[inside],
        result.uncertainty[inside] > np.median(result.uncertainty[inside]),
    )
    assert errors[doubtful].mean() > 1.5 * errors[~doubtful].mean()


@pytest.mark.parametrize("free_rim", [False, True])
def test_a_change_of_shim_is_found_and_removed(free_rim):
    simulation = simulated(ORGANS, 56)
    scan = referenced(simulation) if free_rim else simulation.scan
    bowl = 3e-8 * np.sum((scan.grid.centres() - (0.01, 0.02, 0)) ** 2, axis=-1) / 0.05**2
    result = run(with_bz(scan, lambda bz: bz + bowl))
    assert "shim" in " ".join(result.warnings)
    assert error(result.conductivity, simulation.truth) < 1.3 * error(image(scan, "fit"), simulation.truth)


@pytest.mark.parametrize("method", ["fast", "fit"])
def test_a_tilted_slice_gives_the_level_one_with_its_currents_turned(method):
    scan, turn = simulated(ORGANS, 40).scan, np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec(np.radians(13) * np.array([0.6, 0.8, 0])).as_matrix()

    def moved(electrode):
        return replace(electrode, position=tuple(turn[:2, :2] @ electrode.position))

    injections = tuple(
        replace(i, bz=i.bz * turn[2, 2], source=moved(i.source), sink=moved(i.sink)) for i in scan.injections
    )
    tilted = replace(scan, grid=replace(scan.grid, affine=turn @ scan.grid.affine), injections=injections)
    level, found = run(scan, method), run(tilted, method)
    np.testing.assert_allclose(found.conductivity, level.conductivity, rtol=2e-3)
    np.testing.assert_allclose(found.current_density, level.current_density @ turn[:3, :3].T, atol=0.02)


@pytest.mark.parametrize("phantom", ["disc", "chest", "limb"])
@pytest.mark.parametrize("angle", [0.12, -0.16])
def test_a_wrong_sign_is_refused_though_the_electrodes_are_off(phantom, angle):
    scan = simulated(phantom, 96).scan
    rough = replace(
        scan,
        injections=tuple(
            replace(i, source=turned(i.source, angle), sink=turned(i.sink, angle)) for i in scan.injections
        ),
    )
    assert mreit.inspect(rough).faults == ()
    faults = mreit.inspect(with_bz(rough, np.negative)).faults
    assert ["wrong sign" in text for text in faults] == [True, True]
