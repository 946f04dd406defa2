"""The finite volumes and the stream function against closed forms."""

import numpy as np
import pytest

from mreit_fenicsx.constants import MU0
from mreit_fenicsx.errors import InputError
from mreit_fenicsx.scan.electrode import Electrode
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.simulation import Phantom, simulate
from mreit_fenicsx.simulation.finite_volumes import conduct
from mreit_fenicsx.simulation.slice_field import stream_bz

LENGTH, WIDTH, HEIGHT = 0.08, 0.03, 0.02
# Wide discs about far points reach the bar's ends and none of its sides.
ENDS = [Electrode((side * (10 + LENGTH / 2), 0.0), 20.0002) for side in (-1, 1)]


def bar(slices):
    return Grid.centred((16, 10, slices), (LENGTH / 16, WIDTH / 10, HEIGHT / slices))


@pytest.fixture(params=[(1, HEIGHT), (5, None)], ids=["slice", "volume"])
def model(request):
    slices, thickness = request.param
    return bar(slices), thickness


def test_layers_in_series_add_their_resistances(model):
    grid, thickness = model
    sigma = np.where(grid.centres()[..., 0] < LENGTH / 4, 2.0, 0.1)
    density, voltage = conduct(sigma, grid, *ENDS, thickness)
    assert voltage == pytest.approx(LENGTH * (0.75 / 2.0 + 0.25 / 0.1) / (WIDTH * HEIGHT))
    assert np.allclose(density * WIDTH * HEIGHT, [1, 0, 0], atol=1e-7)


def test_layers_in_parallel_share_the_current_by_conductivity(model):
    grid, thickness = model
    sigma = np.where(grid.centres()[..., 1] < 0, 2.0, 0.5)
    density, voltage = conduct(sigma, grid, *ENDS, thickness)
    assert voltage == pytest.approx(LENGTH / (1.25 * WIDTH * HEIGHT))
    assert np.allclose(density[..., 0], sigma * voltage / LENGTH)


def test_the_whole_current_crosses_every_section(model):
    grid, thickness = model
    sigma = np.random.default_rng(0).lognormal(size=grid.shape)
    pads = [Electrode((side * LENGTH / 2, side * 0.005, 0.0), 0.008, 0.01) for side in (-1, 1)]
    density, _ = conduct(sigma, grid, *pads, thickness)
    assert np.allclose(density[..., 0].sum(axis=(1, 2)) * grid.spacing[1:].prod(), 1)


def test_a_prism_with_full_height_electrodes_is_its_slice():
    sigma = np.random.default_rng(1).lognormal(size=(16, 10, 1))
    pair = Electrode((-0.04, 0.0), 0.012), Electrode((0.01, 0.015), 0.012)
    flat, flat_voltage = conduct(sigma, bar(1), *pair, HEIGHT)
    solid, solid_voltage = conduct(np.repeat(sigma, 4, axis=2), bar(4), *pair)
    assert solid_voltage == pytest.approx(flat_voltage)
    assert np.allclose(solid, flat, atol=1e-3)


def test_bz_of_a_uniform_bar_rises_to_the_left_of_the_current():
    grid, sigma = bar(1), np.ones((16, 10, 1))
    density, _ = conduct(sigma, grid, *ENDS, HEIGHT)
    expected = MU0 * grid.centres()[..., 1] / (WIDTH * HEIGHT)
    assert stream_bz(density, sigma > 0, grid) == pytest.approx(expected, rel=1e-8, abs=0)


def test_quarter_electrodes_on_a_disc_measure_the_sheet_resistance():
    # The disc maps conformally to a square.
    radius, sigma, thickness = 0.05, 0.4, 0.02
    disc = Phantom(
        lambda x, y, z: sigma * (np.hypot(x, y) < radius),
        (0.11, 0.11),
        thickness,
        electrode_width=4 * radius * np.sin(np.pi / 8),
    )
    (voltage,) = simulate(disc, pixels=64, injections=1, current=1e-3).voltages
    assert voltage == pytest.approx(1e-3 / (sigma * thickness), rel=0.01)


def test_bz_of_concentric_discs_matches_the_fourier_series():
    radius, core, contrast, thickness = 0.05, 0.025, 4.0, 0.02
    discs = Phantom(
        lambda x, y, z: np.where(np.hypot(x, y) < core, contrast, np.hypot(x, y) < radius),
        (0.11, 0.11),
        thickness,
        electrode_width=0.002,
    )
    scan = simulate(discs, pixels=64, injections=1, current=1.0, noise=0, stray=False).scan
    w = scan.grid.centres() @ [1, 1j, 0] / radius
    w, bz = (values[abs(w) < 0.8] for values in (w, scan.injections[0].bz))

    # On the rim Bz is a square wave, and 1/σ times its normal derivative is continuous.
    n = np.arange(1, 60, 2)[:, None]
    a, reflection = core / radius, (contrast - 1) / (contrast + 1)
    radial = abs(w) ** n + reflection * np.minimum(abs(w), a**2 / abs(w)) ** n
    series = radial / (1 + reflection * a ** (2 * n)) * np.sin(n * np.angle(w)) / n
    expected = 2 * MU0 / (np.pi * thickness) * series.sum(axis=0)
    assert np.linalg.norm(bz - expected) < 0.005 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Electrode((0.0, 0.0), 0.01), r"electrode at \(0, 0\) mm does not touch"),
        (Electrode((0.04, 0.002), 0.01), "overlaps"),
        (Electrode((-0.04, 0.0), 0.01, 0.01), "a height but no z"),
    ],
)
def test_misplaced_electrodes_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        conduct(np.ones((16, 10, 4)), bar(4), source, Electrode((0.04, 0.0), 0.01))
