"""NIfTI files, as they are stored."""

import gzip
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...messages import warn
from ...scan.layout import Forms, Layout
from .arrays import check_header

GZIP_MAGIC = b"\x1f\x8b"
SCANNER_CODE, TEMPLATE_CODES = 1, (3, 4, 5)  # the templates are Talairach's, MNI's and any other


def read_nifti(path: Path) -> tuple[np.ndarray, Layout | None]:
    """The scaled values, and their layout unless the header has none."""
    with path.open("rb") as stream:
        compressed = stream.read(2) == GZIP_MAGIC  # browsers unpack downloads and keep the name
    with gzip.open(path) if compressed else path.open("rb") as source:
        version2 = nib.Nifti2Header.may_contain_header(source.read(nib.Nifti2Header.sizeof_hdr))
        kind = nib.Nifti2Header if version2 else nib.Nifti1Header
        source.seek(0)
        header = kind(source.read(kind.sizeof_hdr), check=False)
        if header["magic"].item() not in (b"n+1", b"n+2"):
            raise ValueError("no NIfTI signature")
        check_header(header.get_data_shape(), header.get_data_dtype())
        # The standard reads an offset within the header as the first byte after it.
        header["vox_offset"] = max(header["vox_offset"], kind.single_vox_offset)
        proxy = nib.arrayproxy.ArrayProxy(source, header, mmap=False)
        values = np.asarray(proxy)
        source.read(1)  # gzip tests its checksum only at the end of the stream
    if proxy.inter and header.get_data_dtype().kind in "iu":
        # An intercept moves the zeros that mark 'outside' or 'no data' by a fraction of a step.
        values[np.abs(values) < 0.501 * abs(proxy.slope)] = 0
    return values, nifti_layout(header, values.shape)


def nifti_layout(header: Any, shape: tuple[int, ...]) -> Layout | None:
    """The layout by the sform, or by the qform if it is alone, or the scanner's beside a template's."""
    codes = [int(header[key]) for key in ("sform_code", "qform_code")]
    sform = _with_third_axis(header.get_sform(), shape) if codes[0] > 0 else None
    qform = _with_third_axis(_qform(header), shape) if codes[1] > 0 else None
    unit = {1: "meter", 3: "micron"}.get(int(header["xyzt_units"]) % 8, "mm")
    if sform is not None and qform is not None:
        if codes[0] in TEMPLATE_CODES and codes[1] == SCANNER_CODE and _is_valid(qform) and _is_valid(sform):
            if not _agree(sform, qform):
                warn("its sform leads to a template, so the scanner's qform was used. Positions are in that.")
            return Layout(shape, qform, unit, Forms(sform_code=codes[0], qform_code=codes[1], sform=sform))
        sform, qform = _reconciled(sform, qform)
    if (affine := qform if sform is None else sform) is None:
        return None
    if codes[sform is None] in TEMPLATE_CODES:
        warn_of_template()
    forms = Forms(
        sform_code=codes[0] * (sform is not None), qform_code=codes[1] * (qform is not None), qform=qform
    )
    return Layout(shape, affine, unit, forms)


def warn_of_template() -> None:
    warn(
        "its geometry is a template's, not the scanner's. A template stretches and turns the body, "
        "which changes the conductivity and the direction of B0. Use the image from before its registration."
    )


def _qform(header: Any) -> np.ndarray:
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # the standard reads 0 as 1
    try:
        return header.get_qform()
    except (ValueError, nib.spatialimages.HeaderDataError):  # no unit quaternion, or a negative voxel size
        return np.full((4, 4), np.nan)


def _with_third_axis(affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The affine with a third axis, which writers of 2D images may leave at zero."""
    if (*shape, 1, 1)[2] == 1 and not affine[:3, 2].any() and affine[:3, 1].any():
        affine[:3, 2] = np.cross(affine[:3, 0], affine[:3, 1]) / np.linalg.norm(affine[:3, 1])
    return affine


def _reconciled(sform: np.ndarray, qform: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The sform and the qform, less one that is flawed while the other is not."""
    if not _is_valid(qform):
        return sform, None
    if not _is_valid(sform):
        warn("its sform is singular or not finite; the qform was used.")
        return None, qform
    if not _agree(sform, qform):
        mirrored = np.linalg.det(sform) * np.linalg.det(qform) < 0
        relation = "are mirror images, so check left and right" if mirrored else "disagree"
        warn(f"its sform and qform {relation}; the sform was used.")
    return sform, qform


def _agree(sform: np.ndarray, qform: np.ndarray) -> bool:
    return np.allclose(sform, qform, atol=0.01 * np.abs(sform[:3, :3]).max())


def _is_valid(affine: np.ndarray) -> bool:
    return bool(np.isfinite(affine).all() and np.linalg.det(affine))
