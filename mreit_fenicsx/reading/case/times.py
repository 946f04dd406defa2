"""The injection time of each echo and coil, from the case file and the echo times in the headers."""

import numpy as np

from ...errors import InputError
from ...messages import warn
from ..images.formats import Image
from ..images.header import echo_gap
from .measurements import CaseImages, wanted_parts
from .schema import EchoTable, InjectionTable


def injection_times(table: InjectionTable, images: CaseImages) -> np.ndarray:
    """Tc in seconds, for each volume of `read_pair`."""
    files = [images.leading(echo) for echo in table.plus or table.series or ()]
    counts = [image.fifth if table.series else image.values.shape[3] for image in files]
    echo_times = _echo_times(table.plus or table.series, images, counts)
    if table.minus and echo_times:
        _check_same(echo_times, _echo_times(table.minus, images, None))
    longest, name, span = echo_times, "the echo time", "the excitation to the echo"
    if gaps := _echo_gaps(table.plus or table.series or [], images):
        longest = np.repeat(gaps, counts).tolist() if np.isfinite(gaps).all() else []
        name, span = "the time between the echoes of this phase difference", "one echo to the other"
    if table.injection_time_ms:
        times = 1e-3 * _spread(table.injection_time_ms, files, counts, echo_times)
        if longest and (np.abs(times) > 1.01 * np.array(longest)).any():
            warn(f"injection_time_ms is longer than {name}, {_listed(longest)}. Check it.")
    elif longest:
        times = np.array(longest)
        warn(
            f"injection_time_ms was taken to be {name}, {_listed(longest)}. "
            f"State it, unless the current flows all the way from {span}."
        )
    else:
        raise InputError(f"the key 'injection_time_ms' is missing, and no header has {name}. Add it.")
    # Against frames with no current, the phase is half of that between the two directions.
    return times / 2 if table.polarity and not {"+", "-"} <= set(table.polarity) else times


def _echo_gaps(echoes: list[EchoTable], images: CaseImages) -> list[float]:
    """For each file, the time over which its phase difference accrued; none unless they all hold one."""
    phases = [images.leading(echo).header for echo in echoes]
    gaps = [
        echo_gap(phase, images[wanted_parts(echo)[1]].header if echo.magnitude else None, phases)
        for echo, phase in zip(echoes, phases, strict=True)
    ]
    return [] if None in gaps else [gap for gap in gaps if gap is not None]


def _echo_times(echoes: list[EchoTable] | None, images: CaseImages, counts: list[int] | None) -> list[float]:
    """The echo times of the first `counts` volumes of each file, or none unless every file has them."""
    found = [images.leading(echo).header.echo_times for echo in echoes or ()]
    if not all(found):
        return []
    return [time for n, times in enumerate(found) for time in times[: counts[n] if counts else None]]


def _check_same(plus: list[float], minus: list[float]) -> None:
    if len(plus) == len(minus) and not np.allclose(plus, minus, rtol=0.002):
        raise InputError(
            f"plus has the echo time {_listed(plus)} and minus {_listed(minus)}, "
            "so their own phases do not cancel. Pair images of the same echo."
        )


def _spread(
    stated: list[float], files: list[Image], counts: list[int], echo_times: list[float]
) -> np.ndarray:
    """Each volume's time, from one for all or for each volume, echo time, file, or place on an axis."""
    total, distinct = sum(counts), list(dict.fromkeys(echo_times))
    if len(stated) in (1, total):
        return np.broadcast_to(stated, total)
    if len(stated) == len(distinct):
        return np.array([stated[distinct.index(time)] for time in echo_times])
    if len(stated) == len(files):
        return np.repeat(stated, counts)
    if len(files) == 1 and len(stated) * files[0].fifth == total:
        return np.repeat(stated, files[0].fifth)
    if all(len(stated) in (image.fifth, count) for image, count in zip(files, counts, strict=True)):
        return np.resize(stated, total)
    raise InputError(f"there are {len(stated)} injection times for {total} echoes. Give one for each.")


def _listed(times: list[float]) -> str:
    return ", ".join(f"{1e3 * time:g}" for time in dict.fromkeys(times)) + " ms"
