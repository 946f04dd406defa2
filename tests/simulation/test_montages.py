"""The simulator's complete electrode model against closed forms, conservation and reciprocity."""

from dataclasses import replace

import numpy as np
import pytest

from mreit_fenicsx.constants import MU0
from mreit_fenicsx.errors import InputError
from mreit_fenicsx.scan.electrode import Electrode, Needle, RectangularPad, RoundPad
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.simulation import Phantom, simulate
from mreit_fenicsx.simulation.faces import Lattice
from mreit_fenicsx.simulation.fine_phantom import FinePhantom
from mreit_fenicsx.simulation.finite_volumes import conduct, flow
from mreit_fenicsx.simulation.montage import WiredMontage
from mreit_fenicsx.simulation.slice_field import prism_bz
from mreit_fenicsx.simulation.wires import hanging_lead

BAR = Grid.centred((16, 10, 5), (5e-3, 3e-3, 4e-3))
MIXED = (
    RoundPad((-0.04, 0.0, 0.0), 0.012, contact_impedance=0.02),
    RectangularPad((0.01, 0.015, 0.0), (0.02, 0.012)),
    Needle((0.021, -0.004, 0.008), (0.027, -0.002, -0.006), 1e-3, contact_impedance=1e-3),
)


def upright(x, y, diameter, **more):
    return Needle((x, y, 0.01), (x, y, -0.01), diameter, **more)


@pytest.mark.parametrize(("slices", "thickness"), [(1, 0.02), (5, None)])
def test_a_bars_contact_impedances_are_in_series_with_it(slices, thickness):
    grid = Grid.centred((16, 10, slices), (5e-3, 3e-3, 0.02 / slices))
    # Wide discs about far points reach the bar's ends and none of its sides.
    ends = [Electrode((x, 0.0), 20.0001, contact_impedance=z) for x, z in ((-10.04, 0.1), (10.04, 0.3))]
    density, voltage = conduct(np.full(grid.shape, 0.5), grid, *ends, thickness)
    assert voltage == pytest.approx((0.08 / 0.5 + 0.1 + 0.3) / 6e-4)
    assert np.allclose(density * 6e-4, [1, 0, 0], atol=1e-7)


@pytest.mark.parametrize("direction", [(1, 0, 0), (0.6, 0.8, 0), (2 / 3, 2 / 3, 1 / 3)])
def test_a_pad_on_a_staircase_has_its_own_area(direction):
    grid = Grid.centred((56, 56, 56), (2e-3, 2e-3, 2e-3))
    axis, place = np.cross(direction, (0, 0.6, 0.8)), tuple(0.04 * np.array(direction))
    axis /= np.linalg.norm(axis)
    ball = np.linalg.norm(grid.centres(), axis=-1) < 0.04
    rod = np.linalg.norm(np.cross(grid.centres(), axis), axis=-1) < 0.04
    for body, pad, area in (
        (ball, RoundPad(place, 0.04), np.pi * 0.02**2),
        (rod, RectangularPad(place, (0.045, 0.025), tuple(place + axis)), 0.045 * 0.025),
    ):
        faces = Lattice(body, grid, None).faces(replace(pad, contact_impedance=1.0))
        assert faces.areas.sum() == pytest.approx(area, rel=0.02)


def test_a_vanishing_impedance_gives_the_shunt_model():
    sigma = np.random.default_rng(0).lognormal(size=BAR.shape)
    shunt, nearly = (
        conduct(sigma, BAR, *[replace(MIXED[k], contact_impedance=z) for k in (0, 2)]) for z in (0, 1e-10)
    )
    assert nearly[1] == pytest.approx(shunt[1], rel=1e-6)


