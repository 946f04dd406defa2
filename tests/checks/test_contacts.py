"""Whether each kind of electrode touches a box, as voxels, as a mesh and as a plane."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scans import simulated, with_first
from scipy.spatial import Delaunay

from mreit_fenicsx import Electrode, Grid, Injection, InputError, Needle, RectangularPad, RoundPad, Scan
from mreit_fenicsx.checks.agreement import check_injection
from mreit_fenicsx.checks.misplacement import misplacement
from mreit_fenicsx.electrodes.skin import Skin
from mreit_fenicsx.scan.body import BodyMesh

GRID = Grid.centred((44, 44, 24), (4e-3,) * 3)
MASK = (np.abs(GRID.centres()) < (0.08, 0.08, 0.04)).all(axis=-1)
BZ = np.full(GRID.shape, np.nan)
BZ[22, 22, 12] = 1e-9  # One voxel shows no electrodes, so no time goes into seeking them.
BODIES = ["voxels", "tetrahedra", "pixels", "triangles"]


def mm(*point):
    return tuple(1e-3 * x for x in point)


def pad(x, y, z=0, **keys):
    return RoundPad(mm(x, y, z), 0.03, **keys)


def needle(x, y, base=20, tip=-20):
    return Needle(mm(x, y, base), mm(x, y, tip), 0.002)


@cache
def box(dim):
    """Its faces have points on a lattice, and the others lie anywhere."""
    halves = np.array([0.08, 0.08, 0.04])[:dim]
    lattice = np.indices((9,) * dim).reshape(dim, -1).T / 4 - 1
    jitter = np.random.default_rng(0).uniform(-0.05, 0.05, lattice.shape) * (np.abs(lattice) < 1)
    points = (lattice + jitter) * halves
    cells = Delaunay(points).simplices
    return BodyMesh(points, cells[np.abs(np.linalg.det(np.diff(points[cells], axis=1))) > 1e-15], {})


def build(body, source, sink=None, others=(), **keys):
    injection = Injection(1e-3, source, sink or pad(80, 0), BZ, **keys)
    return Scan(
        GRID,
        MASK,
        (injection, *(replace(injection, source=other) for other in others)),
        thickness=0.08 if body in ("pixels", "triangles") else None,
        background=0.5,
        mesh=box(3) if body == "tetrahedra" else box(2) if body == "triangles" else None,
    )


@pytest.mark.parametrize("body", BODIES)
def test_electrodes_that_touch_the_body_and_not_each_other(body):
    off_the_skin, beside = pad(-90, 0), pad(80, 32)
    source = [off_the_skin, beside, RectangularPad(mm(0, 75, 0), mm(40, 20)), needle(0, 0, 41), needle(3, 0)]
    scan = build(body, source, others=[pad(-80, 5), off_the_skin])
    assert [c.role for c in scan.injections[0].connections] == [*(f"source {n}" for n in range(1, 6)), "sink"]


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            pad(-120, 0, name="C3"),
            r"source \(C3\) at \(-120, 0, 0\) mm is 40 mm from .*, too far.* is \(-80, 0",
        ),
        (pad(-45, 0), "is 35 mm from .*, inside the body"),
        (RectangularPad(mm(0, 200, 0), mm(40, 20)), "is 120 mm from"),
        (pad(80, 26), "source and sink overlap on .*short the current"),
        (RoundPad(mm(80, 3, 3), 0.001), "source and sink overlap"),
        ([pad(-80, 0), RectangularPad(mm(-80, 30, 0), mm(40, 20))], "source 1 and source 2 overlap"),
        ([pad(-80, 0), Electrode(mm(-80, 20), 0.02)], "source 1 and source 2 overlap"),
        (needle(100, 0), r"the needle from \(100, 0, 20\) mm to \(100, 0, -20\) mm, is outside the body"),
        ([needle(0, 0), Needle(mm(-9, 1.5, 0), mm(9, 1.5, 0), 0.002)], "source 1 and source 2 touch"),
        (needle(79.5, 0), "source and sink touch, which would short"),
    ],
)
def test_electrodes_that_miss_the_body_or_meet_are_refused(body, source, message):
    with pytest.raises(InputError, match=f"injection 1: .*{message}"):
        build(body, source)


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (needle(0, 0, 84), {}, r"outside the body for 4\d.* mm of its length.*begins at \(0, 0, (38|39)"),
        (needle(0, 0, 5, 5), {}, "the needle has no length"),
        (Needle(mm(0, 0), mm(5, 0), 0.001), {}, "a needle needs a z coordinate"),
        (RoundPad(mm(-80, 0), 0.01), {}, "a round pad needs a z coordinate"),
        (RoundPad(mm(-80, 0, 0), -1), {}, "source: diameter is -1"),
        (RectangularPad(mm(-80, 0, 0), 0.01), {}, "size is 0.01"),
        (RectangularPad(mm(0, 0, 40), mm(20, 10)), {}, "source: the skin is level there"),
        (pad(-80, 0, contact_impedance=-1), {}, "source: contact_impedance is -1"),
        (pad(-80, 0, current=-1e-3), {}, "source: current is -0.001"),
        (pad(-80, 0, current=2e-3), {}, "do not sum to zero: 2 mA enters at the source, 1 mA leaves"),
        ([pad(-80, 0, current=1e-3), pad(0, 80)], {}, "source: 1 of its 2 electrodes have a current"),
        ([], {}, "source must be an electrode"),
        (mm(-80, 0, 0), {}, "source must be an electrode"),
        ([pad(-80, 0), pad(0, 80)], {"source_lead": np.eye(3)[:2]}, "list of as many leads. It is no list"),
        ([pad(-80, 0), pad(0, 80)], {"source_lead": [np.eye(3)]}, "It is a list of 1"),
    ],
)
def test_electrodes_that_cannot_be_are_refused(source, keys, message):
    with pytest.raises(InputError, match=message):
        build("voxels", source, **keys)


def test_a_needle_in_a_plane_is_a_disc():
    disc = Needle(mm(5, 5), mm(5, 5), 0.002)
    assert build("pixels", disc).injections[0].source == disc


def test_the_smooth_field_of_needles_still_shows_its_sign_and_size():
    scan, (x, y, _) = build("voxels", needle(-20, 0), needle(20, 0)), np.moveaxis(GRID.centres(), -1, 0)
    bz = np.where(MASK, 1e-7 * y, np.nan)
    model = bz + 1e-10 * np.sin(200 * x)  # detail that the data lack, as coarse voxels leave beside a needle
    right, reversed_ = (
        check_injection(scan, 0, sign * bz, model[None], 1e-10 + 0 * x, []) for sign in (1, -1)
    )
    assert (right.gain, right.fault, right.doubts(scan, 0)) == (pytest.approx(1, abs=0.01), None, [])
    assert "wrong sign" in reversed_.fault


def test_between_needles_in_a_plane_the_size_of_bz_is_not_judged_and_its_sign_only_doubted():
    scan, y = build("pixels", needle(-20, 0), needle(20, 0)), GRID.centres()[..., 1]
    model = np.where(MASK, 1e-7 * y, np.nan)
    half, reversed_, wild = (
        check_injection(scan, 0, f * model, model[None], 1e-10 + 0 * y, []) for f in (0.4, -1, 1e3)
    )
    assert (half.fault, half.doubts(scan, 0), reversed_.fault) == (None, [], None)
    assert "could not be verified" in reversed_.doubts(scan, 0)[0]
    assert "Check bz_unit" in wild.fault


def test_a_body_s_skin_is_worked_out_once_and_again_if_it_changes():
    scan = replace(build("voxels", pad(-80, 0)), mask=MASK.copy())
    skin = Skin.of_voxels(scan.body)
    assert Skin.of_voxels(replace(scan, background=1.0).body) is skin
    scan.mask[:, :, :3] = False
    assert len(Skin.of_voxels(scan.body).corners) == len(skin.corners) - 160
    assert Skin.of_mesh(box(3)) is Skin.of_mesh(box(3))


def test_bz_is_asked_only_about_a_pair_of_pads_on_the_rim():
    scan = simulated().scan
    true = scan.injections[0].source
    moved = RoundPad((-0.05, 0.029), true.width)
    seen = misplacement(scan, with_first(scan, source=moved).injections[0])
    assert "Bz shows the electrodes at about (-61.2, 0) mm and" in seen.advice
    assert "leave position_mm out" not in seen.advice
    assert (
        misplacement(scan, replace(scan.injections[0], source=RoundPad(true.position, true.width))).advice
        == ""
    )
    for source in ([true, moved], Needle((0, 0), (0, 0), 0.002)):
        assert misplacement(scan, replace(scan.injections[0], source=source)) is None
