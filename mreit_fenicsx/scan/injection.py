"""One current: where it enters and leaves, the wires that bring it, and the Bz that it gave."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from ..messages import millimetres
from .electrode import Electrode, MeshElectrode, Needle, Pad, RectangularPad, RoundPad

type Side = Pad | Needle | str | Sequence[Pad | Needle | str]


class Connection(NamedTuple):
    """One `electrode` of an injection, on the `side` +1 of the sources or −1 of the sinks, and its `lead`.

    `role` is how messages call it: "source", or "sink 2" if there are several.
    """

    role: str
    side: Literal[1, -1]
    electrode: Pad | Needle
    lead: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Injection:
    """One current, and the Bz image that it gave.

    Args:
        current: the whole current, in A.
        source: where it enters: an electrode, the name of a group in the scan's mesh, or a list of them.
            Those of a list are wired together, unless each has its own `current`.
        sink: where it leaves, likewise.
        bz: the field in T, with shape `scan.grid.shape`. It is NaN where it is unknown.
        noise: the standard deviation of `bz` in T, as one number or an image. None estimates it from `bz`.
        voltage: between source and sink, in V. Among electrodes with currents of their own, it is the
            power over `current`.
        source_lead: the path of the source's wire, as points (n, 3) in m from the electrode outwards. A list
            of electrodes has a list of paths.
        sink_lead: the path of the sink's wire, likewise.
        scatter: an image of the noise of `bz` alone, in T, such as half the difference of two repeats whose
            mean is `bz`. If every injection has one, the fits learn the smooth part of the noise from it.
    """

    current: float
    source: Side
    sink: Side
    bz: np.ndarray
    noise: np.ndarray | None = None
    voltage: float | None = None
    _: KW_ONLY
    source_lead: np.ndarray | Sequence[np.ndarray] | None = None
    sink_lead: np.ndarray | Sequence[np.ndarray] | None = None
    scatter: np.ndarray | None = None

    @property
    def connections(self) -> list[Connection]:
        """The injection's electrodes with their leads, the sources first.

        :meta private:
        """
        return [
            *_connections("source", 1, self.source, self.source_lead),
            *_connections("sink", -1, self.sink, self.sink_lead),
        ]

    @property
    def tracked(self) -> bool:
        """Whether the paths of all its leads are known."""
        return all(connection.lead is not None for connection in self.connections)

    def with_images(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """The injection with this `change` made to Bz, and to its noise and scatter if it has them.

        :meta private:
        """
        noise, scatter = (None if image is None else change(image) for image in (self.noise, self.scatter))
        return replace(self, bz=change(self.bz), noise=noise, scatter=scatter)

    def with_electrodes(self, change: Callable[[Pad | Needle], Pad | Needle]) -> Self:
        """The injection with this `change` made to each of its electrodes.

        :meta private:
        """

        def changed(side: Side) -> Side:
            electrodes = [change(each.electrode) for each in _connections("", 1, side, None)]
            return electrodes if isinstance(side, list | tuple) else electrodes[0]

        return replace(self, source=changed(self.source), sink=changed(self.sink))

    def describe(self) -> str:
        """The current and the electrodes, in one line.

        :meta private:
        """
        source, sink = (
            " and ".join(_described(end) for _, own, end, _ in self.connections if own == side)
            for side in (1, -1)
        )
        return f"{1e3 * self.current:g} mA from {source} to {sink}" + ", leads tracked" * self.tracked


def _described(electrode: Pad | Needle) -> str:
    details = []
    match electrode:
        case RoundPad():
            details.append(f"round, {1e3 * electrode.diameter:g} mm")
        case RectangularPad():
            details.append(" × ".join(f"{1e3 * side:g}" for side in electrode.size) + " mm")
        case Needle():
            details.append(f"needle, {1e3 * electrode.diameter:g} mm")
    if electrode.contact_impedance:
        details.append(f"{electrode.contact_impedance:g} Ω m²")
    if electrode.current is not None:
        details.append(f"{1e3 * electrode.current:g} mA")
    return electrode.describe() + f" [{', '.join(details)}]" * bool(details)


def _connections(
    role: str, side: Literal[1, -1], given: Side, leads: np.ndarray | Sequence[np.ndarray] | None
) -> list[Connection]:
    several = isinstance(given, list | tuple)
    electrodes: list = list(given) if several else [given]  # type: ignore[arg-type]
    paths: list = [None] * len(electrodes) if leads is None else list(leads) if several else [leads]
    return [
        Connection(
            own,
            side,
            MeshElectrode(electrode) if isinstance(electrode, str) else electrode,
            path,
        )
        for own, electrode, path in zip(roles(role, len(electrodes)), electrodes, paths, strict=True)
    ]


def roles(side: str, count: int) -> list[str]:
    """What messages call the electrodes of the side "source" or "sink"."""
    return [side] if count == 1 else [f"{side} {number}" for number in range(1, count + 1)]


def found_electrodes(injections: Sequence[Injection]) -> list[tuple[str, str]]:
    """Rows of a summary, for the positions that were not stated."""
    rows = []
    for number, injection in enumerate(injections, 1):
        places = [
            f"{name} at {millimetres(end.position, end.uncertainty)}"
            for name, _, end, _ in injection.connections
            if isinstance(end, Electrode) and end.uncertainty is not None
        ]
        rows += [(f"electrodes {number}", f"found from the data: {', '.join(places)}")] * bool(places)
    return rows
