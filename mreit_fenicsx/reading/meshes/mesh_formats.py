"""Meshes in formats other than Gmsh's."""

from pathlib import Path

import numpy as np

from ...messages import about, warn
from ...scan.body import BodyMesh
from ...scan.grid import Grid
from ...scan.magnet import UNTURNED, Magnet
from ..paths import reading
from .abaqus import read_abaqus
from .elements import assemble, check_size
from .meshio_files import read_medit, read_netgen, read_xdmf
from .nastran import read_nastran
from .vtk_files import read_vtk

FORMATS = {
    **dict.fromkeys([".xdmf", ".xmf"], ("XDMF", read_xdmf)),
    **dict.fromkeys([".vtu", ".pvtu", ".vtk"], ("VTK", read_vtk)),
    **dict.fromkeys([".mesh", ".meshb"], ("Medit", read_medit)),
    **dict.fromkeys([".bdf", ".nas"], ("Nastran", read_nastran)),
    ".inp": ("Abaqus", read_abaqus),
    ".vol": ("Netgen", read_netgen),
}


def read_other_format(
    path: str | Path, unit: str | None = None, *, grid: Grid | None = None, magnet: Magnet = UNTURNED
) -> BodyMesh:
    """The mesh in a file with one of the endings in `FORMATS`, as `read_msh` gives it."""
    with about(path):
        kind, reader = FORMATS[Path(path).suffix.lower()]
        with reading(Path(path), f"a mesh in the format of {kind}"):
            check_size(Path(path))
            elements = reader(Path(path))
        mesh = assemble(elements, unit, grid, magnet)
        if kind == "Abaqus" and mesh.tags is not None and len(tags := np.unique(mesh.tags).tolist()) > 1:
            sets = (f"{tag} for {elements.names[mesh.points.shape[1], tag]}" for tag in tags if tag)
            warn(f"its element sets have no numbers, so the tissues' labels are {', '.join(sets)}.")
        return mesh
