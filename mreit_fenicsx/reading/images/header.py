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
type Purpose = Literal["diffusion", "perfusion", "B0 map"]

MAX_BYTES = 2**22  # a sidecar has some kB, so a larger file is something else
PARTS: dict[Part, set[str]] = {
    "phase": {"P", "PHASE", "PHASE MAP"},
    "real": {"R", "REAL"},
    "imaginary": {"I", "IMAGINARY"},
    "magnitude": {"M", "MAGNITUDE"},
}
PURPOSES: dict[Purpose, set[str]] = {
    "diffusion": {"DIFFUSION", "ADC", "TRACEW", "FA"},
    "perfusion": {"PERFUSION", "ASL", "CBF"},
    "B0 map": {"B0", "B0 MAP", "B0_MAP", "FIELD_MAP", "FIELDMAP", "FIELDMAPHZ"},
}


@dataclass(frozen=True, kw_only=True)
class Header:
    """The facts that are kept of a file's header. Nothing about the patient can reach an output.

    `echo_times` has one entry, in seconds, for each volume, or none. `slice_thickness` is in metres.
    `echo_gap` is the time between two echoes whose phase difference the image is, and NaN if unknown.
    `purpose` is that of a scan which was made for something other than MREIT.
    """

    part: Part | None = None
    unit: str | None = None
    echo_times: tuple[float, ...] = ()
    echo_gap: float | None = None
    coils: int = 1
    slice_thickness: float | None = None
    feet_first: bool = False
    echo_planar: bool = False
    purpose: Purpose | None = None


def part_named(image_type: Iterable[str]) -> Part | None:
    """The part of the complex image that the words of a DICOM Image Type name."""
    return _named(PARTS, image_type)


def purpose_named(image_type: Iterable[str]) -> Purpose | None:
    return _named(PURPOSES, image_type)


def _named[T](meanings: dict[T, set[str]], image_type: Iterable[str]) -> T | None:
    words = {str(word).upper() for word in image_type}
    return next((meaning for meaning, names in meanings.items() if words & names), None)


def echo_gap(phase: Header, magnitude: Header | None, phases: Iterable[Header] = ()) -> float | None:
    """The time between the two echoes whose difference `phase` is: NaN if unknown, and None if it is none.

    A field-map sequence saves two magnitudes to one phase, which bears the time of one of them.
    It is that echo's own phase if one of the scan's other `phases` has the other time.
    """
    times = set(magnitude.echo_times if magnitude else ())
    own = {time for header in (phase, *phases) for time in header.echo_times}
    if len(times) == 2 and len(set(phase.echo_times)) == 1 and len(times & own) == 1:
        return max(times) - min(times)
    return phase.echo_gap


def read_sidecar(image: Path, volumes: int) -> Header:
    """The BIDS keys of the .json file beside a NIfTI image, if there is one."""
    path = image.with_name(re.sub(r"\.nii(\.gz)?$", ".json", image.name, flags=re.IGNORECASE))
    purpose: Purpose | None = "diffusion" if path.with_suffix(".bval").is_file() else None
    if not path.is_file():
        return Header(purpose=purpose)
    with about(path.name):
        try:
            keys = json.loads(read_text(path, "a JSON sidecar", MAX_BYTES), strict=False)
        except (InputError, ValueError, RecursionError):
            keys = None
        if not isinstance(keys, dict):
            warn("it is not a JSON sidecar, and was ignored.")
            return Header()
        times, thickness = _positive(keys, "EchoTime", 1.0), _positive(keys, "SliceThickness", 1e3)
        echoes = _positive(keys, "EchoTime1", 1.0) + _positive(keys, "EchoTime2", 1.0)
    image_type, unit = keys.get("ImageType"), keys.get("Units")
    image_type = image_type if isinstance(image_type, list) else []
    return Header(
        part=part_named(image_type),
        unit=unit if isinstance(unit, str) else None,
        echo_times=times * (volumes // len(times)) if len(times) in (1, volumes) else (),
        slice_thickness=MM * thickness[0] if thickness else None,
        feet_first=str(keys.get("PatientPosition")).startswith("FF"),
        echo_gap=abs(echoes[1] - echoes[0]) if len(echoes) == 2 else None,
        echo_planar="EP" in re.findall("[A-Z]+", str(keys.get("ScanningSequence")))
        or "EPI" in str(keys.get("PulseSequenceType")),
        purpose="perfusion" if "ArterialSpinLabelingType" in keys else purpose or purpose_named(image_type),
    )


def _positive(keys: dict[str, Any], name: str, limit: float) -> tuple[float, ...]:
    if (value := keys.get(name)) is None:
        return ()
    values = value if isinstance(value, list) else [value]
    if all(type(number) in (int, float) and 0 < number < limit for number in values):
        return tuple(values)
    warn(f"its {name} is not a usual number of the unit that BIDS prescribes, and was ignored.")
    return ()
