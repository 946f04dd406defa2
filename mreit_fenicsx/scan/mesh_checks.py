"""The checks of a user's mesh, alone and against the image."""

import numpy as np

from ..errors import InputError
from ..messages import millimetres, warn
from .anatomy import BodyMesh
from .grid import Grid


def check_mesh(mesh: BodyMesh, *, volume: bool) -> None:
    """Raise InputError unless the mesh is made of tetrahedra for a volume, or else of triangles."""
    dimension = 3 if volume else 2
    if mesh.points.shape[1:] != (dimension,) or mesh.cells.shape[1:] != (dimension + 1,):
        raise InputError(
            "the scan is a volume, so its mesh needs tetrahedra. For a mesh of triangles, give thickness_mm."
            if volume
            else "the scan is 2D, so its mesh needs triangles. For tetrahedra, omit thickness_mm."
        )
    if not np.isfinite(mesh.points).all():
        raise InputError("the mesh has points that are not finite. Mesh the body again.")
    for rows in (mesh.cells, *mesh.groups.values()):
        if not rows.size or rows.min() < 0 or rows.max() >= len(mesh.points):
            raise InputError("the mesh's cells and groups must be rows of point numbers, counted from 0.")


def check_fit(mesh: BodyMesh, grid: Grid, covered: np.ndarray, mask: np.ndarray | None) -> None:
    # A 3D mesh may be shorter than the mask, so only the slices that it reaches are compared.
    body = covered if mask is None else mask & covered.any(axis=(0, 1))
    share = covered[body].mean() if body.sum() > 8 else 0.0
    if share < 0.8 or np.ptp(mesh.points[:, :2]) > 100 * (grid.spacing * grid.shape).max():
        low, high = millimetres(mesh.points.min(axis=0)), millimetres(mesh.points.max(axis=0))
        cover = "does not fit the image" if mask is None else f"covers {share:.0%} of the mask"
        raise InputError(
            f"it reaches from {low} to {high}, and {cover}. "
            "Check mesh_unit, and that the mesh is in the image's world frame."
        )
    if share < 0.97:
        warn(f"{1 - share:.0%} of the mask lies outside the mesh.")
