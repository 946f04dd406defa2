"""One tagged block, saved as many programs save it."""

import itertools

import meshio
import numpy as np
import pytest
import pyvista

from mreit_fenicsx.errors import InputError, InputWarning
from mreit_fenicsx.reading.meshes.body_mesh import read_mesh

SIMPLEX = {1: "line", 2: "triangle", 3: "tetra"}


def block(dimension):
    """A lattice 4 mm wide: its points, cells and their tags, and facets at x = 0, 1 and 4 with theirs."""
    steps = itertools.permutations(np.eye(dimension, dtype=int))
    pattern = np.array([np.cumsum([0 * path[0], *path], axis=0) for path in steps])
    corners = np.argwhere(np.ones([4] * dimension))[:, None, None] + pattern
    cells = np.ravel_multi_index(np.moveaxis(corners, -1, 0), [5] * dimension).reshape(-1, dimension + 1)
    points = np.pad(np.argwhere(np.ones([5] * dimension)), [(0, 0), (0, 3 - dimension)]).astype(float)
    facets = np.unique(np.concatenate([np.delete(cells, k, axis=1) for k in range(dimension + 1)]), axis=0)
    x = points[facets, 0]
    facets = facets[(np.ptp(x, axis=1) == 0) & np.isin(x[:, 0], (0, 1, 4))]
    tags = np.where(points[cells, 0].mean(axis=1) < 1, 5, 2)
    return points, cells, tags, facets, 1001 + points[facets[:, 0], 0].astype(int)


def assert_is_block(mesh, dimension, groups=None, tags=(5, 2)):
    x = 1e3 * mesh.points[:, 0]
    assert mesh.points.shape == (5**dimension, dimension)
    assert len(mesh.cells) == (32, 384)[dimension - 2]
    assert np.array_equal(mesh.tags, np.where(x[mesh.cells].mean(axis=1) < 1, *tags))
    groups = {"1001": [0], "1002": [1], "1005": [4]} if groups is None else groups
    assert set(mesh.groups) == set(groups)
    for name, planes in groups.items():
        assert np.unique(x[mesh.groups[name]]) == pytest.approx(planes)
        assert len(mesh.groups[name]) == len(planes) * (4, 32)[dimension - 2]


def as_meshio(dimension, key="gmsh:physical", **more):
    points, cells, tags, facets, facet_tags = block(dimension)
    blocks = [(SIMPLEX[dimension - 1], facets), (SIMPLEX[dimension], cells)]
    data = {key: [facet_tags, tags]} | {name: [f(facet_tags), f(tags)] for name, f in more.items()}
    return meshio.Mesh(points, blocks, cell_data=data)


def simnibs(order="<"):
    """MSH 2.2 as SimNIBS writes it: one header for each type, no names, and fields after the mesh."""
    points, cells, tags, facets, facet_tags = block(3)
    nodes = np.array([*enumerate(points, 1)], [("number", f"{order}i4"), ("point", f"{order}f8", 3)])
    words = []
    for kind, rows, marks in ((2, facets, facet_tags), (4, cells, tags)):
        numbers = 1 + np.arange(len(rows)) + (kind == 4) * len(facets)
        words += [kind, len(rows), 2, *np.c_[numbers, marks, marks, rows + 1].ravel()]
    return b"".join(
        [
            b"$MeshFormat\n2.2 1 8\n" + np.array(1, f"{order}i4").tobytes() + b"\n$EndMeshFormat\n",
            b"$Nodes\n%d\n" % len(nodes) + nodes.tobytes() + b"$EndNodes\n",
            b"$Elements\n%d\n" % (len(cells) + len(facets)) + np.array(words, f"{order}i4").tobytes(),
            b'$EndElements\n$NodeData\n1\n"E"\n1\n0\n4\n0\n3\n125\n0\n' + nodes.tobytes() + b"$EndNodeData\n",
        ]
    )


@pytest.mark.parametrize("order", "<>")
def test_a_mesh_as_simnibs_writes_it(tmp_path, order):
    (tmp_path / "head.msh").write_bytes(simnibs(order))
    assert_is_block(read_mesh(tmp_path / "head.msh", "mm"), 3)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("name", "key", "options"),
    [
        ("body.msh", "gmsh:physical", {"file_format": "gmsh22", "binary": False}),  # all in one entity
        ("body.msh", "gmsh:physical", {"file_format": "gmsh22", "binary": True}),
        ("body.xdmf", "name_to_read", {}),
        ("body.vtu", "CellEntityIds", {}),
        ("BODY.VTK", "anything", {}),
        ("body.mesh", "medit:ref", {}),
        ("body.meshb", "medit:ref", {}),
        ("body.bdf", "nastran:ref", {}),
        ("body.vol", "netgen:index", {}),
    ],
)
def test_formats_keep_their_tags_and_groups(tmp_path, capfd, dimension, name, key, options):
    mesh = as_meshio(dimension, key)
    if name == "body.vol":  # whose groups have names, which meshio would otherwise invent
        mesh.field_data = {str(tag): np.array([tag, dimension - 1]) for tag in (1001, 1002, 1005)}
    mesh.write(tmp_path / name, **options)
    capfd.readouterr()
    assert_is_block(read_mesh(tmp_path / name, "mm"), dimension)
    assert capfd.readouterr() == ("", "")

    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"{name}: "):
        read_mesh(tmp_path / name, "mm")


