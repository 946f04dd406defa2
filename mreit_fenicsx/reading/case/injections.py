"""One injection of a case: its Bz, its electrodes and their leads."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...constants import MM
from ...electrodes.finding import Size
from ...electrodes.placement import Placer, StatedPad
from ...electrodes.surfaces import BodySurface, body_surfaces
from ...electrodes.tracking import outwards
from ...errors import InputError
from ...messages import about, warn
from ...scan.body import Volume
from ...scan.electrode import Electrode, MeshElectrode, Needle, Pad, Point, RectangularPad, RoundPad
from ...scan.grid import Grid
from ...scan.injection import Injection, Side, roles
from ...scan.magnet import Magnet
from ..paths import resolve
from .body_keys import CaseBody
from .currents import read_currents
from .fields import Field
from .lead_tables import read_lead
from .schema import Case, ElectrodeTable, InjectionTable


def read_injection(
    case: Case, table: InjectionTable, folder: Path, field: Field, grid: Grid, body: CaseBody
) -> Injection:
    bz, noise = case.bz_sign * field.bz, field.noise
    if table.noise_nT:
        noise = np.where(np.isnan(bz), np.nan, 1e-9 * table.noise_nT)
    current, shares = read_currents(table)
    sources, sinks = table.sides
    ends = dict(zip(roles("source", len(sources)) + roles("sink", len(sinks)), sources + sinks, strict=True))
    paths = [_path(end, folder, case.magnet) for end in ends.values()]
    whole = None if case.thickness_mm else body.anatomy or Volume(body.mask, grid)
    shapes = _shapes(ends, paths, Placer(bz, body.mask, grid, whole))
    electrodes = [
        replace(shape, contact_impedance=end.contact_impedance_ohm_m2, current=share, name=end.name)
        for shape, end, share in zip(shapes, ends.values(), shares, strict=True)
    ]
    surface = body_surfaces(body.mesh or whole, grid, body.mask, bz)[0]
    leads = [_lead(*each, surface) for each in zip(ends.values(), paths, electrodes, strict=True)]
    source, source_lead = _side(electrodes[: len(sources)], leads[: len(sources)])
    sink, sink_lead = _side(electrodes[len(sources) :], leads[len(sources) :])
    return Injection(
        current,
        source,
        sink,
        bz,
        noise,
        table.voltage_V,
        source_lead=source_lead,
        sink_lead=sink_lead,
        scatter=field.scatter,
    )


def _side(electrodes: list[Pad | Needle], leads: list) -> tuple[Side, np.ndarray | list[np.ndarray] | None]:
    """A side and its leads, in the plainest form: one electrode is no list, and a bare group is its name."""
    plain = [
        e.group if isinstance(e, MeshElectrode) and e == MeshElectrode(e.group) else e for e in electrodes
    ]
    if len(plain) == 1:
        return plain[0], leads[0]
    return tuple(plain), None if all(lead is None for lead in leads) else leads


def _shapes(
    ends: dict[str, ElectrodeTable], paths: list[np.ndarray | None], placer: Placer
) -> list[Pad | Needle]:
    """The injection's electrodes. Bz shows a pair of pads on the rim, so only those are found from it."""
    tables = list(ends.values())
    if len(tables) == 2 and not all(end.placed for end in tables):
        if any(end.group or end.base_mm for end in tables):
            kind = "group" if any(end.group for end in tables) else "needle"
            raise InputError(
                f"the partner of a {kind} is not found from the data. State its position_mm or angle_deg."
            )
        return list(map(_pad, tables, placer.electrodes(*map(_clues, tables, paths))))
    shapes = []
    for role, end in ends.items():
        with about(role):
            shapes.append(_stated(end, placer))
    return shapes


def _stated(table: ElectrodeTable, placer: Placer) -> Pad | Needle:
    if table.group:
        return MeshElectrode(table.group)
    if table.base_mm and table.tip_mm and table.diameter_mm:
        return Needle(_metres(table.base_mm), _metres(table.tip_mm), MM * table.diameter_mm)
    if not table.placed:
        raise InputError(
            "one of several electrodes is not found from the data. State its position_mm or angle_deg."
        )
    return _pad(table, placer.stated(_clues(table, None)))


def _pad(table: ElectrodeTable, placed: Electrode) -> Pad:
    """The table's kind of pad, in the place of an upright one."""
    if table.diameter_mm:
        return RoundPad(placed.position, MM * table.diameter_mm)
    if table.size_mm:
        towards = _metres(table.towards_mm) if table.towards_mm else None
        return RectangularPad(placed.position, (MM * table.size_mm[0], MM * table.size_mm[1]), towards)
    return placed


def _clues(table: ElectrodeTable, lead: np.ndarray | None) -> StatedPad:
    width, height = table.size_mm or (
        table.width_mm or table.diameter_mm,
        table.height_mm or table.diameter_mm,
    )
    assert width
    return StatedPad(
        size=Size(MM * width, height and MM * height),
        position=_metres(table.position_mm) if table.position_mm else None,
        angle=table.angle_deg and np.radians(table.angle_deg),
        z=table.z_mm and MM * table.z_mm,
        lead=lead,
    )


def _metres(point_mm: list[float]) -> Point:
    return tuple(MM * x for x in point_mm)


def _path(table: ElectrodeTable, folder: Path, magnet: Magnet) -> np.ndarray | None:
    if table.lead is None:
        return None
    with about(table.lead):
        return magnet.inward(read_lead(resolve(folder, table.lead)))


def _lead(
    table: ElectrodeTable, stored: np.ndarray | None, electrode: Pad | Needle, surface: BodySurface
) -> np.ndarray | None:
    if stored is None:
        return None
    if (lead := outwards(stored, electrode, surface)) is not stored:
        warn(f"{table.lead}: it ends at its electrode, so its points were taken in reverse.")
    return lead
