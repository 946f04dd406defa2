"""One injection of a case: its Bz, its electrodes and their leads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...constants import MM
from ...electrodes.finding import Size
from ...electrodes.placement import Clues, Placer
from ...electrodes.tracking import outwards
from ...errors import InputError
from ...messages import about, warn
from ...scan.body import Volume
from ...scan.electrode import Electrode
from ...scan.grid import Grid
from ...scan.injection import Injection
from ..paths import resolve
from .body_keys import Body
from .fields import Field
from .lead_tables import read_lead
from .schema import Case, ElectrodeTable, InjectionTable


def read_injection(
    case: Case, table: InjectionTable, folder: Path, field: Field, grid: Grid, body: Body
) -> Injection:
    bz, noise = case.bz_sign * field[0], field[1]
    if table.noise_nT:
        noise = np.where(np.isnan(bz), np.nan, 1e-9 * table.noise_nT)
    ends = table.source, table.sink
    paths = [_path(end, folder) for end in ends]
    whole = None if case.thickness_mm else body.anatomy or Volume(body.mask, grid)
    source, sink = _electrodes(ends, paths, Placer(bz, body.mask, grid, whole))
    return Injection(
        current=1e-3 * table.current_mA,
        source=source,
        sink=sink,
        bz=bz,
        noise=noise,
        voltage=table.voltage_V,
        source_lead=_lead(table.source, paths[0], source, body),
        sink_lead=_lead(table.sink, paths[1], sink, body),
    )


def _electrodes(
    ends: tuple[ElectrodeTable, ElectrodeTable], paths: list[np.ndarray | None], placer: Placer
) -> Sequence[Electrode | str]:
    if not any(end.group for end in ends):
        return placer.electrodes(*map(_clues, ends, paths))
    if not all(end.given("group", "position_mm", "angle_deg") for end in ends):
        raise InputError(
            "the partner of a group is not found from the data. State its position_mm or angle_deg."
        )
    return [end.group or placer.stated(_clues(end, None)) for end in ends]


def _clues(table: ElectrodeTable, lead: np.ndarray | None) -> Clues:
    assert table.width_mm
    return Clues(
        size=Size(MM * table.width_mm, table.height_mm and MM * table.height_mm),
        position=tuple(MM * x for x in table.position_mm) if table.position_mm else None,
        angle=table.angle_deg and np.radians(table.angle_deg),
        z=table.z_mm and MM * table.z_mm,
        lead=lead,
    )


def _path(table: ElectrodeTable, folder: Path) -> np.ndarray | None:
    if table.lead is None:
        return None
    with about(table.lead):
        return read_lead(resolve(folder, table.lead))


def _lead(
    table: ElectrodeTable, stored: np.ndarray | None, electrode: Electrode | str, body: Body
) -> np.ndarray | None:
    if stored is None:
        return None
    if (lead := outwards(stored, electrode, body.mesh)) is not stored:
        warn(f"{table.lead}: it ends at its electrode, so its points were taken in reverse.")
    return lead
