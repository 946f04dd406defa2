"""Two tetrahedra that share a face, in the many ways that Abaqus and Nastran can place them."""

import numpy as np
import pytest

from mreit_fenicsx.errors import InputError, InputWarning
from mreit_fenicsx.reading.meshes.body_mesh import read_mesh

POINTS = np.array([[1.0, 0, 0], [3, 0, 0], [1, 2, 0], [1, 0, 4], [1, 0, -5]])
X, Y, Z = POINTS.T
CELLS = "*element, type=dc3d4e\n1, 1, 2, 3, 4\n** a comment\n\n2, 1, 3,\n2, 5\n"
CTETRA = "CTETRA,1,7,1,2,3,4\nctetra\t2\t8\t1\t3\t2\t5\nENDDATA\n"


def nodes(points=POINTS, options=""):
    return f"*Node{options}\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(points, 1))


def assembly(part, placement="", sets=""):
    instance = f"*Instance, name=Gel-1,\n part=GEL\n{placement}*End Instance\n"
    return f"*Heading\n*Part, name=Gel\n{part}*End Part\n*Assembly, name=A\n{instance}{sets}*End Assembly\n"


def read(folder, text, name="body.inp"):
    (folder / name).write_text(text)
    return read_mesh(folder / name, "mm")


def corners(mesh, rows):
    return sorted(sorted(cell) for cell in (1e3 * mesh.points[rows]).round(5).tolist())


def assert_in_place(mesh):
    assert len(mesh.points) == 5
    assert corners(mesh, mesh.cells) == sorted(sorted(POINTS[[0, 1, 2, n]].tolist()) for n in (3, 4))


@pytest.mark.parametrize(
    "text",
    [
        nodes() + CELLS + "*Step\n*Node Output\nU\n*Element Output\nS\n*End Step\n",
        f"*PART, NAME=Gel\n{nodes()}{CELLS}*END PART\n",
        assembly(nodes(POINTS - (4, -3, 1)) + CELLS, "4., -3., 1.\n"),
        # Shifted by 2 along x, and then turned by 90° about the line x = 1, y = 0.
        assembly(nodes(np.c_[Y - 1, 1 - X, Z]) + CELLS, "2., 0., 0.\n1., 0., 0., 1., 0., 7., 90.\n"),
        assembly("", "0., 0., 2.\n" + nodes(POINTS - (0, 0, 2)) + CELLS),
        "*System\n1., 2., 3.\n" + nodes(POINTS - (1, 2, 3)) + CELLS,
        "*System\n1., 0., 0., 1., 5., 9.\n" + nodes(np.c_[Y, 1 - X, Z]) + CELLS,
        "*System\n0., 0., 1., 0., 2., 1.\n0., 1., 6.\n" + nodes(np.c_[Y, Z - 1, X]) + CELLS,
        "*System\n1., 2., 3.\n*System\n" + nodes() + CELLS,
        nodes(np.c_[np.hypot(X, Y), np.degrees(np.arctan2(Y, X)), Z], ", system=C") + CELLS,
        "*Include, input=nodes.inp\n" + CELLS + "*Element, type=MASS\n9, 1\n",
        "*Node, input=numbers.inp, nset=All\n" + CELLS,
    ],
)
def test_abaqus_puts_the_cells_in_their_place(tmp_path, text):
    (tmp_path / "nodes.inp").write_text(nodes())
    (tmp_path / "numbers.inp").write_text(nodes().partition("\n")[2])
    assert_in_place(read(tmp_path, text))


def test_abaqus_sets_grow_and_surfaces_are_groups(tmp_path):
    sets = (
        "*Elset, elset=_Pad_S2, internal, instance=Gel-1\n1,\n"
        "*Surface, type=ELEMENT, name=Pad\n_Pad_S2, S2\n"
        "*Nset, nset=Foot\nGel-1.1, Gel-1.2\n*nset, nset=FOOT, instance=gel-1\n5\n"
    )
    mesh = read(
        tmp_path, assembly(nodes() + CELLS + "*Elset, elset=Gel\n1\n*ELSET,ELSET=GEL\n2\n", sets=sets)
    )
    assert mesh.tags.tolist() == [1, 1]
    expected = {"Pad": [sorted(POINTS[[0, 1, 3]].tolist())], "Foot": [sorted(POINTS[[0, 1, 4]].tolist())]}
    assert {name: corners(mesh, rows) for name, rows in mesh.groups.items()} == expected


def test_abaqus_instances_that_touch_are_one_body(tmp_path):
    parts = "".join(
        f"*Part, name={name}\n{nodes(POINTS[[0, 1, 2, n]] - n)}*Element,type=C3D4\n1,1, 2, 3, 4\n*End Part\n"
        for name, n in (("Up", 3), ("Down", 4), ("Unused", 3))
    )
    instances = "".join(
        f"*Instance, name={p}-1, part={p}\n{n}, {n}, {n}\n*End Instance\n"
        for p, n in (("Up", 3), ("Down", 4))
    )
    with pytest.warns(InputWarning, match="1 for Up-1, 2 for Down-1"):
        assert_in_place(read(tmp_path, f"{parts}*Assembly\n{instances}*End Assembly\n"))


