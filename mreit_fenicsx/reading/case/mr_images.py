"""The complex MR images of an injection, from whichever parts of them were saved."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...messages import about, warn
from ...mri.motion import warn_of_motion
from ...mri.series import average_series
from ...mri.voids import blanked
from ..images.arrays import check_header
from .measurements import CaseImages, Wanted, wanted_parts
from .phase_units import full_turn
from .schema import EchoTable, InjectionTable


class Pair(NamedTuple):
    """M⁺, M⁻, where their phase is `blank`, and for a series the `scatter` of its `Average`."""

    plus: np.ndarray
    minus: np.ndarray
    blank: np.ndarray
    scatter: np.ndarray | None = None


def read_pair(table: InjectionTable, images: CaseImages, slab: slice) -> Pair:
    """M⁺ and M⁻ in the slices `slab`, with echoes and coils along a fourth axis."""
    check_header((sum(images.leading(echo).values.size for echo in table.plus or table.series or ()),))
    turn = _full_turn(table, images, slab)
    if table.series and table.polarity:
        with about("series"):
            return _averaged(table.series, table.polarity, images, slab, turn)
    plus, minus = (
        np.concatenate([_complex(echo, images, slab, turn) for echo in echoes or ()], axis=3)
        for echoes in (table.plus, table.minus)
    )
    if plus.shape != minus.shape:
        raise InputError(f"plus has {plus.shape[3]} echoes and minus {minus.shape[3]}. Give them in pairs.")
    warn_of_motion(np.linalg.norm(plus, axis=3), np.linalg.norm(minus, axis=3), "plus and minus")
    return Pair(plus, minus, blanked(plus) | blanked(minus))


def _averaged(echoes: list[EchoTable], polarity: str, images: CaseImages, slab: slice, turn: float) -> Pair:
    pairs, blanks, scatters = [], [], []
    for echo in echoes:
        values = _complex(echo, images, slab, turn)
        channels = values.reshape(*values.shape[:3], -1, images.leading(echo).fifth).transpose(4, 3, 0, 1, 2)
        blank = np.array([blanked(np.moveaxis(frames, 0, 3)).any(axis=3) for frames in channels])[:, None]
        averages = [average_series(frames, polarity) for frames in channels * ~blank]
        scatters += [average.scatter for average in averages]
        pair = np.array([(average.plus, average.minus) for average in averages])
        pair = np.where(blank, np.abs(channels).mean(axis=1, keepdims=True), pair)  # it still shows the body
        early, late = (np.abs(half).mean(axis=(0, 1)) for half in np.array_split(channels, 2, axis=1))
        warn_of_motion(early, late, "the first and second half")
        if echo.phase and (not echo.magnitude or images[wanted_parts(echo)[1]].values.shape[3] == 1):
            # Only magnitudes that were measured in each frame tell the noise of the mean.
            pair = np.exp(1j * np.angle(pair)) * (pair != 0)
        pairs.append(pair)
        blanks.append(blank[:, 0])
    plus, minus = np.concatenate(pairs).transpose(1, 2, 3, 4, 0)
    return Pair(plus, minus, np.moveaxis(np.concatenate(blanks), 0, 3), np.stack(scatters, axis=3))


def _full_turn(table: InjectionTable, images: CaseImages, slab: slice) -> float:
    keys = [Wanted(echo.phase, "phase") for echo in table.echoes if echo.phase]
    if not keys:
        return 2 * np.pi
    phases = {str(key.table): images.part(key, slab) for key in keys}
    return full_turn(phases, table.phase_unit, images[keys[0]].header.unit)


def _complex(echo: EchoTable, images: CaseImages, slab: slice, turn: float) -> np.ndarray:
    keys = wanted_parts(echo)
    first, *others = (images.part(key, slab) for key in keys)
    if echo.complex:
        return first
    if echo.real:
        if first.shape != others[0].shape:
            raise InputError(f"{echo.real} and {echo.imaginary} differ in their echoes. Give them in pairs.")
        if echo.real == echo.imaginary and np.array_equal(first, others[0], equal_nan=True):
            raise InputError(f"{echo.real} is named as both real and imaginary. Check the files' names.")
        if min(np.nanmin(first), np.nanmin(others[0])) > 0:
            warn(f"{echo.real} and {echo.imaginary} are never negative. Has their scaling been lost?")
        return first + 1j * others[0]
    phasor = np.exp(2j * np.pi / turn * first)
    if not others:
        return phasor
    magnitude = others[0]
    if np.nanmin(magnitude) < -0.25 * np.nanmax(magnitude):
        raise InputError(f"{echo.magnitude}: a magnitude cannot be negative. Is it swapped with the phase?")
    wanted, offered = (images[key].header.echo_times for key in keys)
    if len(set(wanted)) == 1 and wanted[0] in offered:  # a field map has two magnitudes to one phase
        magnitude = magnitude[..., np.equal(offered, wanted[0])]
    if magnitude.shape[3] not in (1, phasor.shape[3]):
        raise InputError(f"{echo.magnitude} and {echo.phase} differ in their echoes. Give them in pairs.")
    return np.maximum(magnitude, 0) * phasor
