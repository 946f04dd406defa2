import re
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np
import pytest
import pyvista
from case_builder import affine, body, field, positions, save, write_case

from mreit_fenicsx.anatomy.raster import voxels_in_mesh
from mreit_fenicsx.errors import InputError, InputWarning
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.meshes.body_mesh import read_mesh
from mreit_fenicsx.reading.meshes.msh import read_msh
from mreit_fenicsx.scan.grid import Grid

GEO = Path(__file__).parents[3] / "meshes"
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


FORMS = [{"MshFileVersion": 2.2}, {"MshFileVersion": 2.2, "Binary": 1}, {"Binary": 1}]
SMALL = "side = 32; width = 8; size = 4;"


@pytest.mark.parametrize("options", [*FORMS, {"MshFileVersion": 2.2, "ElementOrder": 3}])
def test_a_cell_takes_the_tag_of_its_smallest_group(tmp_path, options):
    with session():
        gmsh.model.occ.addRectangle(0, 0, 0, 10, 10)
        gmsh.model.occ.addRectangle(10, 0, 0, 20, 10)
        gmsh.model.occ.removeAllDuplicates()
        gmsh.model.occ.synchronize()
        for tag, surfaces in ((3, [1, 2]), (7, [1]), (8, [1, 2])):
            gmsh.model.addPhysicalGroup(2, surfaces, tag)
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "body.msh"))
    found = read_msh(tmp_path / "body.msh", "mm")
    assert np.array_equal(found.tags, np.where(found.points[found.cells, 0].mean(axis=1) < 0.01, 7, 3))
    assert measure(1e3 * found.points, found.cells) == pytest.approx(300)


@pytest.mark.parametrize("options", FORMS)
def test_leading_comments_latin_1_and_two_groups_of_one_name(tmp_path, options):
    path = mesh(tmp_path, before="size = 20;", **options)
    content = path.read_bytes().replace(b'"Left"', '"Rücken"'.encode("latin-1"))
    content = content.replace(b'"Right"', '"Côté"'.encode()).replace(b'"Bottom"', b'"Top"')
    path.write_bytes(b"\n// By hand\n$Comments\n$Nodes\nare below \xe9\n$EndComments\n" + content)
    found = read_msh(path, "mm")
    assert set(found.groups) == {"Rücken", "Côté", "Top"}
    assert found.points[found.groups["Rücken"], 0] == pytest.approx(-0.05)
    assert np.unique(found.points[found.groups["Top"], 1]) == pytest.approx([-0.05, 0.05])
    assert measure(1e3 * found.points, found.groups["Top"]) == pytest.approx(30)


@pytest.mark.parametrize(("ending", "left"), [("inp", "Left"), ("bdf", "77"), ("vtk", "77")])
def test_what_gmsh_exports_and_vtk_saves_again(tmp_path, ending, left):
    mesh(tmp_path, before="size = 20;", after="Physical Curve(77) = {8};", ElementOrder=1 + (ending != "bdf"))
    path = tmp_path / f"body.{ending}"
    with session():
        gmsh.open(str(tmp_path / "body.msh"))
        if ending != "inp":
            gmsh.model.removePhysicalGroups([g for g in gmsh.model.getPhysicalGroups(1) if g != (1, 77)])
        gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
        gmsh.write(str(path))
    if ending == "vtk":
        pyvista.read(path).save(path)
    found = read_mesh(path, "mm")
    assert measure(1e3 * found.points, found.cells) == pytest.approx(100**2)
    assert found.points[found.groups[left], 0] == pytest.approx(-0.05)


def test_a_mesh_saved_without_its_tags(tmp_path):
    mesh(tmp_path, before=SMALL, MshFileVersion=2.2, SaveAll=1)
    with pytest.warns(InputWarning, match=r"saved without its tags.*Mesh\.SaveAll"):
        found = read_msh(tmp_path / "body.msh", "mm")
    assert (found.tags, found.groups) == (None, {})


def test_an_inclusion_that_was_not_joined_to_the_body(tmp_path):
    inclusion = (
        "Point(91) = {0, 0, 0}; Point(92) = {6, 0, 0}; Point(93) = {0, 6, 0};"
        "Line(91) = {91, 92}; Line(92) = {92, 93}; Line(93) = {93, 91};"
        "Curve Loop(9) = {91:93}; Plane Surface(9) = {9}; Physical Surface(99) = {9};"
    )
    mesh(tmp_path, before=SMALL, after=inclusion, MshFileVersion=2.2)
    with pytest.raises(InputError, match=r"body.msh: .*2 unconnected parts.*BooleanFragments"):
        read_case(write_case(tmp_path, GROUPS, mesh="body.msh", mask=None))


def test_a_mesh_that_is_too_coarse_for_the_image(tmp_path):
    fine = np.diag([0.2, 0.2, 1, 1]) @ affine()
    fine[:2, 3] = -20
    x, y, z = positions((100, 80, 1), fine)
    mesh(tmp_path, before="side = 32; width = 8; size = 2;", MshFileVersion=2.2)
    case = write_case(tmp_path, GROUPS, mesh="body.msh", mask=None)
    save(tmp_path / "bz.nii", field(x, y, z), fine)
    (warning,) = read_case(case).warnings
    assert re.search(r"too coarse for the image: .* (1\.9\d?|2) mm across, and the pixels 0.5 mm", warning)
    mesh(tmp_path, before="side = 32; width = 8; size = 6;", MshFileVersion=2.2)
    with pytest.raises(InputError, match=r"body.msh: it is too coarse"):
        read_case(case)
