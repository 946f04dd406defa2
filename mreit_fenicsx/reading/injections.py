"""One injection of a case: its Bz, its electrodes and their leads."""

from pathlib import Path

import numpy as np

from ..messages import about, warn
from ..scan.injection import Electrode, Injection
from ..scan.leads import outwards
from .anatomy import Body
from .fields import Field
from .leads import read_lead
from .paths import resolve
from .schema import MM, ElectrodeTable, InjectionTable


def read_injection(table: InjectionTable, folder: Path, field: Field, body: Body, sign: int) -> Injection:
    bz, noise = field
    if table.noise_nT:
        noise = np.where(np.isnan(bz), np.nan, 1e-9 * table.noise_nT)
    return Injection(
        current=1e-3 * table.current_mA,
        source=_electrode(table.source),
        sink=_electrode(table.sink),
        bz=sign * bz,
        noise=noise,
        voltage=table.voltage_V,
        source_lead=_lead(table.source, folder, body),
        sink_lead=_lead(table.sink, folder, body),
    )


def _electrode(table: ElectrodeTable) -> Electrode | str:
    if table.position_mm and table.width_mm:
        position = tuple(MM * coordinate for coordinate in table.position_mm)
        return Electrode(position, MM * table.width_mm, table.height_mm and MM * table.height_mm)
    assert table.group
    return table.group


def _lead(table: ElectrodeTable, folder: Path, body: Body) -> np.ndarray | None:
    if table.lead is None:
        return None
    with about(table.lead):
        stored = read_lead(resolve(folder, table.lead))
        lead = outwards(stored, _electrode(table), body.mesh)
        if lead is not stored:
            warn("it ends at its electrode, so its points were taken in reverse.")
    return lead
