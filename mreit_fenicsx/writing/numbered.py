"""Images of which there is one for each injection: NAME_1.nii.gz, NAME_2.nii.gz and so on."""

from pathlib import Path

import numpy as np

from ..scan.scan import Scan
from .nifti_images import write_image


def write_numbered(folder: Path, name: str, images: np.ndarray, scan: Scan) -> None:
    for j, image in enumerate(images):
        write_image(folder / file_name(name, j), image, scan)


def file_name(name: str, j: int) -> str:
    return f"{name}_{j + 1}.nii.gz"


def numbered(folder: Path, *names: str) -> list[str]:
    """What an earlier run left in `folder`, perhaps for more injections than there are now."""
    return [
        path.name
        for name in names
        for digits in ("[1-9]", "[1-9][0-9]")
        for path in folder.glob(f"{name}_{digits}.nii.gz")
    ]
