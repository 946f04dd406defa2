"""Images as NIfTI, stored as the scan's Bz was."""

import zlib
from pathlib import Path

import nibabel as nib
import numpy as np

from ..mri.resolution import refined
from ..scan.conventions import Convention, voxel_axes
from ..scan.layout import ALIGNED, Forms, Layout
from ..scan.scan import Scan

_GZIP = 16 + zlib.MAX_WBITS  # zlib's code for a gzip header


def write_image(path: str | Path, array: np.ndarray, scan: Scan) -> None:
    """Save an array on the scan's grid as NIfTI, laid out as Bz was stored."""
    _save(nifti_of(array, scan), Path(path))


def nifti_of(array: np.ndarray, scan: Scan) -> nib.Nifti1Image:
    """An array on `scan.grid` as float32 NIfTI, in the shape and affine of the scan's Bz input.

    A last axis becomes the file's fourth. Three components are a vector's, along the files' world axes.
    """
    layout, stored = scan.layout, as_stored(outward(array, scan), scan)
    values = stored if array.ndim == 4 else stored.reshape(layout.shape)
    return _nifti(values, layout.affine, layout.unit, layout.forms)


def write_tensors(path: Path, tensors: np.ndarray, layout: Layout, convention: str) -> None:
    """Save tensors in world axes, whose voxels are in the order of `layout`, as that program would."""
    components = Convention(convention).components(layout.magnet.outward_tensors(tensors), voxel_axes(layout))
    matrices = convention == "dipy"  # NIfTI's own form, with the components along a fifth axis
    values = components[:, :, :, None] if matrices else components
    write_nifti(path, values, layout.affine, layout.unit, layout.forms, matrices=matrices)


def outward(array: np.ndarray, scan: Scan) -> np.ndarray:
    """An image in the files' frame, which changes it only if it holds vectors."""
    return scan.magnet.outward(array) if array.shape[3:] == (3,) else array


def as_stored(array: np.ndarray, scan: Scan) -> np.ndarray:
    """An array on `scan.grid`, with three spatial axes as in the scan's Bz input."""
    if array.shape[:3] != scan.grid.shape:
        raise ValueError(f"an array of shape {array.shape} is not on the scan's grid, {scan.grid.shape}")
    layout = scan.layout
    if placement := layout.placement(scan.grid):
        return placement.to_stored(array)
    # The input was zero-filled, and the scan has the pixels that were acquired.
    fine = layout.grid(scan.grid.axes[:, 2])
    return layout.place(fine).to_stored(refined(array, scan.grid, fine))


def write_nifti(
    path: Path,
    values: np.ndarray,
    affine: np.ndarray,
    unit: str,
    forms: Forms = ALIGNED,
    *,
    matrices: bool = False,
) -> None:
    _save(_nifti(values, affine, unit, forms, matrices=matrices), path)


def _nifti(
    values: np.ndarray, affine: np.ndarray, unit: str, forms: Forms, *, matrices: bool = False
) -> nib.Nifti1Image:
    image = nib.Nifti1Image(values.astype(np.float32), None)
    image.header.set_xyzt_units(unit)
    if matrices:
        image.header.set_intent("symmetric matrix", (3,))
    known = nib.nifti1.xform_codes.value_set()
    sform_code, qform_code = (code if code in known else 2 for code in (forms.sform_code, forms.qform_code))
    image.header.set_sform(affine if forms.sform is None else forms.sform, sform_code)
    image.header.set_qform(affine if forms.qform is None else forms.qform, qform_code)
    return nib.Nifti1Image(image.dataobj, image.header.get_best_affine(), image.header)


def _save(image: nib.Nifti1Image, path: Path) -> None:
    if not path.name.endswith(".nii.gz"):
        nib.save(image, path)
        return
    # Only the zeros outside a body compress, and seeking nothing but runs is several times as fast.
    packer = zlib.compressobj(wbits=_GZIP, strategy=zlib.Z_RLE)
    path.write_bytes(packer.compress(image.to_bytes()) + packer.flush())
