"""Areas and edges of pads and needles against closed forms, on bodies that do not follow them."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from mreit_fenicsx.electrodes.contact import needle_contact, pad_contact
from mreit_fenicsx.electrodes.shapes import footprint
from mreit_fenicsx.electrodes.skin import Skin
from mreit_fenicsx.scan.body import BodyMesh, Volume
from mreit_fenicsx.scan.electrode import Electrode, Needle, RectangularPad, RoundPad
from mreit_fenicsx.scan.grid import Grid

R, RADIUS, SIZE = 0.08, 0.025, (0.07, 0.05)
SEEDS = st.integers(0, 2**16)


@cache
def mesh(shape, count=2000):
    """A ball or a cylinder, on a jittered spiral of points. The cylinder bulges a little, to stay convex."""
    rng, k = np.random.default_rng(0), np.arange(count) + 0.5
    angles, z = [2.399963 * k, 1 - 2 * k / count] + rng.normal(0, count**-0.5, (2, count)) * [[1], [0.5]]
    z = z.clip(-0.9999, 0.9999)
    radii = np.sqrt(1 - z**2) if shape == "ball" else 1 - 1e-3 * z**2
    outer = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), z])
    points = R * np.vstack([outer, rng.uniform(-0.4, 0.4, (30, 3))])
    return Skin.of_mesh(BodyMesh(points, Delaunay(points).simplices, {}))


@cache
def voxels(shape, seed):
    """The same bodies, in oblong voxels that are turned at random."""
    grid = Grid.centred((76, 76, 64), (0.003, 0.003, 0.0036))
    grid.affine[:3] = Rotation.random(random_state=seed).as_matrix() @ grid.affine[:3]
    x, y, z = np.moveaxis(grid.centres(), -1, 0)
    inside = x**2 + y**2 + z**2 < R**2 if shape == "ball" else (np.hypot(x, y) < R) & (np.abs(z) < R)
    return Skin.of_voxels(Volume(inside, grid))


def site(shape, seed):
    """A point of the wall, and the directions there: outwards, around z, and upwards."""
    angle, height = np.random.default_rng(seed).uniform((0, -0.4), (2 * np.pi, 0.4))
    normal = np.array([np.cos(angle), np.sin(angle), height * (shape == "ball")])
    normal /= np.linalg.norm(normal)
    around = np.array([-np.sin(angle), np.cos(angle), 0])
    return (
        R * (normal + np.array([0, 0, height * (shape != "ball")])),
        normal,
        around,
        np.cross(normal, around),
    )


def along_skin(shape, seed, first, second):
    """The point that these distances around z and upwards lead to, along one geodesic."""
    point, normal, around, up = site(shape, seed)
    if shape == "ball":
        angle = np.hypot(first, second) / R
        return R * normal * np.cos(angle) + (first * around + second * up) * np.sinc(angle / np.pi)
    return point + R * (normal * (np.cos(first / R) - 1) + around * np.sin(first / R)) + second * up


def body(kind, shape, seed):
    """With the share by which an area may be off, and the distance by which an edge may."""
    return (mesh(shape), 0.01, 5e-4) if kind == "mesh" else (voxels(shape, seed % 2), 0.03, 2e-3)


@pytest.mark.parametrize("kind", ["mesh", "voxels"])
@settings(max_examples=5)
@given(SEEDS)
def test_a_round_pad_on_a_ball_is_a_cap_with_the_area_of_its_disc(kind, seed):
    (skin, share, distance), (point, normal, *_) = body(kind, "ball", seed), site("ball", seed)
    pad = RoundPad(tuple(point), 2 * RADIUS)
    for at_centres in (False, True):
        contact = pad_contact(pad, skin, at_centres=at_centres)
        assert contact.areas.sum() == pytest.approx(np.pi * RADIUS**2, rel=share)
        assert (
            np.linalg.norm(np.cross(contact.areas @ contact.points / contact.areas.sum(), normal)) < distance
        )
    arc = 2 * R * np.arcsin(RADIUS / (2 * R))
    edge = np.array([along_skin("ball", seed, arc * np.cos(a), arc * np.sin(a)) for a in range(6)])
    assert footprint(pad, skin).beyond(edge) == pytest.approx(0, abs=distance)


@pytest.mark.parametrize("kind", ["mesh", "voxels"])
@pytest.mark.parametrize("shape", ["ball", "cylinder"])
@settings(max_examples=5)
@given(SEEDS, st.one_of(st.none(), st.floats(0, 2 * np.pi)))
def test_a_rectangle_keeps_its_area_and_its_sides_on_curved_skin(kind, shape, seed, turn):
    (skin, share, distance), (point, _, around, up) = body(kind, shape, seed), site(shape, seed)
    cos, sin = np.cos(turn or 0), np.sin(turn or 0)
    towards = None if turn is None else tuple(point + cos * up - sin * around)
    pad = RectangularPad(tuple(point), SIZE, towards)
    assert pad_contact(pad, skin).areas.sum() == pytest.approx(np.prod(SIZE), rel=share)
    middles = np.vstack([np.diag(SIZE), -np.diag(SIZE)]) / 2 @ [[cos, sin], [-sin, cos]]
    edge = np.array([along_skin(shape, seed, *middle) for middle in middles])
    assert footprint(pad, skin).beyond(edge) == pytest.approx(0, abs=distance)


def test_a_position_off_the_skin_gives_the_pad_under_it():
    point = site("ball", 1)[0]
    on, off = (pad_contact(RoundPad(tuple(f * point), 0.05), mesh("ball")) for f in (1, 1.1))
    assert off.areas.sum() == pytest.approx(on.areas.sum(), rel=0.005)
    assert off.areas @ off.points == pytest.approx(on.areas @ on.points, abs=3e-4 * on.areas.sum())


def test_a_rectangle_beside_the_lid_is_not_bent_by_it():
    pad = RectangularPad((R, 0, R - 0.025), (0.07, 0.03))
    assert pad_contact(pad, mesh("cylinder")).areas.sum() == pytest.approx(0.07 * 0.03, rel=0.01)


def test_an_upright_pad_on_a_cylinder_is_as_wide_as_its_chords_allow():
    area = pad_contact(Electrode((R, 0, 0), 0.05, 0.03), mesh("cylinder")).areas.sum()
    assert area == pytest.approx(0.03 * 4 * R * np.arcsin(0.05 / (4 * R)), rel=0.01)


@pytest.mark.parametrize(
    "pad", [RoundPad((R, 0, 0), 0.003), RectangularPad((R, 0, 0), (0.003, 0.003 * np.pi / 4))]
)
def test_a_pad_that_is_smaller_than_the_facets_keeps_its_area(pad):
    assert pad_contact(pad, mesh("ball", 500)).areas.sum() == pytest.approx(np.pi * 0.0015**2, rel=0.03)


@pytest.mark.parametrize("layers", [1, 3])
def test_on_a_thin_plate_a_rectangle_stays_on_its_side_and_a_round_pad_reaches_through(layers):
    grid, top = Grid.centred((layers, 26, 26), (0.002,) * 3), 0.001 * layers
    skin = Skin.of_voxels(Volume(np.ones(grid.shape, dtype=bool), grid))
    rectangle = pad_contact(RectangularPad((top, 0, 0), (0.04, 0.036)), skin)
    assert rectangle.areas.sum() == pytest.approx(0.04 * 0.036, rel=1e-6)
    assert rectangle.points[:, 0] == pytest.approx(top)
    disc = pad_contact(RoundPad((top, 0, 0), 0.04), skin)
    assert disc.points[:, 0].min() == pytest.approx(-top)


@pytest.mark.parametrize("angle", [0.0, 0.3, np.pi / 4, 2.0])
def test_in_a_plane_a_pad_has_the_length_of_its_arc(angle):
    grid = Grid.centred((164, 164, 1), (0.001,) * 3)
    skin = Skin.of_pixels(np.linalg.norm(grid.centres()[:, :, 0], axis=-1) < R, grid.spacing)
    position = tuple(R * np.array([np.cos(angle), np.sin(angle)]) - grid.affine[:2, 3])
    pads = RoundPad(position, 0.06), RectangularPad(position, (0.06, 0.001))
    lengths = [pad_contact(pad, skin).areas.sum() for pad in pads]
    assert lengths == pytest.approx([4 * R * np.arcsin(0.06 / (4 * R)), 0.06], rel=0.015)


def test_a_cavity_is_no_part_of_the_skin():
    solid = np.ones((5, 5, 5), dtype=bool)
    solid[2, 2, 2] = False
    skin = Skin.of_voxels(Volume(solid, Grid.centred(solid.shape, (1.0, 2.0, 3.0))))
    areas = np.linalg.norm(skin.vector_areas(np.flatnonzero(skin.outer)), axis=1)
    assert areas.sum() == pytest.approx(2 * 25 * (2 + 3 + 6))
    assert skin.nearest(np.array([0.3, 0.2, 0.1]))[1] == pytest.approx([2.5, 0.2, 0.1])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("diameter", [2e-4, 6e-3])
def test_a_needle_has_the_area_of_its_wall_at_nodes_along_it(dim, diameter):
    nodes = Grid.centred((21, 21, 21 if dim == 3 else 1), (1e-3,) * 3).centres().reshape(-1, 3)
    base, tip = np.array([[-3.2e-3, 1.1e-3, 5e-3], [2.3e-3, -2.4e-3, -4e-3]])
    contact = needle_contact(
        Needle(tuple(base), tuple(tip), diameter),
        dim,
        lambda box: nodes[((box[0] <= nodes) & (nodes <= box[1])).all(axis=1)],
    )
    length = np.linalg.norm(tip - base)
    assert contact.areas.sum() == pytest.approx(np.pi * diameter * (length if dim == 3 else 1))
    offsets = (contact.points - (base + tip) / 2)[:, :dim]
    assert contact.areas @ offsets / contact.areas.sum() == pytest.approx(0, abs=1e-4 if dim == 3 else 5e-4)
    across = offsets if dim == 2 else np.cross(offsets, (tip - base) / length)
    assert np.linalg.norm(across, axis=1).max() <= max(diameter / 2 * (1 + 1e-5), 3**0.5 / 2 * 1e-3)
