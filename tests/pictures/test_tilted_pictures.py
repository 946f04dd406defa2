"""Separate, tilted slices through a body that has a grid of its own."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from picture_subjects import (
    BALL,
    RADIUS,
    colours_at,
    distance,
    line_points,
    make_ball,
    make_ball_result,
    titled,
    with_cube_mesh,
    words,
)

from mreit_fenicsx.pictures.figures.arrangement import Camera
from mreit_fenicsx.pictures.slices.cuts import Shapes
from mreit_fenicsx.pictures.surface import normals
from mreit_fenicsx.scan.electrode import Electrode, MeshElectrode


@pytest.mark.parametrize(
    ("degrees", "title", "up"), [(35, "z = 20 mm", 1), (70, "y = −50 mm", 2), (90, "y = −50 mm", 2)]
)
def test_a_map_has_world_coordinates_and_true_lengths(degrees, title, up):
    scan = make_ball(degrees, slices=1)
    spot = BALL + scan.grid.axes @ (12, 14, 0)
    sigma = scan.mask * np.where(distance(scan.grid.centres(), spot) < 4, 1.5, 0.5)
    axes = titled(make_ball_result(scan, conductivity=sigma).plot(), f"Conductivity, {title}")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (mm)", f"{'xyz'[up]} (mm)")
    found = colours_at(axes, complex(spot[0], spot[up]), complex(spot[0], 2 * BALL[up] - spot[up]))
    np.testing.assert_allclose(found, colormaps["viridis"]([1.0, 0.0]), atol=0.01)
    outline = axes.transData.transform(axes.lines[0].get_xydata())
    width, height = np.nanmax(outline, axis=0) - np.nanmin(outline, axis=0)
    assert height / width == pytest.approx(1, abs=0.02)
    assert abs(line_points(axes, "1−") - complex(BALL[0] + RADIUS, BALL[up])).min() < 1


def test_a_pad_is_solid_only_in_the_slices_that_cut_it():
    shapes = Shapes(make_ball())
    source, sink = shapes.scan.injections[1].source, shapes.scan.injections[1].sink
    # At y = ±30 mm the slices are 17 mm higher or lower than at the centre, and the pads reach 7 mm.
    assert [shapes.footprint(sink, k)[1] for k in range(3)] == [True, False, False]
    assert [shapes.footprint(source, k)[1] for k in range(3)] == [False, False, True]
    points = shapes.footprint(sink, 0)[0]
    np.testing.assert_allclose(shapes.scan.grid.to_index(points)[..., 2], 0, atol=1e-6)
    np.testing.assert_allclose(distance(points, BALL), RADIUS, atol=1)


def test_the_outline_is_the_whole_bodys_where_the_image_is_smaller():
    outline = Shapes(make_ball(pixels=20)).outline(0)
    np.testing.assert_allclose(distance(outline, BALL), RADIUS, atol=1)


def test_the_surface_of_a_mesh_faces_outwards_and_its_groups_are_the_pads():
    shapes = Shapes(with_cube_mesh(make_ball()))
    offsets = 1e3 * shapes.surface - BALL
    np.testing.assert_allclose(abs(offsets).max(axis=-1), RADIUS, atol=1)
    assert np.all(np.vecdot(normals(shapes.surface), offsets[:, 0]) > 0)
    np.testing.assert_allclose(shapes.pad(MeshElectrode("Right"))[..., 0], 0.13)


def test_an_electrode_smaller_than_the_smoothing_still_shows():
    place = BALL + np.array([RADIUS + 0.7, 0, 0])
    pad = Shapes(make_ball()).pad(Electrode(list(1e-3 * place), 2e-4, 2e-4))
    assert 0 < distance(pad, place).max() < 3


def test_the_view_in_space_comes_first_and_shows_only_tracked_leads():
    scan = make_ball()
    figure, camera = make_ball_result(scan).inspection.plot(), Camera(scan)
    axes = figure.axes[0]
    assert {line.get_gid() for line in axes.lines} == {"lead 1+", "lead 1−", None}
    lead = camera.project(scan.injections[0].sink_lead) @ (1, 1j)
    np.testing.assert_allclose(line_points(axes, "lead 1−")[[0, -1]], lead[[0, -1]])
    assert "1+ to 1−, with its leads" in words(figure)
    assert "2+ to 2−, leads not tracked" in words(figure)

    def middle(gid):
        paths = [patch.get_path() for patch in axes.patches if patch.get_gid() == gid]
        corners = np.vstack([path.vertices for path in paths])
        corners = corners[abs(corners[:, 0]) > 0]  # not the NaN and zeros that end the loops
        return (corners.min(axis=0) + corners.max(axis=0)) / 2

    normal = scan.grid.axes[:, 2]
    for gid, offset in {"slice 0": -12 * normal, "known 2": 12 * normal, "2−": (0, RADIUS, 0)}.items():
        np.testing.assert_allclose(middle(gid), camera.project(1e-3 * (BALL + offset)), atol=1)
    # The view is no mirror image, and z is up.
    x, y, z = camera.project(np.eye(3))
    assert np.linalg.det([x, y]) > 0
    assert z[1] > abs(z[0])


def test_the_names_of_groups_stay_text_in_space():
    scan, name = with_cube_mesh(make_ball(slices=1)), r"$\nonsense{$"
    mesh = replace(scan.mesh, groups=scan.mesh.groups | {name: scan.mesh.groups["Left"]})
    scan = replace(scan, mesh=mesh, injections=(replace(scan.injections[0], source=name),))
    figure = make_ball_result(scan).inspection.plot()
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert figure.axes[0].texts[0].get_text() == f"1+ {name}"
