"""The slices in DICOM files: one to a classic file, and many to an enhanced file or a Siemens mosaic."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..paths import reading
from .arrays import check_header
from .header import Part, part_named

GE_PART, SIEMENS_COIL = (0x0043, 0x102F), (0x0051, 0x100F)
GE_PARTS: dict[int, Part] = {0: "magnitude", 1: "phase", 2: "real", 3: "imaginary"}
LPS_TO_RAS = np.array([-1.0, -1.0, 1.0])


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """One slice. `pixels` are indexed (column, row), along the two `steps` from `position`, in RAS mm.

    `identity` is the same for copies of a file, and `order` sorts the repeats of a slice by time.
    """

    pixels: np.ndarray
    position: np.ndarray
    steps: np.ndarray
    thickness_mm: float
    echo_time_ms: float
    part: Part | None
    unit: str
    coil: str
    feet_first: bool
    series: tuple[int, str]
    identity: tuple[str, int]
    order: tuple[float, ...]

    @property
    def fingerprint(self) -> object:
        """The same for copies of a file. Anonymisers may give all files one UID, so the pixels count too."""
        return self.identity, *self.position, hash(self.pixels.tobytes())


def is_dicom(path: Path) -> bool:
    """Scanners use any name, so the file's signature decides."""
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")


def read_frames(path: Path, series: int | None = None) -> list[Frame]:
    """The slices in a file. A report or an index has none, and nor has a file of another `series`."""
    import pydicom

    # pydicom's warnings quote the values of tags, which may be the patient's.
    with reading(path, "a DICOM image"), warnings.catch_warnings(action="ignore"):
        file = pydicom.dcmread(path, force=True)
        if series not in (None, int(file.get("SeriesNumber") or 0)):
            return []
        kind = file.get("SOPClassUID") or file.file_meta.get("MediaStorageSOPClassUID")
        if kind and "Image" not in kind.name and "PixelData" not in file:
            return []
        if "PixelData" not in file:
            raise ValueError("it has no pixels")
        if file.get("SamplesPerPixel", 1) != 1:
            raise InputError("it is a colour picture, not an MR image. Export the original series.")
        check_header((int(file.get("NumberOfFrames") or 1), file.Rows, file.Columns))
        return list(_frames(file, _pixels(file)))


def _pixels(file: Any) -> np.ndarray:
    from pydicom.pixels import get_decoder
    from pydicom.uid import ImplicitVRLittleEndian

    syntax = file.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value
    if not get_decoder(syntax).is_available:
        raise InputError(
            f"its pixels are compressed as {syntax.name}. Install python-gdcm, or convert it with dcm2niix."
        )
    return file.pixel_array.reshape(-1, file.Rows, file.Columns)


def _frames(file: Any, pixels: np.ndarray) -> Iterator[Frame]:
    shared = file.get("SharedFunctionalGroupsSequence") or []
    own = file.get("PerFrameFunctionalGroupsSequence")
    if len(own or [file]) != len(pixels):
        raise InputError("its frames have no positions of their own. Export it as classic or enhanced MR.")
    for number, image in enumerate(pixels):
        tags = _flattened(file, [*shared, own[number]] if own else [])
        if not all(
            tags.get(key) for key in ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
        ):
            raise InputError("it has no position, orientation or pixel size. Export the original series.")
        scaled = image.T * _number(tags, "RescaleSlope", 1.0) + _number(tags, "RescaleIntercept")
        position = np.array(tags["ImagePositionPatient"], float)
        spacing = np.array(tags["PixelSpacing"], float)[::-1, None]
        steps = np.array(tags["ImageOrientationPatient"], float).reshape(2, 3) * spacing
        mosaic = "MOSAIC" in _words(file.get("ImageType"))
        for tile, (values, corner) in enumerate(_tiles(file, scaled) if mosaic else [(scaled, position)]):
            yield Frame(
                pixels=values.astype(np.float32),
                position=corner * LPS_TO_RAS,
                steps=steps * LPS_TO_RAS,
                thickness_mm=_number(tags, "SliceThickness"),
                echo_time_ms=_number(tags, "EffectiveEchoTime") or _number(tags, "EchoTime"),
                part=_part(file, tags),
                unit=str(tags.get("RescaleType") or ""),
                coil=str(file[SIEMENS_COIL].value) if SIEMENS_COIL in file else "",
                feet_first=str(file.get("PatientPosition")).startswith("FF"),
                series=(int(_number(tags, "SeriesNumber")), str(file.get("SeriesInstanceUID"))),
                identity=(str(file.get("SOPInstanceUID")), number + tile),
                order=(*(_number(tags, key) for key in _ORDER), number),
            )


_ORDER = ("TemporalPositionIndex", "TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber")
_GROUPS = (
    "FrameContentSequence",
    "MREchoSequence",
    "MRImageFrameTypeSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "PlaneOrientationSequence",
    "PlanePositionSequence",
)
_KEYS = (
    *_ORDER,
    *("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing", "SliceThickness", "SeriesNumber"),
    *("RescaleSlope", "RescaleIntercept", "RescaleType", "EchoTime", "EffectiveEchoTime"),
    *("ImageType", "FrameType", "ComplexImageComponent"),
)


def _flattened(file: Any, groups: list[Any]) -> dict[str, Any]:
    """A frame's tags, as a classic file holds them. Its own override the shared, and those the file's."""
    holders = [file, *(item for group in groups for name in _GROUPS for item in group.get(name) or [])]
    return {key: holder.get(key) for holder in holders for key in _KEYS if key in holder}


def _number(tags: dict[str, Any], key: str, default: float = 0.0) -> float:
    return default if tags.get(key) in (None, "") else float(tags[key])


def _words(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value or [])


def _part(file: Any, tags: dict[str, Any]) -> Part | None:
    if str(file.get("Manufacturer")).upper().startswith("GE") and GE_PART in file:
        value = file[GE_PART].value
        return GE_PARTS.get(int.from_bytes(value, "little") if isinstance(value, bytes) else value)
    named = (part_named(_words(tags.get(key))) for key in ("ComplexImageComponent", "FrameType", "ImageType"))
    return next(filter(None, named), None)


def _tiles(file: Any, mosaic: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each slice of a mosaic, and its position. The layout is in Siemens' own header, which NiBabel knows."""
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    wrapper = wrapper_from_data(file)
    if not wrapper.is_mosaic:
        raise InputError("it is a mosaic that has lost Siemens' private header. Export it again with that.")
    (rows, columns, count), side, affine = wrapper.image_shape, wrapper.mosaic_size, wrapper.affine
    tiles = mosaic.T.reshape(side, rows, side, columns).transpose(0, 2, 3, 1).reshape(-1, columns, rows)
    return [(tiles[k], affine[:3, 3] + k * affine[:3, 2]) for k in range(count)]
