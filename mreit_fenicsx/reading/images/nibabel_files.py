"""The other volumes that NiBabel reads: FreeSurfer's, MINC, AFNI's, Analyze, and NIfTI in two files."""

from pathlib import Path

import nibabel as nib
import numpy as np

from ...errors import InputError
from ...scan.layout import Layout
from .arrays import check_header
from .nifti import nifti_layout, warn_of_template


def read_with_nibabel(path: Path) -> tuple[np.ndarray, Layout | None]:
    """The scaled values, with the spatial axes first, and their layout unless the header has none."""
    try:
        image = nib.load(path, mmap=False)
        check_header(image.shape, image.get_data_dtype())
        values = np.asarray(image.dataobj)
    except FileNotFoundError as error:
        missing = Path(error.filename).name if error.filename else "its other file"
        raise InputError(f"{missing} is missing. Copy the header and the voxels together.") from error
    values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(image, nib.Nifti1Pair):
        return values, nifti_layout(image.header, values.shape)
    # Analyze does not say which side is left, unless SPM has put an affine beside it.
    if isinstance(image, nib.AnalyzeImage) and not Path(image.file_map["mat"].filename).is_file():
        return values, None
    if isinstance(image, nib.Minc1Image) and values.ndim == 4:  # time comes first
        values = np.moveaxis(values, 0, 3)
    if isinstance(image, nib.brikhead.AFNIImage) and image.header.get_space() != "ORIG":
        warn_of_template()
    return values, Layout(values.shape, np.array(image.affine, float))
