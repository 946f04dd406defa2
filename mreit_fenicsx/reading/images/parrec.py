"""Philips' PAR/REC files, through NiBabel."""

import io
import warnings
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...constants import MM
from ...errors import InputError
from .arrays import check_header
from .frames import Frame
from .header import Header, Part, Purpose

PARTS: dict[int, Part] = {0: "magnitude", 1: "real", 2: "imaginary", 3: "phase"}
ACQUIRED = (0, 1, 2)  # inversion recovery, spin echo and gradient echo; the scanner computes other sequences


def read_parrec(path: Path) -> list[Frame]:
    """The slices of the pair that `path` is one of, scaled as the console shows them and as in DICOM."""
    text = _beside(path, ".par").read_text("latin-1")  # the console's own encoding is not UTF-8
    files = {
        "header": nib.FileHolder(fileobj=io.StringIO(text)),
        "image": nib.FileHolder(str(_beside(path, ".rec"))),
    }
    with warnings.catch_warnings(action="ignore"):
        image = nib.parrec.PARRECImage.from_file_map(files, mmap=False, scaling="dv")
    check_header(image.shape)
    values, affine = np.asarray(image.dataobj), image.affine
    facts, rows = image.header.general_info, image.header.image_defs[image.header.get_sorted_slice_indices()]
    planes = np.moveaxis(values.reshape(*values.shape[:2], -1, order="F"), 2, 0)
    return [
        Frame(
            pixels=pixels,
            position=affine[:3, 3] + number % values.shape[2] * affine[:3, 2],
            steps=affine[:3, :2].T,
            header=_header(facts, row),
            series=(int(facts.get("acq_nr", 0)), ""),
            order=(row["dynamic scan number"], row["cardiac phase number"], number),
        )
        for number, (pixels, row) in enumerate(zip(planes, rows, strict=True))
    ]


def _beside(path: Path, ending: str) -> Path:
    for other in (path.with_suffix(ending.upper()), path.with_suffix(ending)):
        if other.is_file():
            return other
    raise InputError(f"{path.stem}{ending.upper()} is missing. Copy the two files together.")


def _header(facts: dict[str, Any], row: np.void) -> Header:
    part = PARTS.get(int(row["image_type_mr"]))
    # A B0 map poses as a phase, but is in Hz.
    mapped = (
        part == "phase"
        and row["scanning sequence"] not in ACQUIRED
        and abs(row["rescale intercept"] + 1e3 * np.pi) > 1
    )
    purposes: dict[Purpose, bool] = {
        "diffusion": bool(facts.get("diffusion")),
        "perfusion": facts.get("nr_label_types", 0) > 1,
        "B0 map": mapped,
    }
    return Header(
        part=None if mapped else part,
        unit="Hz" if mapped else None,
        echo_times=(1e-3 * float(row["echo_time"]),),
        slice_thickness=MM * float(row["slice thickness"]),
        feet_first=facts.get("patient_position", "").lower().startswith("f"),
        echo_planar=facts.get("epi_factor", 1) > 1,
        purpose=next((purpose for purpose, found in purposes.items() if found), None),
    )
