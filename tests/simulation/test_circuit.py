"""The field of the closed circuit of body, pads and leads, against Ampère's law and a closed form."""

from itertools import pairwise, product

import numpy as np
import pytest

from mreit_fenicsx.constants import MU0
from mreit_fenicsx.scan.electrode import Electrode
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.simulation import Phantom, Slices, biot_savart, simulate, wire_bz
from mreit_fenicsx.simulation.fine_phantom import FinePhantom
from mreit_fenicsx.simulation.montage import WiredMontage
from mreit_fenicsx.simulation.space_field import star_bz


def bar(half, view):
    """A uniform bar along x. Wide discs about far points reach its ends and none of its sides."""
    ends = [tuple(Electrode((side * (10 + half[0]), 0.0), 20.0002) for side in (-1, 1))]
    return Phantom(lambda *p: 1.0 * (abs(np.stack(p, -1)) < half).all(-1), view, electrodes=ends)


def test_a_star_is_the_sum_of_its_wires():
    rng = np.random.default_rng(0)
    hub, ends, currents, points = rng.random(3), rng.random((9, 3)), rng.normal(size=9), rng.random((4000, 3))
    expected = sum(current * wire_bz(hub, end, points) for end, current in zip(ends, currents, strict=True))
    assert star_bz(hub, ends, currents, points, 0) == pytest.approx(expected, rel=1e-6, abs=0)
    assert np.isfinite(star_bz(hub, ends, currents, (hub + ends) / 2, 1e-3)).all()


def test_the_closed_circuit_obeys_amperes_law():
    # A vertical line closes at infinity, so ∫ Bz dz is μ0 times the current that it links.
    phantom = bar((8e-3, 4e-3, 3e-3), (0.032, 0.032, 0.24))
    body = FinePhantom.sampled(phantom, phantom.image_grid(32), 1)
    leads = tuple(1e-3 * np.array([[side * 14, 0, 1], [side * 14, 12, -2]]) for side in (-1, 1))
    z = np.linspace(-0.12, 0.12, 1201)
    linked = {(0, 7): 1, (11, 6): 1, (0, -9): 0, (13, -5): 0, (0, 0): 0.5, (3, 2): 0.75}
    points = np.array([(1e-3 * x, 1e-3 * y, height) for x, y in linked for height in z])
    bz = body.circuit_field(body.flow(WiredMontage.of(*phantom.electrodes[0])), leads, points)
    assert np.trapezoid(bz.reshape(len(linked), -1), z) / MU0 == pytest.approx([*linked.values()], abs=0.01)


def bar_bz(half, points):
    """The closed form for one ampere, spread evenly along x."""
    total = 0
    for corner in product((-1, 1), repeat=3):
        x, y, z = np.moveaxis(points - np.multiply(corner, half), -1, 0)
        r = np.sqrt(x**2 + y**2 + z**2)
        total -= np.prod(corner) * (y * np.arctan(x * z / (y * r)) - x * np.log(z + r) - z * np.log(x + r))
    return MU0 / (4 * np.pi) * total / (4 * half[1] * half[2])


def test_thick_tilted_slices_average_the_field_of_a_bar_and_its_circuit():
    half = (0.03, 0.016, 0.016)
    phantom = bar(half, (0.064, 0.04, 0.04))
    slices = Slices(2, tilt=0.4, spacing=0.014, thickness=0.012)
    exact = {"current": 1, "noise": 0, "stray": False, "lead_error": 0}
    scan = simulate(phantom, pixels=16, slices=slices, **exact).scan
    (injection,) = scan.injections
    assert scan.grid.affine[:3, 2] == pytest.approx([0, -0.014 * np.sin(0.4), 0.014 * np.cos(0.4)])

    seen = np.isfinite(injection.bz) & (abs(scan.grid.centres()[..., 0]) < 0.02)
    gauss, weights = np.polynomial.legendre.leggauss(4)
    nodes = np.array(list(product(gauss / 2, repeat=3))) * [1, 1, 12 / 14]
    points = scan.grid.to_world(np.argwhere(seen)[:, None] + nodes)
    source, sink = injection.source_lead, injection.sink_lead
    outside = sum(wire_bz(a, b, points) for a, b in pairwise([*sink, *source[::-1]]))
    for y, z in product(np.linspace(-0.015, 0.015, 16), repeat=2):
        outside += wire_bz(source[0], [-0.03, y, z], points) / 256
        outside += wire_bz([0.03, y, z], sink[0], points) / 256
    expected = (bar_bz(half, points) + outside) @ np.prod(list(product(weights / 2, repeat=3)), axis=1)
    assert seen.sum() > 100
    assert abs(injection.bz[seen] - expected).max() < 0.003 * np.ptp(expected)


def test_bz_is_along_the_worlds_z_on_a_tilted_grid():
    turn = np.eye(4)
    turn[:3, :3] = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
    grid = Grid((20, 41, 9), turn @ Grid.centred((20, 41, 9), (2e-3, 1e-3, 1.5e-3)).affine)
    density = np.zeros((*grid.shape, 3))
    density[3:15, 5, 2] = turn[:3, 0] / (1e-3 * 1.5e-3)
    expected = wire_bz(*grid.to_world(np.array([[2.5, 5, 2], [14.5, 5, 2]])), grid.centres()[:, 20:])
    assert abs(biot_savart(density, grid)[:, 20:] - expected).max() < 2e-3 * abs(expected).max()
