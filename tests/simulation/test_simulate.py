"""Whole simulated scans: phantoms, noise, stray field and bad input."""

import numpy as np
import pytest
from scipy import ndimage

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.scan.electrode import Electrode
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.simulation import PHANTOMS, Phantom, simulate


def bz(simulation):
    return simulation.scan.injections[0].bz


def square(x, y, z):
    return 0.5 * (np.maximum(abs(x), abs(y)) < 0.04)


@pytest.mark.parametrize(
    ("name", "regions"), [("disc", 5), ("smooth", None), ("chest", 4), ("limb", 4), ("tank", 3)]
)
def test_built_in_phantoms(name, regions):
    simulation = simulate(name, pixels=32, refinement=1 if name == "tank" else 3)
    scan, truth = simulation.scan, simulation.truth
    assert np.array_equal(truth > 0, scan.mask)
    assert np.isnan(bz(simulation)[~scan.mask]).all()
    assert np.isfinite(bz(simulation)[scan.mask]).all() == (name != "limb")
    assert scan.background == pytest.approx(truth[truth > 0][0])
    assert (scan.thickness is None) == (name == "tank")
    if regions is None:
        assert simulation.labels is None
    else:
        assert simulation.labels.max() == regions
        assert (np.diff(ndimage.mean(truth, simulation.labels, range(regions + 1))) > 0).all()


@pytest.mark.parametrize("count", [1, 3, 5])
def test_injections_are_spread_evenly_on_the_outline(count):
    injections = simulate(pixels=16, injections=count).scan.injections
    sinks = np.array([complex(*injection.sink.position) for injection in injections])
    sources = np.array([complex(*injection.source.position) for injection in injections])
    assert np.allclose(sinks, 0.062 * np.exp(1j * np.pi * np.arange(count) / count), atol=2e-5)
    assert np.allclose(sources, -sinks, atol=2e-5)


@pytest.mark.parametrize("images", [False, True])
def test_noise_is_as_requested_and_grows_in_the_dark(images):
    options = {"pixels": 96, "refinement": 1, "injections": 1}
    noisy = simulate("chest", noise=2e-9, images=images, **options)
    error = bz(noisy) - bz(simulate("chest", noise=0, **options))
    assert error[noisy.labels == 3].std() * 1e9 == pytest.approx(2, rel=0.06)
    assert error[noisy.labels == 1].std() * 1e9 == pytest.approx(2 / 0.3, rel=0.06)
    assert (noisy.scan.injections[0].noise is not None) == images


@pytest.mark.parametrize("current", [0.02, 0.5])
def test_images_wrap_and_still_give_bz(current):
    options = {"pixels": 48, "refinement": 1, "noise": 0, "current": current}
    simulation = simulate(images=True, **options)
    mask, (plus, minus) = simulation.scan.mask, simulation.images[0]
    assert np.ptp(np.angle(plus * minus.conj())[mask]) > 6
    assert np.ptp((bz(simulation) - bz(simulate(**options)))[mask]) < 1e-12


