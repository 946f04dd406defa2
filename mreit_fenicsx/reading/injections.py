"""One injection of a case: its Bz, its electrodes and their leads."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..messages import about, warn
from ..scan.injection import Electrode, Injection
from ..scan.leads import outwards
from ..scan.mask import zero_fill
from ..scan.phase import bz_from_images
from .anatomy import Body
from .leads import read_lead
from .measurements import CaseImages
from .paths import resolve
from .schema import MM, TESLA_PER_UNIT, ElectrodeTable, InjectionTable


def read_injection(
    table: InjectionTable, folder: Path, images: CaseImages, body: Body, sign: int
) -> Injection:
    bz, noise = _field(table, images, body.imaged)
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


def _field(
    table: InjectionTable, images: CaseImages, mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    if table.bz and table.bz_unit:
        stored = images.scalar(table.bz)
        bz = np.where(mask & np.isfinite(stored) & ~zero_fill(stored), stored, np.nan)
        bz, noise = bz * TESLA_PER_UNIT[table.bz_unit], None
    else:
        times = [1e-3 * time for time in table.injection_time_ms or ()]
        bz, noise = bz_from_images(*images.complex_pair(table), times, mask)
    if np.isnan(bz).all():
        raise InputError(f"{table.bz} is zero or NaN all over the mask. Check that the two belong together.")
    if np.nanmax(bz) - np.nanmin(bz) <= (0 if table.bz else 1e-18):
        raise InputError(
            f"{table.bz} is constant inside the mask, so it is no Bz image. Check the file's name."
            if table.bz
            else "plus and minus have the same phase, so Bz is constant. Check the files' names."
        )
    if table.noise_nT:
        noise = np.where(np.isnan(bz), np.nan, 1e-9 * table.noise_nT)
    return bz, noise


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
