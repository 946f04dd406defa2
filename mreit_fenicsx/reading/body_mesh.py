"""The mesh of a case, checked against its images."""

from pathlib import Path

import numpy as np

from ..messages import about
from ..scan.anatomy import BodyMesh
from ..scan.grid import Grid
from ..scan.mesh_checks import check_fit, check_mesh
from ..scan.raster import voxels_in_mesh
from .msh import read_msh
from .paths import resolve


def read_body_mesh(
    folder: Path, name: str, unit: str | None, grid: Grid, mask: np.ndarray | None, *, volume: bool
) -> tuple[BodyMesh, np.ndarray]:
    """The mesh in the file `name`, and the voxels of `grid` that it covers."""
    mesh = read_msh(resolve(folder, name), unit, grid=grid)
    with about(name):
        check_mesh(mesh, volume=volume)
        covered = voxels_in_mesh(mesh, grid)
        check_fit(mesh, grid, covered, mask)
    return mesh, covered
