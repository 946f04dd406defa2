"""One current: where it enters and leaves, the wires that bring it, and the Bz that it gave."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from ..messages import millimetres


@dataclass(frozen=True)
class Electrode:
    """The surface within `width / 2` of `position` in the plane and within `height / 2` along z.

    Lengths are in metres. `position` is (x, y) or (x, y, z). With no `height` it spans the whole body.
    `uncertainty` is how far off the position may be if it was found from the data, and None if it was stated.
    """

    position: tuple[float, ...]
    width: float
    height: float | None = None
    _: KW_ONLY
    uncertainty: float | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Injection:
    """One current, in amperes, entering at `source`, and the Bz image it gave, in tesla.

    An electrode is an `Electrode` or the name of a group in the scan's mesh. `bz` is NaN where it
    is unknown. `noise` is its standard deviation per voxel, or None to estimate it from `bz`.
    `source_lead` and `sink_lead` are the tracked wires: points (n, 3) from the electrode outwards.
    """

    current: float
    source: Electrode | str
    sink: Electrode | str
    bz: np.ndarray
    noise: np.ndarray | None = None
    voltage: float | None = None
    _: KW_ONLY
    source_lead: np.ndarray | None = None
    sink_lead: np.ndarray | None = None


def found_electrodes(injections: Sequence[Injection]) -> list[tuple[str, str]]:
    """Rows of a summary, for the positions that were not stated."""
    rows = []
    for number, injection in enumerate(injections, 1):
        places = [
            f"{name} at {millimetres(end.position)} ± {1e3 * end.uncertainty:.2g} mm"
            for name, end in (("source", injection.source), ("sink", injection.sink))
            if isinstance(end, Electrode) and end.uncertainty is not None
        ]
        rows += [(f"electrodes {number}", f"found from the data: {', '.join(places)}")] * bool(places)
    return rows
