"""XDMF, Medit and Netgen meshes, through meshio."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .elements import SIMPLICES, Block, Elements, check_count, not_understood
from .tag_arrays import tagged
from .xdmf import single_grids

if TYPE_CHECKING:
    import meshio

_SHAPES = {"vertex": "point", "tetra": "tetrahedron", "quad": "quadrilateral"}
_MEDIT_CELLS = "(?:Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra)"
# meshio's words for what is sound, but unknown to it.
_UNKNOWN = re.compile(
    r"(?:Unknown|Illegal|Unsupported) (keyword|section|Netgen mesh token|geometry type|field)(.*)"
)


def read_xdmf(path: Path) -> Elements:
    import meshio

    return _read(lambda: [meshio.xdmf.main.XdmfReader(path).read_xdmf3(root) for root in single_grids(path)])


def read_medit(path: Path) -> Elements:
    import meshio

    # meshio passes over a keyword with a digit, and so over the cells of higher order.
    if path.suffix.lower() == ".mesh" and (
        found := re.search(rf"(?m)^\s*({_MEDIT_CELLS}[PQ]\d)\b", path.read_text(errors="replace"))
    ):
        raise not_understood(found[1])
    return _read(lambda: [meshio.medit.read(str(path))])


def read_netgen(path: Path) -> Elements:
    import meshio

    if "endmesh" not in path.read_text(errors="replace"):  # meshio would not miss it
        raise ValueError("it ends before endmesh")
    return _read(lambda: [meshio.netgen.read(str(path))])


def _read(load: Callable[[], list[meshio.Mesh]]) -> Elements:
    """The elements of meshes that share their points. meshio.read itself would exit on an error."""
    import meshio

    try:
        with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
            parts = load()
    except (meshio.ReadError, RuntimeError) as error:
        if unknown := _UNKNOWN.match(str(error)):
            raise not_understood(f"the {unknown[1]}{unknown[2][:60].rstrip('.')}") from error
        raise
    if skipped := re.search(rf"know\s+Gmf({_MEDIT_CELLS}(?:[PQ]\d)?)\s", said.getvalue()):
        raise not_understood(skipped[1])
    points = np.asarray(parts[0].points, float)
    check_count(len(points), "nodes")
    found = [
        (_block(cells, len(points)), {name: np.asarray(arrays[k]) for name, arrays in part.cell_data.items()})
        for part in parts
        for k, cells in enumerate(part.cells)
    ]
    check_count(sum(len(block.corners) for block, _ in found), "elements")
    return tagged(points, found, parts[0].field_data)


def _block(cells: meshio.CellBlock, points: int) -> Block:
    """A block of cells by their corners, which higher orders such as 'tetra10' list first."""
    stem = re.sub(r"^vtk_lagrange_|\d+$", "", cells.type.lower()).replace("curve", "line")
    shape = _SHAPES.get(stem, stem)
    if shape not in SIMPLICES:
        return Block(shape, np.zeros((len(cells), 0), int), np.zeros(len(cells), int))
    count = SIMPLICES.index(shape) + 1
    corners = np.asarray(cells.data, int).reshape(len(cells), -1 if len(cells) else count)[:, :count]
    if corners.shape[1] < count or ((corners < 0) | (corners >= points)).any():
        raise ValueError("an element has a node that is not listed")
    return Block(shape, corners, np.zeros(len(cells), int))