def test_the_tags_are_told_from_other_arrays(tmp_path):
    others = {"sigma": lambda tags: tags / 7, "number": lambda tags: np.arange(len(tags))}
    as_meshio(3, "kind", vtkGhostType=np.zeros_like, **others).write(tmp_path / "body.vtu")
    assert_is_block(read_mesh(tmp_path / "body.vtu", "mm"), 3)

    as_meshio(3, "kind", level=np.ones_like).write(tmp_path / "body.vtu")
    with pytest.warns(InputWarning, match="kind and level could each be its tags"):
        assert read_mesh(tmp_path / "body.vtu", "mm").tags is None


@pytest.mark.parametrize(("dimension", "encoding"), [(2, "HDF5"), (3, "HDF5"), (2, "ASCII")])
def test_xdmf_as_dolfinx_writes_it(tmp_path, dimension, encoding):
    from mreit_fenicsx.backend.fenicsx import MPI, dolfinx

    create = dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(MPI.COMM_SELF, *[4] * dimension)
    mesh.geometry.x[:] *= 4e-3
    mesh.topology.create_connectivity(dimension - 1, dimension)
    cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)[::-1].copy()
    values = np.where(dolfinx.mesh.compute_midpoints(mesh, dimension, cells)[:, 0] < 1e-3, 5, 2)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, dimension - 1, lambda x: x[0] == 0)
    form = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "body.xdmf", "w", form) as file:
        file.write_mesh(mesh)
        for dim, entities, marks in (
            (dimension, cells[::-1], values[::-1]),
            (dimension - 1, facets, 7 + 0 * facets),
        ):
            tags = dolfinx.mesh.meshtags(mesh, dim, entities.copy(), marks.astype(np.int32))
            tags.name = f"dimension{dim}"
            file.write_meshtags(tags, mesh.geometry)
    assert_is_block(read_mesh(tmp_path / "body.xdmf", "m"), dimension, {"7": [0]})

    if encoding == "HDF5":
        (tmp_path / "body.h5").unlink()
        with pytest.raises(InputError, match=r"body\.h5, which is missing"):
            read_mesh(tmp_path / "body.xdmf", "m")


def test_abaqus_sets_of_elements_and_of_nodes(tmp_path):
    points, cells, tags, _, _ = block(3)

    def lines(header, rows, numbers):
        return [header, *(", ".join(map(str, [n + 1, *rows[n]])) for n in numbers)]

    gel = np.flatnonzero(tags == 2)
    nodes = lines("*Node", points, range(len(points)))
    text = [
        *nodes,
        *lines("*Element, type=C3D4", cells + 1, gel[:9]),
        *lines("*Element, type=C3D4, elset=Skin", cells + 1, np.flatnonzero(tags == 5)[:20]),
        *lines("*Element, type=C3D4", cells + 1, gel[9:]),
        *lines("*Element, type=C3D4, elset=Skin", cells + 1, np.flatnonzero(tags == 5)[20:]),
        f"*Elset, elset=All, generate\n1, {len(cells)}, 1",
        "*Nset, nset=Left, generate\n1, 25, 1",
    ]
    (tmp_path / "body.inp").write_text("\n".join(text) + "\n")
    with pytest.warns(InputWarning, match="1 for All, 2 for Skin"):
        assert_is_block(read_mesh(tmp_path / "body.inp", "mm"), 3, {"Left": [0]}, tags=(2, 1))

    (tmp_path / "body.inp").write_text("\n".join(text + nodes) + "\n")
    with pytest.raises(InputError, match="several parts"):
        read_mesh(tmp_path / "body.inp", "mm")


def test_cells_of_other_shapes_are_refused(tmp_path):
    meshio.Mesh(np.argwhere(np.ones((2, 2, 2))) * 1.0, [("hexahedron", [range(8)])]).write(tmp_path / "a.vtu")
    with pytest.raises(InputError, match="of the kind hexahedron"):
        read_mesh(tmp_path / "a.vtu", "mm")


def halves():
    """The block as two grids, each with its own points."""
    grid = pyvista.from_meshio(as_meshio(3, "tag"))
    return [grid.extract_cells(rows) for rows in np.array_split(np.arange(grid.n_cells), 2)]


def test_vtu_in_pieces_or_with_lz4(tmp_path):
    pieces = []
    for n, half in enumerate(halves()):
        half.save(tmp_path / f"{n}.vtu", binary=False)
        head, start, rest = (tmp_path / f"{n}.vtu").read_text().partition("<Piece")
        pieces.append(start + rest.partition("</UnstructuredGrid>")[0])
    (tmp_path / "both.vtu").write_text(f"{head}{''.join(pieces)}</UnstructuredGrid></VTKFile>")
    (tmp_path / "both.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PCellData>'
        '<PDataArray type="Int64" Name="tag"/></PCellData>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    pyvista.from_meshio(as_meshio(3, "tag")).save(tmp_path / "packed.vtu", compression="lz4")
    for name in ("both.vtu", "both.pvtu", "packed.vtu"):
        assert_is_block(read_mesh(tmp_path / name, "mm"), 3)
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(InputError, match=r"its piece 1\.vtu is missing"):
        read_mesh(tmp_path / "both.pvtu", "mm")


@pytest.mark.parametrize("keyword", ["TetrahedraP2", "Polygons"])
def test_medit_s_unknown_cells_are_refused_by_name(tmp_path, keyword):
    as_meshio(3, "medit:ref").write(path := tmp_path / "body.mesh")
    path.write_text(path.read_text().replace("End", f"{keyword}\n1\n1 2 3 4 5 6 7 8 9 10 1\nEnd"))
    with pytest.raises(InputError, match=f"it has .*{keyword}.*, which is not supported"):
        read_mesh(path, "mm")
