"""What the makers of scanners keep in private DICOM tags."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from .header import Part


class Private(NamedTuple):
    """A private tag, whose block in its `group` is wherever the file has reserved one for its `creator`."""

    maker: str
    group: int
    creator: str
    offset: int


GE_PART = Private("GE", 0x0043, "GEMS_PARM_01", 0x2F)
GE_PARTS: dict[int, Part] = {0: "magnitude", 1: "phase", 2: "real", 3: "imaginary"}
UIH_SLICES = Private("UIH", 0x0065, "Image Private Header", 0x51)
COILS = (
    Private("SIEMENS", 0x0051, "SIEMENS MR HEADER", 0x0F),
    Private("SIEMENS", 0x0021, "SIEMENS MR SDI 02", 0x4F),
    Private("UIH", 0x0065, "Image Private Header", 0x03),
)
B_VALUES = (
    Private("SIEMENS", 0x0019, "SIEMENS MR HEADER", 0x0C),
    Private("GE", 0x0043, "GEMS_PARM_01", 0x39),
)
PROTOCOLS = (
    Private("SIEMENS", 0x0029, "SIEMENS CSA HEADER", 0x20),
    Private("SIEMENS", 0x0021, "SIEMENS MR SDS 01", 0x19),
)

type Tiles = list[tuple[np.ndarray, np.ndarray]]


def made_by(file: Any, maker: str) -> bool:
    return str(file.get("Manufacturer")).upper().startswith(maker)


def private(holders: list[Any], *tags: Private) -> Any:
    """The first value of the `tags` in a file and the items that describe a frame, which override it."""
    for tag in tags:
        for holder in reversed(holders):
            creators = holder[tag.group << 16 | 0x10 : tag.group << 16 | 0x100]
            blocks = [e.tag.element for e in creators if _text(e.value).upper() == tag.creator.upper()]
            if not creators and made_by(holders[0], tag.maker):  # an anonymiser has removed the creator
                blocks = [0x10]
            for block in blocks:
                if (element := holder.get((tag.group, block << 8 | tag.offset))) is not None:
                    return element.value
    return None


def ge_part(holders: list[Any]) -> Part | None:
    value = private(holders, GE_PART)
    return GE_PARTS.get(int.from_bytes(value, "little") if isinstance(value, bytes) else value)


def coil(holders: list[Any]) -> str:
    return _text(private(holders, *COILS) or "")


def has_b_value(holders: list[Any]) -> bool:
    first = re.search(r"\d+", _text(private(holders, *B_VALUES)))
    return bool(first and int(first[0]) % 10**9)  # GE adds a billion to some


def protocol_echo_gap(holders: list[Any]) -> float:
    """The seconds between the first two echoes of a Siemens protocol, or NaN if it was removed."""
    times = dict(re.findall(r"alTE\[([01])\]\s*=\s*(\d+)", _text(private(holders, *PROTOCOLS))))
    return 1e-6 * (int(times["1"]) - int(times["0"])) if len(times) == 2 else math.nan


def siemens_tiles(file: Any, mosaic: np.ndarray) -> Tiles:
    """Each slice of a mosaic, and its position. The layout is in Siemens' own header, which NiBabel knows."""
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    wrapper = wrapper_from_data(file)
    if not wrapper.is_mosaic:
        raise InputError("it is a mosaic that has lost Siemens' private header. Export it again with that.")
    affine, side = wrapper.affine, wrapper.mosaic_size
    positions = (affine[:3, 3] + k * affine[:3, 2] for k in range(wrapper.image_shape[2]))
    return _tiles(mosaic, side, side, positions)


def uih_tiles(file: Any, mosaic: np.ndarray) -> Tiles:
    """Each slice of a United Imaging mosaic, which lists their positions and leaves out empty rows."""
    from pydicom.values import convert_SQ

    items = private([file], UIH_SLICES)
    if isinstance(items, bytes):  # a file of implicit VR does not say that it is a sequence
        items = convert_SQ(items, True, True)
    if not items or not all(item.get("ImagePositionPatient") for item in items):
        raise InputError("it is a mosaic that has lost UIH's private header. Export it again with that.")
    across = math.ceil(math.sqrt(len(items)))
    positions = (np.array(item.ImagePositionPatient, float) for item in items)
    return _tiles(mosaic, across, math.ceil(len(items) / across), positions)


def _tiles(mosaic: np.ndarray, across: int, down: int, positions: Iterable[np.ndarray]) -> Tiles:
    tiles = (tile for row in np.split(mosaic, down, axis=1) for tile in np.split(row, across))
    return list(zip(tiles, positions, strict=False))


def _text(value: Any) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip(" \0")
