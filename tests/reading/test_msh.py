from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np
import pytest
from case_builder import affine, body, field, positions, save, write_case

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case import read_case
from mreit_fenicsx.reading.msh import read_msh
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.scan.raster import voxels_in_mesh

GEO = Path(__file__).parents[2] / "meshes"
GROUPS = {"source": {"group": "Left"}, "sink": {"group": "Right"}}


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        gmsh.finalize()


def mesh(folder, name="square", before="", after="", **options):
    (folder / "body.geo").write_text(f"{before}\n{(GEO / f'{name}.geo').read_text()}\n{after}\n")
    with session():
        gmsh.open(str(folder / "body.geo"))
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(folder / "body.msh"))
    return folder / "body.msh"


def measure(points, simplices):
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / (1, 1, 2, 6)[edges.shape[1]]


@pytest.mark.parametrize(
    ("name", "size", "reach", "contact", "options"),
    [
        ("square", 100**2, (50, 50), 15, {"MshFileVersion": 2.2, "ElementOrder": 2}),
        ("square", 100**2, (50, 50), 15, {"MshFileVersion": 2.2, "Binary": 1}),
        ("disc", np.pi * 58**2, (58, 58), 16, {"MshFileVersion": 4.1}),
        ("limb", np.pi * 50 * 42 * 120, (50, 42), 400, {"MshFileVersion": 4.1, "Binary": 1}),
    ],
)
def test_the_bundled_geometries_in_every_format(tmp_path, name, size, reach, contact, options):
    twice = 'Physical Surface("Again") = {1};'  # makes MSH 2.2 repeat every triangle
    found = read_msh(mesh(tmp_path, name, "size = 7;", twice, **options), "mm")
    points = 1e3 * found.points
    assert np.unique(found.cells).size == len(points)
    assert measure(points, found.cells) == pytest.approx(size, rel=0.01)
    for group, direction in {"Left": (-1, 0), "Right": (1, 0), "Bottom": (0, -1), "Top": (0, 1)}.items():
        facets = found.groups[group]
        assert measure(points, facets) == pytest.approx(contact, rel=0.03)
        np.testing.assert_allclose(
            points[facets].mean(axis=(0, 1))[:2], np.multiply(direction, reach), atol=1
        )

    grid = Grid.centred((40, 40, 40), (3.125e-3, 3.125e-3, 4e-3))
    inside = voxels_in_mesh(found, grid)
    covered = inside.sum() * 3.125**2 * 4 if name == "limb" else inside[..., 0].sum() * 3.125**2
    assert covered == pytest.approx(size, rel=0.02)


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_a_case_takes_its_mask_and_unit_from_the_mesh(tmp_path, scale):
    mesh(tmp_path, before="side = 32; width = 8; size = 4;", ScalingFactor=scale)
    x, y, z = positions((24, 18, 1), affine())
    save(tmp_path / "bz.nii", field(x, y, z))
    scan = read_case(write_case(tmp_path, GROUPS, mesh="body.msh", mask=None))
    np.testing.assert_array_equal(scan.mask, (abs(x) < 16) & (abs(y) < 16))
    assert scan.mesh.points.max() == pytest.approx(0.016)
    assert scan.injections[0].source == "Left"


def test_a_mask_beside_the_mesh_is_kept(tmp_path):
    mesh(tmp_path, "disc", "radius = 18; width = 8; size = 4;")
    scan = read_case(write_case(tmp_path, mesh="body.msh"))
    np.testing.assert_array_equal(scan.mask, body(*positions((24, 18, 1), affine())))


@pytest.mark.parametrize(
    ("side", "keys", "message"),
    [
        (3.2, {}, "neither in metres nor in millimetres"),
        (32, {"mesh_unit": "m", "mask": None}, "Check mesh_unit"),
        (16, {}, "covers 2.% of the mask"),
    ],
)
def test_a_mesh_that_does_not_fit_the_image(tmp_path, side, keys, message):
    mesh(tmp_path, before=f"side = {side}; width = 1; size = 4;")
    with pytest.raises(InputError, match=f"body.msh: .*{message}"):
        read_case(write_case(tmp_path, GROUPS, mesh="body.msh", **keys))


@pytest.mark.parametrize(
    ("after", "message"),
    [
        ("Recombine Surface{1};", "quadrilateral.*without Recombine"),
        ('Delete Physicals; Physical Curve("Left") = {8};', "add a Physical Surface"),
        ("Mesh.MshFileVersion = 4.0;", "format is MSH 4"),
    ],
)
def test_meshes_that_cannot_be_used(tmp_path, after, message):
    with pytest.raises(InputError, match=message):
        read_msh(mesh(tmp_path, before="size = 20;", after=after), "mm")


def test_damaged_and_oversized_files(tmp_path):
    path = mesh(tmp_path, before="size = 20;", MshFileVersion=2.2)
    lines = path.read_text().splitlines(keepends=True)
    count = lines.index("$Nodes\n") + 1
    for kept, message in [
        (lines[:-9], "truncated"),
        (lines[: count + 3] + lines[count + 9 :], "damaged"),
        ([*lines[:count], "9000000000\n", *lines[count + 1 :]], "size limit"),
    ]:
        path.write_text("".join(kept))
        with pytest.raises(InputError, match=f"body.msh: .*{message}"):
            read_msh(path, "mm")


def test_only_mesh_data_is_read_and_the_users_session_is_left_alone(tmp_path, capfd):
    path = mesh(tmp_path, before="size = 20;")
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    script = f'Printf("ran") > "{tmp_path / "marker"}";\n'
    (tmp_path / "body.msh.opt").write_text(script)
    (tmp_path / "script.msh").write_text(script)
    with session():
        gmsh.model.add("mine")
        assert set(read_msh(path, "mm").groups) == {"Left", "Right", "Bottom", "Top"}
        assert gmsh.model.getCurrent() == "mine"
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        read_msh(tmp_path / "script.msh", "mm")
    assert not (tmp_path / "marker").exists()
    assert capfd.readouterr() == ("", "")


def test_a_missing_system_library_is_explained(tmp_path, monkeypatch):
    path = mesh(tmp_path, before="size = 20;")
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"libGLU.so.1.*libglu1-mesa"):
        read_msh(path, "mm")
