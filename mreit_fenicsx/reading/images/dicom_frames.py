"""The slices in DICOM files: one to a classic file, and many to an enhanced file or a mosaic."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ...constants import MM
from ...errors import InputError
from ..paths import failures
from . import dicom_vendors as vendors
from .archives import File
from .arrays import check_header
from .frames import LPS_TO_RAS, Frame
from .header import Header, part_named, purpose_named

_ORDER = ("TemporalPositionIndex", "TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber")
_TYPES = ("ComplexImageComponent", "FrameType", "ImageType")
_GEOMETRY = ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
_KEYS = (
    *(*_ORDER, *_TYPES, *_GEOMETRY, "SliceThickness", "EchoTime", "EffectiveEchoTime"),
    *("RescaleSlope", "RescaleIntercept", "RescaleType", "RealWorldValueMappingSequence"),
    *("ScanningSequence", "EchoPlanarPulseSequence", "SequenceName", "PulseSequenceName"),
    *("AcquisitionContrast", "DiffusionBValue"),
)


def is_dicom(path: File) -> bool:
    """Whether a file is DICOM. Scanners use any name, so its signature decides."""
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")


def read_frames(path: File, series: int | None = None) -> list[Frame]:
    """The slices in a file. A report or an index has none, and nor has a file of another `series` or run."""
    import pydicom

    # pydicom's warnings quote the values of tags, which may be the patient's.
    with failures("a DICOM image"), warnings.catch_warnings(action="ignore"):
        with path.open("rb") as stream:
            file = pydicom.dcmread(stream, force=True)  # type: ignore[arg-type]
        if series not in (None, _series(file), _run(file)):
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


def _series(file: Any) -> int:
    return int(file.get("SeriesNumber") or 0)


def _run(file: Any) -> int | None:
    """Siemens XA's classic export numbers the volumes of run 7 as the series 7001, 7002, ..."""
    run, volume = divmod(_series(file), 1000)
    return run if run and volume and vendors.made_by(file, "SIEMENS") else None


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
    common = [file, *_holders(shared)]
    common_tags = _flattened(common)
    if _run(file) and "XA" in str(file.get("SoftwareVersions")):  # whose numbers alone tell the volumes
        common_tags.setdefault("TemporalPositionIndex", _series(file))
    for number, image in enumerate(pixels):
        # A frame's own tags override the shared, and those the file's.
        holders = _holders([own[number]] if own else [])
        tags = common_tags | _flattened(holders)
        holders = [*common, *holders]
        if not all(tags.get(key) for key in _GEOMETRY):
            raise InputError("it has no position, orientation or pixel size. Export the original series.")
        scaled, unit = _scaled(image.T, tags)
        spacing = np.array(tags["PixelSpacing"], float)[::-1, None]
        steps = np.array(tags["ImageOrientationPatient"], float).reshape(2, 3) * spacing
        header = _header(holders, tags, unit)
        for tile, (values, corner) in enumerate(_tiles(file, scaled, tags)):
            yield Frame(
                pixels=values.astype(np.float32),
                position=corner @ LPS_TO_RAS[:3, :3],
                steps=steps @ LPS_TO_RAS[:3, :3],
                header=header,
                coil=vendors.coil(holders),
                series=(_series(file), str(file.get("SeriesInstanceUID"))),
                study=str(file.get("StudyInstanceUID")),
                run=_run(file),
                identity=(str(file.get("SOPInstanceUID")), number + tile),
                order=(*(_number(tags, key) for key in _ORDER), number),
            )


def _holders(groups: list[Any]) -> list[Any]:
    """The functional groups of an enhanced file, and the items of their sequences.

    Philips repeats a classic file's tags in a private one, so those come first and yield to the others.
    """
    holders = []
    for group in groups:
        sequences = sorted((e for e in group if e.VR == "SQ"), key=lambda element: not element.is_private)
        holders += [group, *(item for sequence in sequences for item in sequence.value)]
    return holders


def _flattened(holders: list[Any]) -> dict[str, Any]:
    """The tags as a classic file holds them."""
    return {
        e.keyword: e.value
        for holder in holders
        for tag in _tags().intersection(holder.keys())
        if (e := holder[tag]).value is not None
    }


@cache
def _tags() -> set[int]:
    from pydicom.tag import Tag

    return {Tag(key) for key in _KEYS}


def _tiles(file: Any, image: np.ndarray, tags: dict[str, Any]) -> vendors.Tiles:
    kinds = _words(file.get("ImageType"))
    if "MOSAIC" in kinds:
        return vendors.siemens_tiles(file, image)
    if "VFRAME" in kinds or vendors.private([file], vendors.UIH_SLICES):
        return vendors.uih_tiles(file, image)
    return [(image, np.array(tags["ImagePositionPatient"], float))]


def _scaled(stored: np.ndarray, tags: dict[str, Any]) -> tuple[np.ndarray, str]:
    """The values and their unit: by the rescaling, or where there is none by the Real World Value Mapping."""
    slope, intercept = _number(tags, "RescaleSlope", 1.0), _number(tags, "RescaleIntercept")
    mappings = tags.get("RealWorldValueMappingSequence")
    if not mappings or (slope, intercept) != (1, 0):
        return stored * slope + intercept, str(tags.get("RescaleType") or "")
    units = [str((m.get("MeasurementUnitsCodeSequence") or [{}])[0].get("CodeValue", "")) for m in mappings]
    # Further mappings offer other units, or continue the first over other stored values.
    pieces = [mapping for mapping, unit in zip(mappings, units, strict=True) if unit == units[0]]
    values = np.full(stored.shape, np.nan)
    for piece in reversed(pieces):
        first, last = (piece.get(f"RealWorldValue{end}ValueMapped") for end in ("First", "Last"))
        if "RealWorldValueLUTData" in piece:
            table = np.ravel(piece.RealWorldValueLUTData)
            mapped = np.interp(stored, first + np.arange(len(table)), table, np.nan, np.nan)
        else:
            mapped = stored * float(piece.RealWorldValueSlope) + float(piece.RealWorldValueIntercept)
        partial = len(pieces) > 1 and last is not None
        values = np.where((first <= stored) & (stored <= last), mapped, values) if partial else mapped
    return values, units[0]


def _header(holders: list[Any], tags: dict[str, Any], unit: str) -> Header:
    kinds = [_words(tags.get(key)) for key in _TYPES]
    part = vendors.ge_part(holders) or next(filter(None, map(part_named, kinds)), None)
    echo_time = _number(tags, "EffectiveEchoTime") or _number(tags, "EchoTime")
    field_map = "fm2d" in f"{tags.get('SequenceName')} {tags.get('PulseSequenceName')}"  # Siemens' sequence
    weighted = _number(tags, "DiffusionBValue") > 0 or vendors.has_b_value(holders)
    return Header(
        part=part,
        unit=unit,
        echo_times=(1e-3 * echo_time,) if echo_time else (),
        echo_gap=vendors.protocol_echo_gap(holders) if field_map and part == "phase" else None,
        slice_thickness=MM * _number(tags, "SliceThickness") or None,
        feet_first=str(holders[0].get("PatientPosition")).startswith("FF"),
        echo_planar="EP" in _words(tags.get("ScanningSequence"))
        or tags.get("EchoPlanarPulseSequence") == "YES",
        purpose="diffusion"
        if weighted
        else purpose_named([*kinds[1], *kinds[2], *_words(tags.get("AcquisitionContrast"))]),
    )


def _number(tags: dict[str, Any], key: str, default: float = 0.0) -> float:
    return default if tags.get(key) in (None, "") else float(tags[key])


def _words(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value or [])
