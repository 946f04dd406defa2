"""From a case file to a scan."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..messages import about, collected_warnings, warn
from ..scan.injection import Electrode, Injection
from ..scan.mask import as_boolean, zero_fill
from ..scan.origin import Origin
from ..scan.phase import bz_from_images
from ..scan.scan import Scan
from .anatomy import read_body
from .measurements import CaseImages
from .schema import TESLA_PER_UNIT, Case, ElectrodeTable, InjectionTable
from .settings import read_settings

MM = 1e-3


def read_case(path: str | Path) -> Scan:
    """The scan that a case file describes. What was mended or looks doubtful is in its `warnings`.

    This is serial: under MPI, read on one rank and broadcast the result.
    """
    path = Path(path)
    try:
        with collected_warnings() as messages:
            scan = _scan(read_settings(path), path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    return replace(scan, warnings=tuple(messages)) if messages else scan


def _scan(case: Case, path: Path) -> Scan:
    images = CaseImages.load(case, path.parent)
    mask, mesh = read_body(case, path.parent, images)
    injections = []
    for number, table in enumerate(case.injection, 1):
        with about(f"injection {number}"):
            injections.append(_injection(table, images, mask, case.bz_sign))
    roi = None
    if case.roi:
        values = images.scalar(case.roi)
        with about(case.roi):
            roi = as_boolean(values)
    if case.background_conductivity_S_per_m and any(table.voltage_V for table in case.injection):
        warn(
            "background_conductivity_S_per_m fixes the scale, so voltage_V was not used. "
            "Remove the former to scale by the voltage."
        )
    layout = images.first.layout
    settings = case.model_dump(mode="json", exclude_unset=True)
    first_slice = layout.place(images.grid).slices.start
    return Scan(
        images.grid,
        mask,
        tuple(injections),
        thickness=case.thickness_mm and MM * case.thickness_mm,
        background=case.background_conductivity_S_per_m,
        roi=roi,
        mesh=mesh,
        origin=Origin(path.absolute(), settings, layout.shape, layout.affine, layout.unit, first_slice),
    )


def _injection(table: InjectionTable, images: CaseImages, mask: np.ndarray, sign: int) -> Injection:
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
    source, sink = _electrode(table.source), _electrode(table.sink)
    return Injection(1e-3 * table.current_mA, source, sink, sign * bz, noise, table.voltage_V)


def _electrode(table: ElectrodeTable) -> Electrode | str:
    if table.position_mm and table.width_mm:
        position = tuple(MM * coordinate for coordinate in table.position_mm)
        return Electrode(position, MM * table.width_mm, table.height_mm and MM * table.height_mm)
    assert table.group
    return table.group
