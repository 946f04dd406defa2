"""Meshes in formats other than Gmsh's, through meshio."""

from __future__ import annotations

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...messages import about, warn
from ...scan.body import BodyMesh
from ...scan.grid import Grid
from ..paths import reading
from .abaqus import read_abaqus, with_sets
from .elements import SIMPLICES, Block, Elements, assemble, check_count, check_size
from .xdmf import single_grids

if TYPE_CHECKING:
    import meshio

FORMATS = {
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".vtu": "vtu",
    ".vtk": "vtk",
    ".mesh": "medit",
    ".meshb": "medit",
    ".inp": "abaqus",
    ".bdf": "nastran",
    ".nas": "nastran",
    ".vol": "netgen",
}
_LAST_WORDS = {"nastran": "ENDDATA", "netgen": "endmesh"}
_SHAPES = {"vertex": "point", "tetra": "tetrahedron", "quad": "quadrilateral"}
_TAGS = re.compile(
    r"physical|:ref|:index|tag|marker|label|region|material|domain|tissue|entityid|name_to_read"
)
_NOT_TAGS = re.compile(r"geometrical|^vtk|global|original|partition|rank")


def read_with_meshio(path: str | Path, unit: str | None = None, *, grid: Grid | None = None) -> BodyMesh:
    """Like `read_msh`, for a file with one of the endings in `FORMATS`."""
    with about(path):
        kind = FORMATS[Path(path).suffix.lower()]
        with reading(Path(path), f"a mesh that meshio reads as {kind}"):
            check_size(Path(path))
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                parts = _load(Path(path), kind)
            elements = _elements(parts)
        if kind != "abaqus":
            return assemble(elements, unit, grid)
        elements = with_sets(elements, parts[0])
        mesh = assemble(elements, unit, grid)
        if mesh.tags is not None and len(tags := np.unique(mesh.tags).tolist()) > 1:
            sets = (f"{tag} for {elements.names[mesh.points.shape[1], tag]}" for tag in tags if tag)
            warn(f"its element sets have no numbers, so the tissues' labels are {', '.join(sets)}.")
        return mesh


def _load(path: Path, kind: str) -> list[meshio.Mesh]:
    """The file's meshes, which share their points. meshio.read itself would end the program on an error."""
    import meshio

    if kind == "xdmf":
        return [meshio.xdmf.main.XdmfReader(path).read_xdmf3(root) for root in single_grids(path)]
    if kind == "vtk":
        return [_legacy_vtk(path)]
    if kind == "abaqus":
        return [read_abaqus(path)]
    if kind in _LAST_WORDS:
        text = path.read_text(errors="replace")
        if _LAST_WORDS[kind] not in text:  # meshio would wait for it forever, or not miss it
            raise ValueError(f"it ends before {_LAST_WORDS[kind]}")
        if kind == "nastran":  # a file of bulk data alone, as from Gmsh, does not announce them
            return [meshio.nastran.read(io.StringIO(text if "BEGIN BULK" in text else f"BEGIN BULK\n{text}"))]
    return [getattr(meshio, kind).read(str(path))]


def _legacy_vtk(path: Path) -> meshio.Mesh:
    """VTK reads it, because meshio takes the 4-byte integers of VTK's own binary files for 8 bytes."""
    import pyvista

    catcher = pyvista.VtkErrorCatcher(send_to_logging=False)
    with catcher:
        grid = pyvista.read(path)
    if catcher.events:
        raise ValueError(catcher.events[0].alert)
    return pyvista.to_meshio(grid)


def _elements(parts: list[meshio.Mesh]) -> Elements:
    points = np.asarray(parts[0].points, float)
    check_count(len(points), "nodes")
    found = [
        (_block(cells, len(points)), {name: np.asarray(arrays[k]) for name, arrays in part.cell_data.items()})
        for part in parts
        for k, cells in enumerate(part.cells)
    ]
    check_count(sum(len(block.corners) for block, _ in found), "elements")
    blocks = []
    for block, data in found:
        name = _tag_array([arrays for other, arrays in found if other.dimension == block.dimension])
        blocks.append(block._replace(tags=data[name].ravel().clip(0).astype(int)) if name in data else block)
    # Files converted from Gmsh keep its names as pairs of a tag and a dimension.
    pairs = {name: np.ravel(value) for name, value in parts[0].field_data.items() if np.size(value) == 2}
    names = {(int(dimension), int(tag)): name for name, (tag, dimension) in pairs.items()}
    return Elements(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), blocks, names)


def _block(cells: meshio.CellBlock, points: int) -> Block:
    """Higher orders, such as 'tetra10', list their corners first."""
    stem = re.sub(r"^vtk_lagrange_|\d+$", "", cells.type.lower()).replace("curve", "line")
    shape = _SHAPES.get(stem, stem)
    if shape not in SIMPLICES:
        return Block(shape, np.zeros((len(cells), 0), int), np.zeros(len(cells), int))
    count = SIMPLICES.index(shape) + 1
    corners = np.asarray(cells.data, int).reshape(len(cells), -1 if len(cells) else count)[:, :count]
    if corners.shape[1] < count or ((corners < 0) | (corners >= points)).any():
        raise ValueError("an element has a node that is not listed")
    return Block(shape, corners, np.zeros(len(cells), int))


def _tag_array(data: list[dict[str, np.ndarray]]) -> str:
    """Which of the arrays on elements of one dimension holds their tags, or '' if none can be told to."""
    whole = {
        name
        for arrays in data
        for name, values in arrays.items()
        if values.size == len(values) and not _NOT_TAGS.search(name.lower())
        if (np.abs(values) < 2**31).all() and (values == np.rint(values)).all()
        if len(np.unique(values)) < len(values) or _TAGS.search(name.lower())  # not the elements' own numbers
    }
    likely = sorted({name for name in whole if _TAGS.search(name.lower())} or whole)
    if len(likely) > 1:
        warn(f"the arrays {' and '.join(likely)} could each be its tags, so none was used. Keep one of them.")
    return likely[0] if len(likely) == 1 else ""
