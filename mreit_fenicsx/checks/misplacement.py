"""Stated electrodes beside those that Bz shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..electrodes.finding import Sighting, Size, find_electrodes, find_near
from ..scan.electrode import Electrode
from ..scan.injection import Injection

if TYPE_CHECKING:
    from ..scan.scan import Scan

_CLEARLY = 3.0  # uncertainties


@dataclass(frozen=True)
class Misplacement:
    """`sign` is 1 if current enters near the stated source, -1 if near the sink, and 0 if near neither.

    `advice` gives the better positions, as a sentence to append. It is empty if the stated ones are good.
    """

    sign: int
    advice: str


def misplacement(scan: Scan, injection: Injection) -> Misplacement | None:
    """None if Bz does not show the electrodes, or they are a mesh's groups."""
    stated = [end for end in (injection.source, injection.sink) if isinstance(end, Electrode)]
    if len(stated) < 2:
        return None
    mask, grid = scan.mask, scan.grid
    if scan.thickness is not None:
        stated = [replace(end, height=None) for end in stated]

    def off(seen: Sequence[Sighting]) -> bool:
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
    advice = f" Bz shows the electrodes at about {seen[0]} and {seen[1]}; leave position_mm out to use those."
    return Misplacement(int(np.sign(seen[0].step)) if straight < crossed / 2 else 0, advice * off(seen))
