from dataclasses import replace

import numpy as np
import pytest
import pyvista as pv
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from picture_subjects import (
    BALL,
    CENTRE,
    PIP,
    RADIUS,
    SPOT,
    distance,
    make_ball,
    make_ball_result,
    make_result,
    make_scan,
    with_square_mesh,
)
from scipy import ndimage

from mreit_fenicsx.errors import MissingDependencyError, MreitError
from mreit_fenicsx.pictures.colours import injection_colour
from mreit_fenicsx.pictures.slices.cuts import Shapes
from mreit_fenicsx.pictures.slices.section import VOID
from mreit_fenicsx.pictures.volumes import scene_shapes as solids
from mreit_fenicsx.pictures.volumes.render import render_volume
from mreit_fenicsx.scan.electrode import MeshElectrode


@pytest.fixture(scope="module")
def result():
    return make_result(make_scan(slices=9, thickness=None))


def test_a_saved_image_keeps_its_place_in_the_world(result, tmp_path):
    result.to_pyvista().save(tmp_path / "result.vti")
    volume = pv.read(tmp_path / "result.vti")
    centres = volume.cell_centers().points
    np.testing.assert_allclose(centres, 1e3 * result.scan.grid.centres().reshape(-1, 3, order="F"), atol=1e-3)
    plane, inside = centres @ (1, 1j, 0), volume["mask"] == 1
    np.testing.assert_array_equal(volume["conductivity_S_per_m"] > 1, abs(plane - SPOT) < 6)
    np.testing.assert_allclose(1e9 * volume["bz_1_T"][inside], (plane - CENTRE).imag[inside], atol=1e-3)
    assert np.all(volume["current_density_2_A_per_m2"][inside] == (3, 1, 0))
    assert np.all(volume["projected_current_density_1_A_per_m2"][inside] == (6, 2, 0))


def test_a_single_slice_is_one_layer_of_cells():
    volume = make_scan(1).to_pyvista()
    assert volume.dimensions == (49, 35, 2)
    assert set(volume.cell_data) == {"mask", "bz_1_T"}


@pytest.mark.parametrize(("degrees", "slices"), [(30, 3), (90, 3), (30, 1)])
def test_separate_slices_keep_their_place_and_thickness(degrees, slices):
    result = make_ball_result(make_ball(degrees, slices))
    volume = result.to_pyvista()
    assert volume.spacing == pytest.approx((2, 2, 3))
    body = volume.cast_to_structured_grid().threshold(0.1, scalars="conductivity_S_per_m")
    assert body.volume == pytest.approx(12 * result.scan.mask.sum(), rel=1e-4)
    centres = body.cell_centers().points / 1e3
    index = result.scan.grid.to_index(centres)
    np.testing.assert_allclose(index, index.round(), atol=1e-4)
    np.testing.assert_array_equal(body["conductivity_S_per_m"] > 1, distance(centres, PIP) < 6)
    assert body.connectivity()["RegionId"].max() == slices - 1


def test_a_plane_has_a_smooth_rim_and_its_voxels_in_place():
    scan = make_ball()
    known = scan.mask & (distance(scan.grid.centres(), PIP) > 6)
    plane = solids.plane(scan, known, 2, 1)
    voxels = scan.grid.centres().reshape(-1, 3)[plane["voxel"]]
    gaps = distance(voxels, plane.cell_centers().points)
    assert np.median(gaps) < 1e-3
    assert gaps.max() < 2 * np.sqrt(2)  # a voxel at the rim is drawn out into its neighbours
    radii = distance(plane.extract_feature_edges().points / 1e3, BALL)
    np.testing.assert_allclose(
        radii[radii > 25], RADIUS, atol=1
    )  # half a pixel; their corners are further out
    assert plane.compute_cell_sizes()["Area"].sum() == pytest.approx(4 * known[..., 1].sum(), rel=0.02)


