import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mreit_fenicsx import Electrode, Grid, Injection, InputError, InputWarning, Scan, Volume
from mreit_fenicsx.checks.misplacement import misplacement
from mreit_fenicsx.electrodes.finding import Size, find_electrodes
from mreit_fenicsx.electrodes.placement import Placer, StatedPad

RADIUS, PIXEL, WIDTH = 0.05, 0.002, 0.016
STRIP, PAD = Size(WIDTH), Size(WIDTH, WIDTH)


def on_rim(degrees):
    return RADIUS * np.exp(1j * np.radians(degrees))


def xy(z):
    return z.real, z.imag


def disc(source, sink, widths=(WIDTH, WIDTH), slices=1, noise=0.01):
    """Bz, mask and grid. The stream function of a point on a circle is the angle under which it is seen."""
    grid = Grid.centred((56, 56, slices), (PIXEL, PIXEL, 2 * PIXEL))
    z = grid.centres() @ (1, 1j, 0)
    bz = noise * np.random.default_rng(0).normal(size=z.shape) + (z**2).real / RADIUS**2 + 9 * z.imag
    for sign, degrees, width in zip((1, -1), (source, sink), widths, strict=True):
        # Evenly spread, as under a resistive gel, and so not as the search assumes.
        for spread in np.linspace(-0.45, 0.45, 10) * width / RADIUS:
            bz += sign * np.angle(1 - z / (on_rim(degrees) * np.exp(1j * spread))) / 10
    mask = np.abs(z) < RADIUS
    return np.where(mask, 1e-7 * bz, np.nan), mask, grid


def cylinder(pads, slices=slice(None)):
    """The field of a straight wire to each pad's centre, with the pad's radius, in a body 48 mm tall."""
    grid = Grid.centred((56, 56, 12), (PIXEL, PIXEL, 2 * PIXEL))
    points, field = grid.centres(), np.zeros(grid.shape)
    for sign, (degrees, height) in zip((1, -1), pads, strict=True):
        inward = -np.array([*xy(on_rim(degrees)), 0]) / RADIUS
        r = points - (*xy(on_rim(degrees)), height)
        lever = np.cross(inward, r)
        squares = np.vecdot(lever, lever) + (WIDTH / 3) ** 2
        field += sign * lever[..., 2] / squares * (1 - r @ inward / np.sqrt(squares + (r @ inward) ** 2))
    mask, bz = np.hypot(points[..., 0], points[..., 1]) < RADIUS, np.full(grid.shape, np.nan)
    bz[..., slices] = np.where(mask, 1e-9 * field, np.nan)[..., slices]
    return Placer(bz, mask, grid, Volume(mask, grid))


@settings(max_examples=4)
@given(st.floats(0, 360), st.floats(45, 315), st.sampled_from([1e-3, 1, 1e9]))
def test_electrodes_are_found_anywhere_on_the_rim_and_in_any_unit(source, apart, unit):
    bz, mask, grid = disc(source, source + apart)
    pair = find_electrodes(unit * bz, mask, grid, STRIP, STRIP)
    for seen, degrees in zip(pair, (source, source + apart), strict=True):
        assert seen.distance(xy(on_rim(degrees))) < min(0.6 * PIXEL, 3 * seen.uncertainty)


def test_the_slices_of_a_stack_may_have_offsets():
    bz, mask, grid = disc(20, 170, slices=3)
    source, _ = find_electrodes(bz + 1e-6 * np.array([3, -1, 7]), mask, grid, STRIP, STRIP)
    assert source.distance(xy(on_rim(20))) < PIXEL / 2


def test_a_wrong_sign_swaps_the_electrodes_unless_something_tells_them_apart():
    bz, mask, grid = disc(20, 170)
    placer, unknown = Placer(-bz, mask, grid, None), StatedPad(size=STRIP)
    assert placer.electrodes(unknown, unknown)[0].position == pytest.approx(xy(on_rim(170)), abs=PIXEL / 2)
    source, sink = placer.electrodes(StatedPad(size=STRIP, angle=np.radians(20)), unknown)
    assert source.position == pytest.approx(xy(on_rim(20)), abs=PIXEL / 2)
    assert sink.position == pytest.approx(xy(on_rim(170)), abs=PIXEL / 2)
    assert (source.uncertainty, sink.uncertainty < PIXEL) == (None, True)

    bz, mask, grid = disc(20, 170, widths=(0.04, 0.008))
    wide, _ = find_electrodes(-bz, mask, grid, Size(0.04), Size(0.008))
    assert (wide.distance(xy(on_rim(20))) < PIXEL, wide.step < 0) == (True, True)


@pytest.mark.parametrize("fault", ["noise", "two injections", "no rim", "one electrode hidden"])
def test_nothing_is_made_up(fault):
    bz, mask, grid = disc(0, 180, noise=30 if fault == "noise" else 0.01)
    z = grid.centres() @ (1, 1j, 0)
    bz += disc(90, 270)[0] * (fault == "two injections")
    bz[{"no rim": np.abs(z) > 0.8 * RADIUS, "one electrode hidden": z.real > 0.02}.get(fault, ~mask)] = np.nan
    with pytest.raises(InputError, match="source: Bz does not show where it is"):
        Placer(bz, mask, grid, None).electrodes(StatedPad(size=STRIP), StatedPad(size=STRIP))


