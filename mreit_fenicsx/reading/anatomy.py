"""The body of a case: its mesh, and its mask from whatever shows it."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..messages import about, warn
from ..scan.anatomy import BodyMesh
from ..scan.mask import clean_mask, mask_from_magnitude, zero_fill
from .body_mesh import read_body_mesh
from .measurements import CaseImages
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

    mesh, covered = read_body_mesh(
        folder, case.mesh, case.mesh_unit, images.grid, mask, volume=case.thickness_mm is None
    )
    return (covered if mask is None else mask), mesh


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