def grids(points=POINTS, system=""):
    return "".join(f"GRID,{n},{system},{x},{y},{z}\n" for n, (x, y, z) in enumerate(points, 1))


def fixed(*fields, width=8):
    return fields[0].ljust(8) + "".join(f"{field:>{width}}" for field in fields[1:]) + "\n"


TURNED = "CORD2R,5,,0.,0.,1.,2.,0.,1.,+A\n+A,0.,3.,1.\n"  # x along y, y along z, and z along x
R = np.linalg.norm(POINTS, axis=1)


@pytest.mark.parametrize(
    "text",
    [
        "SOL 101\nCEND\nBEGIN BULK\n$ a comment\nPSOLID,7,1\nCONM2,9,1\n" + grids(),
        "".join(
            fixed("GRID", n, "", f"{10 * x}-1", f"{y}D0", z or "") for n, (x, y, z) in enumerate(POINTS, 1)
        ),
        "".join(
            fixed("GRID*", n, 0, x, y, width=16) + fixed("*", z, width=16)
            for n, (x, y, z) in enumerate(POINTS, 1)
        ),
        grids(np.c_[Y, Z - 1, X], 5) + TURNED,
        grids(np.c_[Y, Z - 1, X], 5) + "CORD2R,5,,0.,0.,1.,2.,0.,1.,0.,3.,1.\n",
        grids(np.c_[Y, Z - 1, X]) + TURNED + "GRDSET,,5\n",
        grids(np.c_[np.hypot(Y, Z - 1), np.degrees(np.arctan2(Z - 1, Y)), X], 6)
        + TURNED
        + fixed("CORD2C", 6, 5, *[0.0] * 5, 1.0)
        + fixed("", 1.0),
        grids(np.c_[R, np.degrees([np.arccos(Z / R), np.arctan2(Y, X)]).T], 2)
        + "CORD2S,2,0,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n",
        grids(np.c_[Y, Z - 1, X], 3)
        + "CORD1R,3,11,12,13\nGRID,11,,0.,0.,1.\nGRID,12,,2.,0.,1.\nGRID,13,,0.,3.,1.\n",
        "INCLUDE 'grids.bdf'\n",
    ],
)
def test_nastran_puts_the_cells_in_their_place(tmp_path, text):
    (tmp_path / "grids.bdf").write_text(grids())
    assert_in_place(mesh := read(tmp_path, text + CTETRA, "body.bdf"))
    assert mesh.tags.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", nodes() + CELLS + "*Elgen\n1, 3\n", r"has \*ELGEN, which is not supported"),
        ("a.inp", nodes() + "*nmap, type=scale\n" + CELLS, r"has \*NMAP"),
        ("a.inp", nodes() + "*Element, type=CAX3\n1, 1, 2, 3\n", "elements of the type CAX3"),
        ("a.inp", nodes(options=", system=S") + CELLS, "SYSTEM=S"),
        ("a.inp", nodes().replace("3.0", "<width>") + CELLS, r"a \*PARAMETER under \*NODE"),
        ("a.inp", "*Instance, name=a, library=b\n", "a part from another file"),
        (
            "a.inp",
            nodes() + CELLS + "*Element, type=C3D6\n3, 1, 2, 3, 4, 5, 1\n",
            "kind tetrahedron and wedge",
        ),
        ("a.inp", "*Include, input=a.inp\n", "include each other"),
        ("a.inp", "*Include, input=b.inp\n", "b.inp: there is no such file"),
        ("a.bdf", grids(system=4) + CTETRA, "coordinate system 4, which no CORD card defines"),
        ("a.bdf", grids(system=4) + "CORD1R,4,1,2,3\n" + CTETRA, "is defined through itself"),
        ("a.bdf", grids() + "CORD3G,1\n" + CTETRA, "the card CORD3G"),
        ("a.bdf", grids() + "CTRIAX6,9,1,1,2,3\n" + CTETRA, "the card CTRIAX6"),
        ("a.bdf", grids() + "=,*1,=,*2.\n" + CTETRA, "the card ="),
        ("a.bdf", grids() + "BEGIN SUPER=2\n" + CTETRA, "the card BEGIN SUPER"),
        ("a.bdf", grids() + "CPENTA,3,7,1,2,3,4,5,1\n" + CTETRA, "kind tetrahedron and wedge"),
    ],
)
def test_what_could_move_or_drop_a_cell_is_refused_by_name(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(tmp_path, text, name)
    assert "damaged" not in str(refusal.value)
