"""The mesh of a case, checked against its images."""

from pathlib import Path

import numpy as np

from ...anatomy.raster import cells_at_voxels
from ...checks.mesh_checks import check_fit, check_mesh, check_resolution, has_tissues, warn_of_cracks
from ...messages import about
from ...scan.body import BodyMesh
from ...scan.grid import Grid
from ...scan.magnet import UNTURNED, Magnet
from ..paths import resolve
from .mesh_formats import FORMATS, read_other_format
from .msh import read_msh


def read_mesh(
    path: str | Path, unit: str | None = None, *, grid: Grid | None = None, magnet: Magnet = UNTURNED
) -> BodyMesh:
    """A mesh in the format that its name's ending says, or else Gmsh's, in metres.

    `unit` is "m" or "mm". Without it, the one is taken in which the mesh fits `grid`.
    For a scan with a `b0_direction`, pass its `magnet`.
    """
    reader = read_other_format if Path(path).suffix.lower() in FORMATS else read_msh
    return reader(path, unit, grid=grid, magnet=magnet)


def read_body_mesh(
    folder: Path,
    name: str,
    unit: str | None,
    grid: Grid,
    mask: np.ndarray | None,
    *,
    volume: bool,
    magnet: Magnet,
) -> tuple[BodyMesh, np.ndarray]:
    """The mesh in the file `name`, and the voxels of `grid` that it covers."""
    mesh = read_mesh(resolve(folder, name), unit, grid=grid, magnet=magnet)
    with about(name):
        check_mesh(mesh, volume=volume)
        warn_of_cracks(mesh)
        cells = cells_at_voxels(mesh, grid)
        covered = cells >= 0
        check_fit(mesh, grid, covered, mask)
        if not has_tissues(mesh):  # Those are fitted on quadratic elements, and `reconstruct` checks them.
            check_resolution(mesh, grid, cells[covered if mask is None else covered & mask])
    return mesh, covered
