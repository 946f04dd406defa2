"""Images as NIfTI, stored as the scan's Bz was."""

from pathlib import Path

import nibabel as nib
import numpy as np

from ..scan.scan import Scan


def write_image(path: str | Path, array: np.ndarray, scan: Scan) -> None:
    """Save an array on `scan.grid` as float32 NIfTI, in the shape and affine of the scan's Bz input.

    A last axis of components becomes the file's fourth axis; the components are not rotated.
    """
    if array.shape[:3] != scan.grid.shape or array.ndim > 4:
        raise ValueError(f"an array of shape {array.shape} is not on the scan's grid, {scan.grid.shape}")
    layout = scan.layout
    stored = layout.place(scan.grid).to_stored(array)
    write_nifti(
        Path(path), stored if array.ndim == 4 else stored.reshape(layout.shape), layout.affine, layout.unit
    )


def write_nifti(path: Path, values: np.ndarray, affine: np.ndarray, unit: str) -> None:
    image = nib.Nifti1Image(values.astype(np.float32), affine)
    image.header.set_xyzt_units(unit)
    image.set_qform(affine, code="aligned")  # some viewers read only this one
    nib.save(image, path)