def test_arrows_lie_in_their_slice_and_follow_the_current():
    scan = make_ball(degrees=90)
    arrows = solids.arrows(scan.grid, scan.mask[..., None] * (0.0, 0.0, 2.0), 0)
    assert arrows.center[1] == pytest.approx(-38)
    first = arrows.connectivity("largest")
    assert np.ptp(first.points, axis=0).argmax() == 2


def test_the_solids_lie_in_the_world_frame(result):
    scan = result.scan
    pad = solids.shell(Shapes(scan).pad(scan.injections[0].sink))
    np.testing.assert_allclose(pad.center, (CENTRE.real + RADIUS, CENTRE.imag, 0), atol=1)
    feature = solids.strongest_feature(result.conductivity)
    assert abs(1e3 * scan.grid.to_world(feature) @ (1, 1j, 0) - SPOT) < 2
    line = solids.streamlines(scan.grid, result.current_density[0]).get_cell(0).points
    run = line[-1] - line[0]
    np.testing.assert_allclose(np.cross(run / np.linalg.norm(run), (3, 1, 0)), 0, atol=1e-3)


def test_a_group_of_a_plane_mesh_spans_the_stack():
    scan = with_square_mesh(make_scan(slices=3), "Left", "Right")
    pad = solids.shell(Shapes(scan).pad(MeshElectrode("Left")))
    np.testing.assert_allclose(pad.bounds, (70, 70, -80, -20, -6, 6), atol=0.5)


def test_the_render_shows_conductivity_and_current_in_silence(result, tmp_path, capfd, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    try:
        render_volume(result, tmp_path / "volume.png")
    except MissingDependencyError as error:
        pytest.skip(str(error))
    left, right = np.array_split(imread(tmp_path / "volume.png")[:-120, :, :3], 2, axis=1)
    for half, colour in (left, colormaps["viridis"](1.0)), (right, injection_colour(1)):
        assert np.count_nonzero(abs(half - to_rgb(colour)).max(axis=-1) < 0.2) > 1000
    assert capfd.readouterr() == ("", "")


def test_the_render_of_separate_slices_greys_what_is_not_determined(tmp_path):
    result = make_ball_result(make_ball(slices=1))
    result = replace(result, uncertainty=np.where(result.conductivity > 1, 0.9, 0.1))
    try:
        render_volume(result, tmp_path / "volume.png")
    except MissingDependencyError as error:
        pytest.skip(str(error))
    left = imread(tmp_path / "volume.png")[:1000, :1080, :3]
    # The opening drops single pixels on the smoothed edges of lines and letters, which may be as grey.
    grey, body, inclusion = (
        np.count_nonzero(ndimage.binary_opening(abs(left - to_rgb(colour)).max(axis=-1) < 0.01))
        for colour in (VOID, colormaps["viridis"](0.5), colormaps["viridis"](1.0))
    )
    assert grey / body == pytest.approx(6**2 / (RADIUS**2 - 6**2), rel=0.35)
    assert inclusion == 0


@pytest.mark.parametrize(
    ("ending", "expected", "message"),
    [
        ("kill -SEGV $$", MissingDependencyError, "libosmesa6"),
        ("echo 'ImportError: libGL.so.1' >&2; exit 1", MissingDependencyError, "libGL.so.1"),
        ("echo 'MemoryError' >&2; exit 1", MreitError, "could not be drawn: MemoryError"),
        ("kill -KILL $$", MreitError, "out of memory"),
    ],
)
def test_a_failed_render_raises_and_keeps_the_old_file(
    result, tmp_path, monkeypatch, ending, expected, message
):
    python, picture = tmp_path / "python", tmp_path / "volume.png"
    python.write_text(f"#!/bin/sh\n{ending}\n")
    python.chmod(0o755)
    picture.write_text("earlier")
    monkeypatch.setattr("sys.executable", str(python))
    with pytest.raises(expected, match=message):
        render_volume(result, picture)
    assert picture.read_text() == "earlier"
