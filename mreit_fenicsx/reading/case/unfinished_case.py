"""Reading as much of a faulty or unfinished case as can be drawn. Stand-ins take the place of the rest."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...constants import GAMMA, MM
from ...electrodes.finding import Size, find_electrodes
from ...errors import InputError
from ...messages import collected_warnings
from ...mri.mask import as_boolean
from ...results.case_overview import InjectionImage, Mark, Overview, data_name
from ...scan.body import Volume
from ...scan.electrode import Point
from ..paths import resolve
from .body_keys import read_body
from .cap_tables import cap_positions, plain_name
from .fields import Measurement, MrPair, read_measurement
from .measurements import CaseImages, named_image
from .schema import MOST_ELECTRODES, MOST_INJECTIONS, Case
from .settings import checked, read_table

type Table = dict[str, Any]

_ELECTRODE = {"position_mm": [0.0, 0.0], "width_mm": 1.0}
_DRIVE = {"current_mA": 1.0, "source": _ELECTRODE, "sink": _ELECTRODE}
_ANY_INJECTION = {"injection": _DRIVE | {"bz": "bz"}}
_PIXELS = {"voxel_mm": [1.0, 1.0, 1.0]}


class _Read(NamedTuple):
    """An injection's images. Only `calibrated` ones give Bz in its true unit."""

    case: Case
    images: CaseImages
    measurement: Measurement
    calibrated: bool


def read_overview(path: Path) -> Overview | None:
    """What can be read of a case that is unfinished or refused, or None if no image can."""
    with suppress(InputError), collected_warnings():
        return _overview(read_table(path), path.parent)
    return None


def _overview(table: Table, folder: Path) -> Overview | None:
    geometry = _valid(_only(table, "voxel_mm", "axes", "origin_mm"))
    top = _PIXELS | geometry | _valid(_only(table, "slice_thickness_mm")) | _valid(_only(table, "bz_sign"))
    tables = table.get("injection")
    tables = [t for t in (tables if isinstance(tables, list) else [tables]) if isinstance(t, dict)]
    reads = [_injection(top, one, folder) for one in tables[:MOST_INJECTIONS]]
    good = [read for read in reads if read]
    body = _stored_body(top, table, folder) or (_found_body(top, table, folder, good[0]) if good else None)
    if not good and not body:
        return None
    unturned = table.get("b0_direction", [0, 0, 1]) == [0, 0, 1]
    fields: list[InjectionImage] = []
    marks: list[Mark] = []
    cap = _cap(table, folder)
    for j, (own, read) in enumerate(zip(tables, reads, strict=False)):
        fields.append(_field(data_name(own), read, body))
        # The overview is in the files' frame, and electrodes are found only in the magnet's.
        marks += _marks(
            j, own, fields[-1].image if unturned else None, body, cap, planar="thickness_mm" in table
        )
    shown = [
        Volume(read.measurement.magnitude, read.images.grid)
        for read in good
        if isinstance(read.measurement, MrPair) and read.measurement.magnitude is not None
    ]
    unsized = "voxel_mm" not in geometry and any(read.images.first.bare for read in good)
    return Overview(
        grid=good[0].images.grid if good or not body else body.grid,
        magnitude=next(iter(shown), None),
        body=body,
        marks=tuple(marks),
        fields=tuple(fields),
        notes=("Until voxel_mm is given, the axes count voxels, not mm.",) * unsized,
    )


def _only(table: Table, *keys: str) -> Table:
    return {key: table[key] for key in keys if key in table}


def _valid(keys: Table) -> Table:
    """These top-level keys if they are valid together, and else none."""
    with suppress(InputError):
        checked(keys | _ANY_INJECTION)
        return keys
    return {}


def _injection(top: Table, table: Table, folder: Path) -> _Read | None:
    files = _only(table, "bz", "plus", "minus", "series", "polarity")
    stated = files | _only(table, "bz_unit", "injection_time_ms", "phase_unit")
    # With this time, Bz in tesla is the phase in radians.
    stand_in = {"bz_unit": "nT"} if "bz" in files else {"injection_time_ms": 1e3 / (2 * GAMMA)}
    lone = table.get("plus") or table.get("series") or []
    # An image against itself still has its magnitude and its own phase.
    for keys in (stated, stand_in | files, stand_in | {"plus": lone, "minus": lone}):
        with suppress(InputError):
            case = checked(top | {"injection": _DRIVE | keys})
            images = CaseImages.load(case, folder)
            return _Read(case, images, read_measurement(case.injection[0], images), keys is stated)
    return None