def test_a_poor_sighting_is_called_uncertain():
    placer = Placer(*disc(0, 180, noise=0.2), None)
    with pytest.warns(InputWarning, match="is uncertain by"):
        placer.electrodes(StatedPad(size=STRIP), StatedPad(size=STRIP))


def test_a_width_that_is_half_the_true_one_is_named_and_moves_nothing():
    with pytest.warns(InputWarning, match="nearer 32 mm wide"):
        source, _ = Placer(*disc(0, 180, widths=(0.034, 0.034)), None).electrodes(
            *[StatedPad(size=STRIP)] * 2
        )
    assert source.position == pytest.approx((RADIUS, 0), abs=PIXEL / 2)


def test_a_thin_layer_without_signal_hides_nothing():
    bz, mask, grid = disc(40, 180, widths=(0.03, 0.03))
    bz[np.abs(grid.centres() @ (1, 1j, 0)) > RADIUS - 3 * PIXEL] = np.nan
    assert find_electrodes(bz, mask, grid, Size(0.03), Size(0.03))[0].distance(xy(on_rim(40))) < PIXEL


def test_an_angle_is_about_the_centre_of_the_body_in_the_world():
    bz, mask, grid = disc(0, 180)
    affine = np.array([[0, -1, 0, 0.1], [1, 0, 0, -0.2], [0, 0, 1, 0], [0, 0, 0, 1]]) @ grid.affine
    placer = Placer(bz, mask, Grid(grid.shape, affine), None)
    for degrees in (0, 75, -140):
        found = placer.stated(StatedPad(size=STRIP, angle=np.radians(degrees))).position
        assert found == pytest.approx(xy(on_rim(degrees) + 0.1 - 0.2j), abs=PIXEL / 2)


def test_pads_are_found_in_three_dimensions():
    pads = [(30, 0.009), (200, -0.005)]
    for found, (degrees, z) in zip(cylinder(pads).electrodes(*[StatedPad(size=PAD)] * 2), pads, strict=True):
        assert found.position == pytest.approx((*xy(on_rim(degrees)), z), abs=PIXEL / 2)


def test_a_thin_slab_needs_the_z_of_a_pad_from_elsewhere():
    placer = cylinder([(30, 0.0), (200, 0.0)], slice(6, 7))
    with pytest.raises(InputError, match="Add z_mm"):
        placer.electrodes(*[StatedPad(size=PAD)] * 2)
    with pytest.raises(InputError, match="z = 80 mm misses the body"):
        placer.electrodes(*[StatedPad(size=PAD, z=0.08)] * 2)
    lead = np.array([[*xy(3 * on_rim(30)), 0.1], [*xy(1.02 * on_rim(30)), 0.001]])
    source, sink = placer.electrodes(StatedPad(size=PAD, lead=lead), StatedPad(size=PAD, z=0.0))
    assert source.position == pytest.approx((*xy(on_rim(30)), 0.001), abs=PIXEL / 2)
    assert sink.position == pytest.approx((*xy(on_rim(200)), 0), abs=PIXEL / 2)

    deep = replace(placer, bz=np.where(np.abs(placer.grid.centres() @ (1, 1j, 0)) < 0.03, placer.bz, np.nan))
    with pytest.warns(InputWarning, match="centred where its lead begins"):
        source, _ = deep.electrodes(StatedPad(size=PAD, lead=lead), StatedPad(size=PAD, angle=3.5, z=0.0))
    assert source.position == pytest.approx((*xy(on_rim(30)), 0.001), abs=PIXEL / 2)


@pytest.mark.parametrize(
    ("stated", "sign", "off"),
    [((0, 180), 1, False), ((12, 180), 1, True), ((188, 0), -1, True), ((90, 270), 0, True)],
)
def test_stated_electrodes_are_compared_with_the_steps(stated, sign, off):
    bz, mask, grid = disc(0, 180)
    injection = Injection(0.01, *(Electrode(xy(on_rim(degrees)), WIDTH) for degrees in stated), bz)
    seen = misplacement(Scan(grid, mask, (injection,), 0.03, 0.5), injection)
    places = sorted((float(x), float(y)) for x, y in re.findall(r"\((\S+), (\S+)\) mm", seen.advice))
    assert (seen.sign, np.ravel(places).tolist()) == (sign, pytest.approx([-50, 0, 50, 0] * off, abs=1))


def test_an_electrode_off_the_body_is_told_where_bz_shows_it():
    bz, mask, grid = disc(90, 270)
    injection = Injection(0.01, Electrode((0.0, 0.08), WIDTH), Electrode((0.0, -RADIUS), WIDTH), bz)
    with pytest.raises(
        InputError, match=r"too far .* Bz shows the electrodes at about \(-?0(\.\d)?, (50|49)"
    ):
        Scan(grid, mask, (injection,), 0.03, 0.5)
