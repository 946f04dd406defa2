"""A case whose files are turned with B0 is the same scan, and what it writes is turned like its files."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import pyvista
from case_builder import affine, assert_is_the_body, images, save, write_case
from matplotlib.figure import Figure
from picture_subjects import make_ball, make_regions, with_cube_mesh
from scipy.spatial.transform import Rotation

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.pictures.slices.frame import SliceView
from mreit_fenicsx.pictures.volumes.vtk_images import layers
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import read_labels
from mreit_fenicsx.results.region_result import RegionResult
from mreit_fenicsx.scan.magnet import Magnet
from mreit_fenicsx.writing.nifti_images import as_stored, write_image, write_tensors
from mreit_fenicsx.writing.report import describe_case

ALONG_Y, ALONG_X, REVERSED, OBLIQUE = TURNS = (
    Rotation.from_rotvec([(-90, 0, 0), (0, 90, 0), (180, 0, 0), (30, -20, 0)], degrees=True)
    .as_matrix()
    .round(15)
)
LEAD = np.array([[19.0, 0.5, 0], [40, 3, -20]])
TENSOR = 1e-3 * np.array([[1.5, 0.2, 0.1], [0.2, 1.0, -0.3], [0.1, -0.3, 0.8]])


def turned_case(folder, turn, source=(-18, 0, 0), **top):
    to_world = nib.affines.from_matvec(turn) @ affine(3)
    for name, values in zip(("mask.nii", "bz.nii"), images(3), strict=True):
        save(folder / name, values, to_world)
    stored = (turn @ TENSOR @ turn.T)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    save(folder / "tensor.nii", np.tile(stored, (24, 18, 3, 1)), to_world)
    ends = {}
    for name, place, lead in (("source", source, LEAD * (-1, 1, 1)), ("sink", (18, 0, 0), LEAD)):
        np.savetxt(folder / f"{name}.csv", lead @ turn.T, delimiter=",")
        ends[name] = {"position_mm": (turn @ place).tolist(), "width_mm": 8, "lead": f"{name}.csv"}
    return write_case(folder, ends, b0_direction=(2 * turn[:, 2]).tolist(), **top)


@pytest.mark.parametrize("turn", TURNS)
def test_a_turned_case_is_the_same_scan_and_writes_in_its_own_frame(tmp_path, turn):
    reference = {"position_mm": (turn @ (2, 5, 1)).tolist(), "radius_mm": 6, "conductivity_S_per_m": 1}
    diffusion = {"file": "tensor.nii", "convention": "mrtrix"}
    scan = read_case(turned_case(tmp_path, turn, reference=reference, diffusion=diffusion, thickness_mm=None))
    assert_is_the_body(scan, 1e-12)
    np.testing.assert_allclose(scan.injections[0].sink_lead, 1e-3 * LEAD, atol=1e-12)
    np.testing.assert_allclose(scan.reference.position, (2e-3, 5e-3, 1e-3))
    np.testing.assert_allclose(scan.diffusion.at(np.zeros((1, 3)))[0], 1e-6 * TENSOR, rtol=1e-4)
    np.testing.assert_array_equal(read_labels(tmp_path / "mask.nii", scan), scan.mask)

    # Each voxel's own position, as a vector, must come out as its position in the files' frame.
    write_image(tmp_path / "out.nii", 1e3 * scan.grid.centres(), scan)
    out = nib.load(tmp_path / "out.nii")
    np.testing.assert_allclose(out.affine, nib.load(tmp_path / "bz.nii").affine)
    places = nib.affines.apply_affine(out.affine, np.moveaxis(np.indices(out.shape[:3]), 0, -1))
    np.testing.assert_allclose(out.get_fdata(), places, atol=1e-3)
    grid, cells = layers(scan, {"place": scan.grid.centres()})
    np.testing.assert_allclose(
        [grid.centres(), cells["place"]], [scan.grid.centres() @ turn.T] * 2, atol=1e-9
    )
    write_tensors(
        tmp_path / "out.nii", as_stored(np.tile(TENSOR, (24, 18, 3, 1, 1)), scan), scan.layout, "mrtrix"
    )
    np.testing.assert_allclose(
        *(nib.load(tmp_path / name).get_fdata() for name in ("out.nii", "tensor.nii")), atol=1e-9
    )
    sink = json.loads(json.dumps(describe_case(scan)))["electrodes"][0]["sink"]
    np.testing.assert_allclose(sink["position_mm"], turn @ (18, 0, 0), atol=1e-5)


def test_messages_and_pictures_are_in_the_files_frame(tmp_path):
    scan = read_case(turned_case(tmp_path, ALONG_X))
    assert "(0, 0, -18) mm" in repr(scan)
    frame = SliceView(scan)
    assert (frame.labels, frame.place(2)) == (["y (mm)", "z (mm)"], "x = 4 mm")
    np.testing.assert_allclose(frame.project(np.array([0.018, 0.002, 0])), (2, -18))
    with pytest.raises(InputError, match=r"at \(0, 0, 30\) mm .* nearest point is \(any, .*, 18\) mm"):
        read_case(turned_case(tmp_path, ALONG_X, source=(-30, 0, 0)))


def test_the_fields_of_tissues_are_written_in_the_files_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(RegionResult, "plot", lambda _: Figure(figsize=(0.1, 0.1)))
    for name, direction in (("plain", (0, 0, 1)), ("turned", (0, 1, 0))):
        scan = replace(make_ball(), b0_direction=direction)
        make_regions(scan).save(tmp_path / name)
        make_regions(with_cube_mesh(scan)).save(tmp_path / f"{name}_mesh")
    plain, turned = (
        nib.load(tmp_path / name / "regions_electric_field_1.nii.gz") for name in ("plain", "turned")
    )
    np.testing.assert_allclose(turned.affine[:3], ALONG_Y @ plain.affine[:3], atol=1e-5)
    np.testing.assert_allclose(turned.get_fdata(), plain.get_fdata() @ ALONG_Y.T)
    plain, turned = (
        pyvista.read(tmp_path / f"{name}_mesh/regions_fields.vtu") for name in ("plain", "turned")
    )
    np.testing.assert_allclose(turned.points, plain.points @ ALONG_Y.T)
    np.testing.assert_allclose(
        turned["electric_field_1_V_per_m"], plain["electric_field_1_V_per_m"] @ ALONG_Y.T
    )


def test_a_plane_mesh_lies_across_b0(tmp_path):
    import meshio

    points = np.array([[x, y, 0.0] for x in np.linspace(-18, 18, 19) for y in np.linspace(-15, 15, 13)])
    corners = np.arange(19 * 13).reshape(19, 13)[:-1, :-1].reshape(-1, 1)
    cells = np.vstack([corners + np.array([0, 13, 14]), corners + np.array([0, 14, 1])])
    meshio.Mesh(points @ ALONG_Y.T, [("triangle", cells)]).write(tmp_path / "body.mesh")
    scan = read_case(turned_case(tmp_path, ALONG_Y, mesh="body.mesh"))
    np.testing.assert_allclose(scan.mesh.points, 1e-3 * points[:, :2], atol=1e-12)


def test_the_magnet_s_axes_are_named_in_the_files_terms():
    assert Magnet((0, 1, 0)).names == ["x", "-z", "y"]
    assert Magnet((0, 3, 4)).names == ["x", "0.8y - 0.6z", "0.6y + 0.8z"]


@pytest.mark.parametrize(
    ("direction", "message"), [([0, 0, 0], "Give a direction"), ([0, 1, 0], "source: .*Give x, y and z")]
)
def test_what_fixes_no_direction_or_no_point_is_refused(tmp_path, direction, message):
    with pytest.raises(InputError, match=message):
        read_case(write_case(tmp_path, b0_direction=direction))


def test_the_extent_runs_along_b0(tmp_path):
    turn = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0.0]])
    scan = read_case(turned_case(tmp_path, turn, thickness_mm=None, extent_z_mm=[-14, 22]))
    corners = scan.magnet.outward(scan.body.grid.corners)
    assert np.unique(corners[:, 1].round(9)) == pytest.approx([-0.014, 0.022])
    assert (scan.body.values == scan.mask[:, :, :1]).all()