def _stored_body(top: Table, table: Table, folder: Path) -> Volume | None:
    """The mask or labels as they are, even if they lie beside the images."""
    for key in ("labels", "mask"):
        with suppress(InputError):
            case = checked(top | _only(table, key) | _ANY_INJECTION)
            if (name := getattr(case, key)) and case.voxel_mm:
                image = named_image(case, folder, name)
                values = np.nan_to_num(image.scalar_on(grid := image.layout.grid()), posinf=0, neginf=0)
                return Volume(as_boolean(values) if key == "mask" else values, grid)
    return None


def _found_body(top: Table, table: Table, folder: Path, read: _Read) -> Volume | None:
    planar = {"thickness_mm": 1.0} if "thickness_mm" in table else {}
    for keys in (_only(table, "mesh", "mesh_unit"), {}):
        with suppress(InputError):
            case = checked(top | planar | keys | _ANY_INJECTION)
            return Volume(read_body(case, folder, read.images, [read.measurement]).mask, read.images.grid)
    return None


def _field(name: str, read: _Read | None, body: Volume | None) -> InjectionImage:
    if read is None:
        return InjectionImage(name)
    grid, measurement, sign = read.images.grid, read.measurement, read.case.bz_sign
    if not isinstance(measurement, MrPair):
        quantity = "Bz (nT)" if read.calibrated else "Bz, as stored"
        return InjectionImage(name, Volume(sign * 1e9 * measurement.bz, grid), quantity)
    lone = np.array_equal(measurement.plus, measurement.minus, equal_nan=True)
    if not lone and body is not None and (mask := body.on(grid) != 0).any():
        quantity, factor = ("Bz (nT)", 1e9) if read.calibrated else ("Phase of I+ less that of I− (rad)", 1.0)
        with suppress(InputError):
            return InjectionImage(name, Volume(sign * factor * measurement.field(mask).bz, grid), quantity)
    phase = np.full(grid.shape, np.nan)
    other = 1 if lone else measurement.minus[..., 0].conj()
    phase[:, :, measurement.slab] = np.angle(measurement.plus[..., 0] * other)
    quantity = "Wrapped phase of one image (rad)" if lone else "Wrapped phase difference (rad)"
    return InjectionImage(name, Volume(sign * phase, grid), quantity)


def _cap(table: Table, folder: Path) -> dict[str, Point]:
    with suppress(InputError):
        if isinstance(name := table.get("positions"), str):
            return cap_positions(resolve(folder, name))
    return {}


def _stated_place(end: Table, cap: dict[str, Point]) -> Point | None:
    """A pad's stated position, or the middle of what is stated of a needle."""
    points = [
        point
        for point in map(end.get, ("position_mm", "base_mm", "tip_mm"))
        if isinstance(point, list) and len(point) in (2, 3) and all(map(_is_length, point))
    ]
    if points:
        return tuple(MM * sum(values) / len(points) for values in zip(*points, strict=False))
    return cap.get(plain_name(str(end.get("name"))))


def _marks(
    j: int, table: Table, bz: Volume | None, body: Volume | None, cap: dict[str, Point], *, planar: bool
) -> Iterator[Mark]:
    ends = []
    for role, side in zip("+−", (table.get("source"), table.get("sink")), strict=True):
        for end in side[:MOST_ELECTRODES] if isinstance(side, list) and side else [side]:
            ends.append(end if isinstance(end, dict) else {})
            if place := _stated_place(ends[-1], cap):
                yield Mark(j, role, place, False)
    if len(ends) > 2 or any("base_mm" in end or "tip_mm" in end for end in ends):
        return  # Bz shows only a pair of pads.
    if bz is None or body is None or not (mask := body.on(bz.grid) != 0).any():
        return
    usual = np.sqrt(mask.sum(axis=(0, 1)).max() * bz.grid.spacing[:2].prod()) / 5

    def size(end: Table) -> Size:
        sides = end.get("size_mm", [end["diameter_mm"]] * 2 if "diameter_mm" in end else None)
        if isinstance(sides, list):
            end = dict(zip(("width_mm", "height_mm"), sides, strict=False))
        width, height = (
            MM * end[key] if _is_length(end.get(key)) and end[key] > 0 else usual
            for key in ("width_mm", "height_mm")
        )
        return Size(width, None if planar or "height_mm" not in end else height)

    for role, seen in zip(
        "+−", find_electrodes(bz.values, mask, bz.grid, *map(size, ends)) or (), strict=False
    ):
        yield Mark(j, role, tuple(seen.position[: 3 if seen.level else 2].tolist()), True)


def _is_length(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e6
