"""VTK's own formats, through PyVista: meshio knows neither pieces nor LZ4, and drops unknown cells."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .elements import CORNERS, Block, Elements, check_count, welded
from .tag_arrays import tagged

_SHAPES = {
    "VERTEX": "point",
    "LINE|EDGE|CURVE": "line",
    "TRIANGLE$": "triangle",
    "TETRA": "tetrahedron",
    "QUAD$|QUADRILATERAL|PIXEL": "quadrilateral",
}


def read_vtk(path: Path) -> Elements:
    import pyvista

    catcher = pyvista.VtkErrorCatcher(send_to_logging=False)
    with catcher:
        reader = pyvista.get_reader(path, force_ext=path.suffix.lower())
        pieces = _pieces(path, reader.reader)
        grid = reader.read()
    if catcher.events:
        raise ValueError(catcher.events[0].alert)
    if not isinstance(grid, pyvista.UnstructuredGrid):
        grid = grid.cast_to_unstructured_grid()
    check_count(grid.n_points, "nodes")
    check_count(grid.n_cells, "elements")
    nodes, starts = (
        np.asarray(grid.cell_connectivity),
        pyvista.convert_array(grid.GetCells().GetOffsetsArray()),
    )
    if ((nodes < 0) | (nodes >= grid.n_points)).any():
        raise ValueError("an element has a node that is not listed")
    found = []
    for kind in np.unique(grid.celltypes[grid.celltypes != pyvista.CellType.EMPTY_CELL]).tolist():
        name, own = pyvista.CellType(kind).name, np.flatnonzero(grid.celltypes == kind)
        shape = next(
            (s for words, s in _SHAPES.items() if re.search(words, name)), name.lower().replace("_", " ")
        )
        if (np.diff(starts)[own] < CORNERS.get(shape, 0)).any():
            raise ValueError(f"a {shape} has too few nodes")
        corners = nodes[starts[own, None] + np.arange(CORNERS.get(shape, 0))]  # higher orders list them first
        data = {key: np.asarray(values)[own] for key, values in grid.cell_data.items()}
        found.append((Block(shape, corners, np.zeros(len(own), int)), data))
    elements = tagged(np.asarray(grid.points, float), found, dict(grid.field_data.items()))
    return welded(elements) if pieces > 1 else elements


def _pieces(path: Path, reader: Any) -> int:
    """The pieces of a grid. Each has its own points, so those on a border are listed twice."""
    if path.suffix.lower() == ".pvtu":
        for name in re.findall(r'<Piece[^>]*Source="([^"]*)"', path.read_text(errors="replace")):
            if not (path.parent / name).is_file():
                raise InputError(f"its piece {name} is missing. Copy the files together.")
    reader.UpdateInformation()
    return reader.GetNumberOfPieces() if hasattr(reader, "GetNumberOfPieces") else 1
