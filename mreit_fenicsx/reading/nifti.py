"""NIfTI files, as they are stored."""

import gzip
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import InputError
from ..messages import warn
from .arrays import check_header

GZIP_MAGIC = b"\x1f\x8b"


def read_nifti(path: Path) -> tuple[np.ndarray, np.ndarray | None, str]:
    """The scaled values, the affine (None if the header has none) and its unit of length."""
    with path.open("rb") as stream:
        compressed = stream.read(2) == GZIP_MAGIC  # browsers unpack downloads and keep the name
    with gzip.open(path) if compressed else path.open("rb") as source:
        version2 = nib.Nifti2Header.may_contain_header(source.read(nib.Nifti2Header.sizeof_hdr))
        source.seek(0)
        header = (nib.Nifti2Header if version2 else nib.Nifti1Header).from_fileobj(source, check=False)
        if header["magic"].item() not in (b"n+1", b"n+2"):
            raise ValueError("no NIfTI signature")
        check_header(header.get_data_shape(), header.get_data_dtype())
        proxy = nib.arrayproxy.ArrayProxy(source, header, mmap=False)
        values = np.asarray(proxy)
        source.read(1)  # gzip tests its checksum only at the end of the stream
    if proxy.inter and header.get_data_dtype().kind in "iu":
        # An intercept moves the zeros that mark 'outside' or 'no data' by a fraction of a step.
        values[np.abs(values) < 0.501 * abs(proxy.slope)] = 0
    unit = {1: "meter", 3: "micron"}.get(int(header["xyzt_units"]) % 8, "mm")
    affine = _affine(header)
    if affine is not None and (*values.shape, 1, 1)[2] == 1 and not affine[:3, 2].any():
        affine[2, 2] = np.linalg.norm(affine[:3, 0])  # writers of 2D images may leave the third axis at zero
    return values, affine, unit


def _affine(header: Any) -> np.ndarray | None:
    sform = header.get_sform() if header["sform_code"] else None
    if not header["qform_code"]:
        return sform
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # the standard reads 0 as 1
    qform = header.get_qform()
    if sform is None:
        return qform
    if np.linalg.det(sform) * np.linalg.det(qform) < 0:
        raise InputError(
            "its sform and qform are mirror images, so left and right are ambiguous. "
            "Save it again with the right one in both."
        )
    if not np.allclose(sform, qform, atol=0.01 * np.abs(sform[:3, :3]).max()):
        warn("its sform and qform disagree; the sform was used.")
    return sform