def test_the_seed_fixes_the_data():
    first, again, other = (bz(simulate(pixels=16, seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again, equal_nan=True)
    assert not np.array_equal(first, other, equal_nan=True)


def test_the_stray_field_is_strong_and_harmonic():
    with_it, without = (bz(simulate(pixels=64, refinement=1, stray=stray)) for stray in (True, False))
    stray = with_it - without
    assert np.nanstd(stray) > 0.05 * np.nanstd(without)
    assert np.nanmax(abs(ndimage.laplace(stray))) < 1e-5 * np.nanstd(stray)


def test_the_leads_carry_the_current_on_to_the_pads():
    # With its leads the current is long and straight, and from the side wall it looks like a wire.
    scan = simulate("tank", pixels=24, refinement=1, injections=1, noise=0, stray=False).scan
    y = scan.grid.centres()[..., 1]
    far = scan.mask & (abs(y) > 0.045) & (abs(scan.grid.centres()[..., 2]) < 0.005)
    long_wire = 2e-7 * scan.injections[0].current / y[far]
    assert scan.injections[0].bz[far] == pytest.approx(long_wire, rel=0.2, abs=0)


def test_each_slice_of_a_stack_is_its_own_2d_problem():
    def upper(x, y, z):
        return square(x, y, z) * np.where(np.hypot(x, y) < 0.02, 3, 1)

    def stepped(x, y, z):
        return np.where(z > 0, upper(x, y, z), square(x, y, z))

    options = {"pixels": 20, "noise": 0, "stray": False}
    stack = simulate(Phantom(stepped, (0.1, 0.1), 0.03), slices=4, **options)
    flat = [bz(simulate(Phantom(sigma, (0.1, 0.1), 0.03), **options)) for sigma in (square, upper)]
    assert stack.scan.thickness == 0.03
    assert np.allclose(bz(stack), np.dstack(flat).repeat(2, axis=2), atol=1e-15, equal_nan=True)


@pytest.mark.parametrize("slices", [1, 6])
def test_an_image_keeps_its_grid_and_values_wherever_it_lies(slices):
    image = np.full((20, 14, slices), np.nan)
    image[2:18, 2:12], image[5:9, 4:8] = 0.5, 2.0
    straight = Grid.centred(image.shape, (2e-3, 3e-3, 4e-3))
    motion = np.array([[0.8, -0.6, 0, 0.1], [0.6, 0.8, 0, -0.2], [0, 0, 1, 0.05], [0, 0, 0, 1]])
    fields = []
    for move in (np.eye(4), motion):
        grid = Grid(image.shape, move @ straight.affine)
        pair = tuple(Electrode(tuple((move @ [x, 0, 0, 1])[:3]), 0.01, 0.01) for x in (-0.016, 0.016))
        simulation = simulate(Phantom.from_image(image, grid, electrodes=[pair]), noise=0, stray=False)
        assert np.allclose(simulation.scan.grid.affine, grid.affine)
        assert np.allclose(simulation.truth, np.nan_to_num(image))
        fields.append(bz(simulation))
    assert np.allclose(*fields, atol=1e-12, equal_nan=True)


def test_a_ring_with_a_speck_beside_it_gets_electrodes_on_its_outside():
    grid = Grid.centred((40, 40, 1), (1e-3,) * 3)
    r = np.linalg.norm(grid.centres(), axis=-1)
    image = 1.0 * ((r > 0.006) & (r < 0.015))
    image[38, 18:22] = 1.0
    scan = simulate(Phantom.from_image(image, grid), injections=4).scan
    assert not scan.mask[38].any()
    for injection in scan.injections:
        assert np.hypot(*injection.sink.position) == pytest.approx(0.015, abs=1e-3)
        assert np.hypot(*injection.source.position) == pytest.approx(0.015, abs=1e-3)


def test_the_voltage_fixes_the_scale_when_the_rim_varies():
    simulation = simulate(Phantom(lambda x, y, z: square(x, y, z) * (1 + 5 * x), (0.1, 0.1), 0.03), pixels=16)
    assert simulation.scan.background is None
    assert tuple(injection.voltage for injection in simulation.scan.injections) == simulation.voltages


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phantom": "disk"}, f"no phantom 'disk'.*{', '.join(PHANTOMS)}"),
        ({"phantom": np.ones((4, 4))}, "from_image"),
        ({"pixels": 0}, "pixels is 0"),
        ({"pixels": 64.5}, "whole number"),
        ({"injections": 0}, "injections is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"current": 10}, "current is 10000 mA"),
        ({"current": np.nan}, "current is nan"),
        ({"noise": 0.5}, "noise is 5e.08 nT"),
        ({"phantom": "tank", "slices": 1}, "at least 3 slices"),
        ({"phantom": "tank", "pixels": 2000}, "past the limit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda x, y, z: -square(x, y, z), (0.1, 0.1), 0.03), "takes the value -0.5"),
        ((lambda x, y, z: np.ones(3), (0.1, 0.1), 0.03), "one value for each point"),
        ((lambda x, y, z: square(x, y, z) * (abs(x) > 0.01), (0.1, 0.1), 0.03), "2 separate bodies"),
        ((square, (100, 100), 0.03), "0 throughout"),
        ((square, (0.8, 0.8), 0.03), "fills only"),
        ((square, (0.1, 0.1)), "two and a thickness"),
        ((square, (0.1, 0.1), -1), "thickness is -1"),
        ((np.ones((4, 4)), (0.1, 0.1), 0.03), "not a function"),
    ],
)
def test_bad_phantoms_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(Phantom(*arguments), pixels=16)
