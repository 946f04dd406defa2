"""The body of a case: its mesh, and its mask from whatever shows it."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..messages import about, millimetres, warn
from ..scan.anatomy import BodyMesh
from ..scan.grid import Grid
from ..scan.mask import clean_mask, mask_from_magnitude, zero_fill
from ..scan.raster import voxels_in_mesh
from ..scan.validation import check_mesh
from .measurements import CaseImages
from .msh import read_msh
from .paths import resolve
from .schema import Case, InjectionTable


def read_body(case: Case, folder: Path, images: CaseImages) -> tuple[np.ndarray, BodyMesh | None]:
    """The mask and the mesh. The mask is the case's own, or else the mesh's, or else found in the data."""
    mask = None
    if case.mask:
        values = images.scalar(case.mask)
        with about(case.mask):
            mask = clean_mask(values, by_slice=case.thickness_mm is not None)
    if not case.mesh:
        with about("mask (not given)"):
            return (_mask_from_data(case, images) if mask is None else mask), None

    mesh = read_msh(resolve(folder, case.mesh), case.mesh_unit, grid=images.grid)
    with about(case.mesh):
        check_mesh(mesh, volume=case.thickness_mm is None)
        covered = voxels_in_mesh(mesh, images.grid)
        _check_fit(mesh, images.grid, covered, mask)
    return (covered if mask is None else mask), mesh


def _check_fit(mesh: BodyMesh, grid: Grid, covered: np.ndarray, mask: np.ndarray | None) -> None:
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


def _mask_from_data(case: Case, images: CaseImages) -> np.ndarray:
    by_slice = case.thickness_mm is not None
    if pairs := [images.complex_pair(table) for table in case.injection if _has_magnitude(table)]:
        echoes = np.concatenate([image for pair in pairs for image in pair], axis=3)
        shown: np.ndarray = np.nan_to_num(np.abs(echoes)).mean(axis=3)
        mask = mask_from_magnitude(shown, by_slice=by_slice)
    else:
        fields = [images.scalar(table.bz) for table in case.injection if table.bz]
        shown = np.any([np.isfinite(bz) & ~zero_fill(bz) for bz in fields], axis=0)
        if not shown.any() or shown[[0, -1]][:, [0, -1]].any():  # data in a corner: nothing was blanked
            raise InputError("the images do not show the body's outline. Give a mask.")
        warn("the body was taken to be where Bz is finite and not zero.")
        mask = clean_mask(shown, by_slice=by_slice)
    if not by_slice and not shown.any(axis=(0, 1)).all():
        raise InputError("some slices are blank, and the body may continue there. Give a mask.")
    return mask


def _has_magnitude(table: InjectionTable) -> bool:
    echoes = (table.plus or []) + (table.minus or [])
    return bool(echoes) and all(echo.magnitude or echo.complex for echo in echoes)