@pytest.mark.parametrize("diameter", [1e-4, 1e-3, 6e-3])
def test_two_needles_in_a_large_plane_have_the_resistance_of_two_cylinders(diameter):
    grid, radius, half, z = Grid.centred((160, 160, 1), (1e-3, 1e-3, 0.02)), 0.08, 0.0123, 1e-4
    sigma = 0.5 * (np.linalg.norm(grid.centres(), axis=-1) < radius)
    rim = np.log((radius**2 + half**2) / (radius**2 - half**2))  # of the needles' images in it
    exact = (np.arccosh(2 * half / diameter) + rim) / (np.pi * 0.5 * 0.02)
    for impedance in (0, z):
        pair = [upright(x, 3e-4, diameter, contact_impedance=impedance) for x in (-half, half)]
        contacts = 2 * impedance / (np.pi * diameter * 0.02)
        assert conduct(sigma, grid, *pair, 0.02)[1] == pytest.approx(exact + contacts, rel=0.004)


def test_needles_through_a_slab_are_those_of_its_slice():
    pair = upright(-0.021, 0.002, 2e-3, contact_impedance=1e-3), upright(0.018, -0.003, 8e-3)
    plane, solid = (Grid.centred((40, 15, n), (2e-3, 2e-3, 0.02 / n)) for n in (1, 10))
    flat = conduct(np.ones(plane.shape), plane, *pair, 0.02)[1]
    assert conduct(np.ones(solid.shape), solid, *pair)[1] == pytest.approx(flat, rel=0.005)


def test_a_needles_resistance_does_not_depend_on_its_direction_among_the_cells():
    grid = Grid.centred((36, 36, 36), (1e-3, 1e-3, 1e-3))
    ball, voltages = 1.0 * (np.linalg.norm(grid.centres(), axis=-1) < 0.018), []
    for along, apart in (np.eye(3)[:2], np.array([[2, 2, 1], [-2, 1, 2]]) / 3):
        pair = [
            Needle(tuple(s * apart + 7e-3 * along), tuple(s * apart - 7e-3 * along), 6e-4)
            for s in (-6e-3, 6e-3)
        ]
        voltages.append(conduct(ball, grid, *pair)[1])
    assert voltages[1] == pytest.approx(voltages[0], rel=0.02)


def test_the_field_of_a_prism_is_that_of_its_sheets_of_current():
    grid = Grid.centred((40, 40, 1), (1e-3, 1e-3, 0.02))
    w = grid.centres() @ [1, 1j, 0]
    ring = np.where((abs(w) > 0.008) & (abs(w) < 0.016), 1j * w / abs(w), 0)
    bz = prism_bz(np.stack([ring.real, ring.imag, 0 * ring.real], axis=-1), grid) / (MU0 * 0.008)
    assert bz[abs(w) < 0.006] == pytest.approx(1, abs=0.02)
    assert bz[abs(w) > 0.019] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("tensors", [False, True])
def test_three_electrodes_are_reciprocal_and_the_third_floats(tensors):
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(*BAR.shape, 3, 3))
    sigma = roots @ roots.mT + np.eye(3) if tensors else rng.lognormal(size=BAR.shape)
    transfers = []
    for driven, idle in (MIXED[:2], MIXED[1::-1]):
        sources = [replace(driven, current=1.0), replace(idle, current=0.0)]
        contacts = flow(sigma, BAR, WiredMontage.of(sources, MIXED[2])).contacts
        assert [contact.inflow.sum() for contact in contacts] == pytest.approx([1, 0, -1], abs=1e-8)
        transfers.append(contacts[1].potential - contacts[2].potential)
    assert transfers[0] == pytest.approx(transfers[1], rel=1e-7)


def test_wired_electrodes_share_a_potential_and_take_the_least_power():
    sigma = np.ones(BAR.shape)
    wired = flow(sigma, BAR, WiredMontage.of(MIXED[0], MIXED[1:]))
    shares = [-contact.inflow.sum() for contact in wired.contacts[1:]]
    assert sum(shares) == pytest.approx(1)

    def driven(currents):
        sinks = [replace(e, current=2e-3 * share) for e, share in zip(MIXED[1:], currents, strict=True)]
        return flow(sigma, BAR, WiredMontage.of(MIXED[0], sinks, 2e-3))

    assert driven(shares).voltage == pytest.approx(wired.voltage)
    assert np.allclose(driven(shares).density, wired.density, atol=1e-3)
    assert driven([0.5, 0.5]).voltage > 1.001 * wired.voltage


