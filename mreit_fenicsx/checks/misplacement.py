"""Stated electrodes beside those that Bz shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..electrodes.finding import Detection, Size, find_electrodes, find_near
from ..scan.electrode import Electrode, Needle, Pad, RectangularPad, RoundPad
from ..scan.injection import Injection

if TYPE_CHECKING:
    from ..scan.scan import Scan

_CLEARLY = 3.0  # standard uncertainties, which chance exceeds once in 370


@dataclass(frozen=True)
class Misplacement:
    """Where Bz shows an injection's electrodes, against where they were stated.

    `sign` is 1 if current enters near the stated source, -1 if near the sink, and 0 if near neither.
    `advice` gives the better positions, as a sentence to append. It is empty if the stated ones are good.
    """

    sign: int
    advice: str


def misplacement(scan: Scan, injection: Injection) -> Misplacement | None:
    """The stated electrodes against those in Bz. None if Bz shows none, or they are no pair of pads."""
    ends, mask, grid = [c.electrode for c in injection.connections], scan.mask, scan.grid
    stated = [upright for end in ends if (upright := _upright(end, planar=scan.thickness is not None))]
    if not len(stated) == len(ends) == 2:
        return None

    def off(seen: Sequence[Detection]) -> bool:
        return any(
            one.distance(end.position) > max(_CLEARLY * one.uncertainty, grid.spacing[:2].max())
            for one, end in zip(seen, stated, strict=True)
        )

    close = find_near(injection.bz, mask, grid, stated)
    if len(close) == 2 and close[0].step * close[1].step < 0 and not off(close):
        return Misplacement(int(np.sign(close[0].step)), "")
    if not (seen := find_electrodes(injection.bz, mask, grid, *(Size(e.width, e.height) for e in stated))):
        return None
    gaps = np.array([[one.distance(end.position) for one in seen] for end in stated])
    straight, crossed = np.trace(gaps), np.trace(gaps[::-1])
    if crossed < straight / 2:
        seen, straight, crossed = (seen[1], seen[0]), crossed, straight
    found = all(isinstance(end, Electrode) and not end.name for end in ends)  # Only those can be found.
    remedy = "; leave position_mm out to use those" * found
    with scan.magnet.shown():
        advice = f" Bz shows the electrodes at about {seen[0]} and {seen[1]}{remedy}."
    return Misplacement(int(np.sign(seen[0].step)) if straight < crossed / 2 else 0, advice * off(seen))


def _upright(end: Pad | Needle, *, planar: bool) -> Electrode | None:
    """The upright pad that makes the same step in Bz. In a volume, other kinds may lie off the rim."""
    match end:
        case Electrode():
            return Electrode(end.position, end.width, None if planar else end.height)
        case RoundPad(position, width) | RectangularPad(position, (width, _)) if planar:
            return Electrode(position, width)
    return None
