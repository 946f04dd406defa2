"""Abaqus input files, which have named sets where other formats have tags."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...anatomy.topology import boundary_facets
from ...errors import InputError
from .elements import SIMPLICES, Block, Elements

if TYPE_CHECKING:
    import meshio


def read_abaqus(path: Path) -> meshio.Mesh:
    """meshio alone would keep only the last list of nodes, and can misplace a set on an *ELEMENT line."""
    import meshio

    text = path.read_text(errors="replace")
    headers = re.findall(r"^\*element\s*,(.*)", text, re.I | re.M)
    if len(re.findall(r"^\*node\s*(,|$)", text, re.I | re.M)) != 1 or re.search(
        r"^\*include", text, re.I | re.M
    ):
        raise InputError(
            "it has several parts, or includes its mesh. Export it as one list of nodes, in one file."
        )
    # Of the plane triangles, meshio knows one name for each order.
    text = re.sub(
        r"(?i)type\s*=\s*CP[ES]3\b", "type=CPS3", re.sub(r"(?i)type\s*=\s*CPS6\b", "type=CPE6", text)
    )
    mesh = meshio.abaqus.read(io.StringIO(text))
    for cells in mesh.cells:
        if cells.type == "line3":  # Abaqus lists the middle node second
            cells.data = cells.data[:, [0, 2, 1]]
    names = [
        found and found[1].strip() for found in (re.search(r"elset\s*=([^,]+)", h, re.I) for h in headers)
    ]
    for name in filter(None, names):
        mesh.cell_sets[name] = [
            np.arange(len(cells) * (own == name)) for cells, own in zip(mesh.cells, names, strict=True)
        ]
    return mesh


def with_sets(elements: Elements, mesh: meshio.Mesh) -> Elements:
    """Sets of elements become tags, counted from 1. A set of nodes is the surface that it spans."""
    blocks, names = list(elements.blocks), {}

    def add(name: str, shape: str, corners: np.ndarray, tags: dict[str, int]) -> None:
        if len(corners):
            block = Block(shape, corners, np.full(len(corners), tags.setdefault(name, len(tags) + 1)))
            blocks.append(block)
            names[block.dimension, tags[name]] = name

    tags: dict[int, dict[str, int]] = {dimension: {} for dimension in range(4)}
    for name, members in mesh.cell_sets.items():
        # A set of sets is a list of lists, and says less than they do.
        for block, rows in zip(elements.blocks, members, strict=False):
            if isinstance(rows, np.ndarray):
                add(name, block.shape, block.corners[rows], tags[block.dimension])
    for dimension in (3, 2):
        if cells := [block.corners for block in elements.blocks if block.shape == SIMPLICES[dimension]]:
            surface = boundary_facets(np.concatenate(cells))
            for name, nodes in mesh.point_sets.items():
                if name not in tags[dimension - 1]:
                    spanned = surface[np.isin(surface, nodes).all(axis=1)]
                    add(name, SIMPLICES[dimension - 1], spanned, tags[dimension - 1])
            break
    return Elements(elements.points, blocks, names)