def test_each_lead_carries_its_own_current():
    # A vertical line closes at infinity, so ∫ Bz dz is μ0 times the current that it links.
    box = Phantom(lambda *p: 1.0 * (abs(np.stack(p, -1)) < (8e-3, 4e-3, 3e-3)).all(-1), (0.032, 0.032, 0.24))
    body = FinePhantom.sampled(box, box.image_grid(32), 1)
    sinks = [
        Needle((4e-3, 2e-3, 1e-3), (3e-3, -2e-3, -1e-3), 5e-4, current=0.3),
        RoundPad((8e-3, 0.0, 0.0), 5e-3, current=0.7),
    ]
    current = body.flow(WiredMontage.of(RoundPad((-8e-3, 0.0, 0.0), 5e-3), sinks))
    paths = [[(-14, 0, 0), (-14, 13, 0)], [(4, 2, 1), (4, 13, 0)], [(14, 0, 0), (14, 13, 0)]]
    z, linked = np.linspace(-0.12, 0.12, 1201), {(-5, 8): 1, (9, 8): 0.7, (0, -9): 0}
    points = np.array([(1e-3 * x, 1e-3 * y, height) for x, y in linked for height in z])
    bz = body.circuit_field(current, tuple(1e-3 * np.array(path) for path in paths), points)
    assert np.trapezoid(bz.reshape(len(linked), -1), z) / MU0 == pytest.approx([*linked.values()], abs=0.01)


def test_leads_begin_at_their_electrodes_and_keep_clear_of_the_body():
    top, needle = RoundPad((0.0, 0.0, 0.01), 0.012), Needle((0.02, 0.0, -0.004), (0.02, 0.0, 0.006), 1e-3)
    body = np.ones(BAR.shape, dtype=bool)
    leads = [hanging_lead(c, body, BAR) for c in flow(1.0 * body, BAR, WiredMontage.of(top, needle)).contacts]
    assert np.array([leads[0][0], leads[1][0]]) == pytest.approx(np.array([(0, 0, 0.012), needle.base]))
    for lead in leads:
        points = np.linspace(lead[1:-1], lead[2:], 50)
        assert (abs(points) > (0.04, 0.015, 0.01)).any(axis=-1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"electrodes": [(upright(0.0, 0.0, 2e-3), upright(0.066, 0.066, 2e-3))]}, "needle at .* not touch"),
        ({"electrodes": [(upright(0.0, 0.0, 2e-3), upright(0.001, 0.0, 2e-3))]}, "overlaps"),
        ({"electrodes": [(upright(0.0, 0.0, 2e-3), upright(30.0, 0.0, 2e-3))]}, "in metres"),
        (
            {"electrodes": [(MIXED[0], [replace(MIXED[2], current=1e-3)])]},
            "add up to 1 mA, but the current is 10",
        ),
        ({"electrodes": [(MIXED[0], [MIXED[1], replace(MIXED[2], current=0.01)])]}, "Only some sinks"),
        ({"electrodes": [(MIXED[0], "skin")]}, "source or sink is 'skin'"),
        ({"electrodes": MIXED[:2]}, "a pair for each injection"),
        ({"electrodes": [(MIXED[0], RoundPad((0.06, 0.0), -1.0))]}, "positive length"),
        ({"electrodes": [MIXED[:2]], "pad": "round"}, "Keep one way"),
        ({"pad": "oval"}, "pad is 'oval'"),
        ({"sinks": 0}, "sinks is 0"),
        ({"contact_impedance": -1}, "contact_impedance is -1"),
    ],
)
def test_bad_electrodes_are_refused_with_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        simulate(pixels=16, **options)
