"""The conductivity that a command wrote, or any other image of one."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..constants import MM
from ..errors import InputError
from ..messages import about
from ..scan.body import Tissue, Volume
from ..scan.layout import Layout
from ..scan.magnet import UNTURNED
from .case.schema import Case
from .case.settings import checked
from .images.formats import load_image
from .text import read_text

MAX_BYTES = 2**26  # of a report, whose history has a few hundred bytes for each step of each slice
REPORTS = {"conductivity.nii.gz": "report.json", "regions_conductivity.nii.gz": "regions.json"}


@dataclass(frozen=True, eq=False)
class ConductivityImage:
    """An `image` in S/m from a `source`, how it is stored, and the edges of the box that each value fills."""

    source: str
    image: Volume
    layout: Layout
    voxel: np.ndarray
    tissues: tuple[Tissue, ...] = ()


def read_result(path: Path) -> ConductivityImage:
    """The conductivity in an image or a result's folder, whose report adds B0, slices and names."""
    if path.is_dir():
        found = [path / name for name in REPORTS if (path / name).is_file()]
        if not found:
            hint = "Name the folder of one result, or an image."
            if (path / "regions.csv").is_file():
                hint = "On a mesh, regions writes no image: its values are in regions.csv."
            raise InputError(f"{path}: it holds no {' or '.join(REPORTS)}. {hint}")
        path = found[0]
    case = _case_of(path)
    with about(path):
        image = load_image(path, bare=_no_geometry).within(case.magnet if case else UNTURNED)
        grid = image.layout.grid()
        values, voxel = image.scalar_on(grid), grid.spacing
    if case and case.slice_thickness_mm and path.name == "conductivity.nii.gz":
        voxel[2] = MM * case.slice_thickness_mm
    tissues = [Tissue(one.label or one.labels or (), name=one.name) for one in (case.tissue if case else ())]
    return ConductivityImage(str(path), Volume(values, grid), image.layout, voxel, tuple(tissues))


def _no_geometry(shape: tuple[int, ...]) -> Layout:
    raise InputError("it has no geometry, so nothing can be matched to it. Save it as NIfTI.")


def _case_of(image: Path) -> Case | None:
    """An image may come without a report, and a scan that was made in Python has no case."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        report = json.loads(read_text(image.with_name(REPORTS[image.name]), "a report", MAX_BYTES))
        return checked(report["case"]["settings"])
    return None
