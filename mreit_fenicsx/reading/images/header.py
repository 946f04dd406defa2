"""What a scanner says of an image beside its geometry, in a DICOM header or a JSON sidecar."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ...constants import MM
from ...errors import InputError
from ...messages import about, warn
from ..text import read_text

type Part = Literal["magnitude", "phase", "real", "imaginary"]

MAX_BYTES = 2**22
PARTS: dict[Part, set[str]] = {
    "phase": {"P", "PHASE", "PHASE MAP"},
    "real": {"R", "REAL"},
    "imaginary": {"I", "IMAGINARY"},
    "magnitude": {"M", "MAGNITUDE"},
}


@dataclass(frozen=True, kw_only=True)
class Header:
    """Only these facts are kept, so nothing about the patient can reach an output.

    `echo_times` has one entry, in seconds, for each volume, or none. `slice_thickness` is in metres.
    """

    part: Part | None = None
    unit: str | None = None
    echo_times: tuple[float, ...] = ()
    slice_thickness: float | None = None
    feet_first: bool = False


def part_named(image_type: Iterable[str]) -> Part | None:
    """The part of the complex image that the words of a DICOM Image Type name."""
    words = {str(word).upper() for word in image_type}
    return next((part for part, names in PARTS.items() if words & names), None)


def read_sidecar(image: Path, volumes: int) -> Header:
    """The BIDS keys of the .json file beside a NIfTI image, if there is one."""
    path = image.with_name(re.sub(r"\.nii(\.gz)?$", ".json", image.name, flags=re.IGNORECASE))
    if not path.is_file():
        return Header()
    with about(path.name):
        try:
            keys = json.loads(read_text(path, "a JSON sidecar", MAX_BYTES), strict=False)
        except (InputError, ValueError, RecursionError):
            keys = None
        if not isinstance(keys, dict):
            warn("it is not a JSON sidecar, and was ignored.")
            return Header()
        times, thickness = _positive(keys, "EchoTime", 1.0), _positive(keys, "SliceThickness", 1e3)
    image_type, unit = keys.get("ImageType"), keys.get("Units")
    return Header(
        part=part_named(image_type) if isinstance(image_type, list) else None,
        unit=unit if isinstance(unit, str) else None,
        echo_times=times * (volumes // len(times)) if len(times) in (1, volumes) else (),
        slice_thickness=MM * thickness[0] if thickness else None,
        feet_first=str(keys.get("PatientPosition")).startswith("FF"),
    )


def _positive(keys: dict[str, Any], name: str, limit: float) -> tuple[float, ...]:
    if (value := keys.get(name)) is None:
        return ()
    values = value if isinstance(value, list) else [value]
    if all(type(number) in (int, float) and 0 < number < limit for number in values):
        return tuple(values)
    warn(f"its {name} is not a usual number of the unit that BIDS prescribes, and was ignored.")
    return ()
