"""The electrodes of one injection, and how they are wired to the current source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..errors import InputError
from ..scan.electrode import Electrode, Needle, RectangularPad, RoundPad

type Placed = Electrode | RoundPad | RectangularPad | Needle
type Side = Placed | Sequence[Placed]
type Pair = tuple[Side, Side]

_ROUNDING = 1e-6  # of the current, within which the electrodes' own must add up to it


@dataclass(frozen=True, eq=False)
class WiredMontage:
    """An injection's `electrodes`, sources first, and the number of the terminal to which each is wired.

    `shares` holds each terminal's current into the body, for one ampere from the sources to the sinks.
    """

    electrodes: tuple[Placed, ...]
    terminals: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, source: Side, sink: Side, current: float = 1.0) -> "WiredMontage":
        """A side is one terminal, unless each of its electrodes has its own part of `current`."""
        terminals: list[int] = []
        shares: list[float] = []
        for name, sign, side in (("source", 1, listed(source)), ("sink", -1, listed(sink))):
            own = [e.current for e in side if e.current is not None]
            if 0 < len(own) < len(side):
                raise InputError(f"Only some {name}s have a current. Give one to each, or to none.")
            if own and not abs(sum(own) - current) <= _ROUNDING * current:
                raise InputError(
                    f"The {name}s' own currents add up to {1e3 * sum(own):g} mA, but the current "
                    f"is {1e3 * current:g} mA. Make them agree, so that all currents sum to zero."
                )
            terminals += [len(shares) + number * bool(own) for number in range(len(side))]
            shares += [sign * part / sum(own) for part in own] or [sign]
        return cls((*listed(source), *listed(sink)), np.array(terminals), np.array(shares))

    @property
    def needles(self) -> list[Needle]:
        return [electrode for electrode in self.electrodes if isinstance(electrode, Needle)]


def listed(side: Side) -> list[Placed]:
    """The electrodes of a source or a sink."""
    electrodes = list(side) if isinstance(side, list | tuple) else [side]
    if not electrodes or not all(isinstance(e, Placed.__value__) for e in electrodes):
        raise InputError(
            f"A source or sink is {side!r}. Give an Electrode, RoundPad, RectangularPad or Needle, "
            "or a list of them."
        )
    return electrodes  # type: ignore[return-value]


def each_electrode(pairs: Sequence[Pair], change: Callable[[Placed], Placed]) -> list[Pair]:
    """The `pairs` with `change` applied to every electrode."""

    def changed(side: Side) -> Side:
        electrodes = [change(electrode) for electrode in listed(side)]
        return electrodes if isinstance(side, list | tuple) else electrodes[0]

    return [(changed(source), changed(sink)) for source, sink in pairs]


def named(electrode: Placed) -> str:
    """How a message calls an electrode."""
    kind = "needle" if isinstance(electrode, Needle) else "electrode"
    place = ", ".join(f"{1e3 * x:g}" for x in electrode.position)
    return f"{kind} {electrode.name}" if electrode.name else f"{kind} at ({place}) mm"


def check_electrode(electrode: Placed, dim: int) -> None:
    """Raise InputError for numbers with which an electrode cannot be simulated."""
    points = [getattr(electrode, key, None) for key in ("base", "tip", "towards")]
    if isinstance(electrode, Electrode):
        if dim == 3 and electrode.height is not None and len(electrode.position) < 3:
            raise InputError(f"The {named(electrode)} has a height but no z. Give its position as (x, y, z).")
    elif not isinstance(electrode, Needle):
        points.append(electrode.position)
    for point in points:
        if point is not None and not (dim <= len(point) <= 3 and np.isfinite(point).all()):
            raise InputError(f"An electrode is placed by {point}. Give {dim} finite coordinates.")
    sizes = np.hstack([getattr(electrode, key, ()) for key in ("width", "diameter", "size")])
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise InputError(f"The {named(electrode)} has a size of {sizes.min():g} m. Give a positive length.")
    if not (isinstance(electrode.contact_impedance, Real) and 0 <= electrode.contact_impedance < np.inf):
        raise InputError(
            f"The {named(electrode)} has a contact impedance of {electrode.contact_impedance} Ω m². "
            "Give 0 or more."
        )
    if isinstance(electrode, Needle) and dim == 3 and np.array_equal(electrode.base, electrode.tip):
        raise InputError(f"The {named(electrode)} has its tip at its base. Move them apart.")
