"""The kinds of electrode. Lengths are in metres, and positions in the world frame."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..messages import millimetres

type Point = tuple[float, ...]


def arrays_to_tuples(record: object) -> None:
    """Store the points of a frozen record as tuples, which can be compared and hashed as arrays cannot."""
    for name, value in vars(record).items():
        if isinstance(value, np.ndarray) and value.ndim == 1:
            vars(record)[name] = tuple(value.tolist())


@dataclass(frozen=True, kw_only=True)
class AnyElectrode:
    """What every kind of electrode has: a contact impedance, a current of its own, and a name."""

    contact_impedance: float = 0.0
    current: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        arrays_to_tuples(self)

    def moved(self, move: Callable[[Point], Point]) -> Self:
        """The same electrode, with `move` applied to each point that places it.

        :meta private:
        """
        places = {key: vars(self).get(key) for key in ("position", "towards", "base", "tip")}
        changes: dict[str, Any] = {key: move(point) for key, point in places.items() if point is not None}
        return replace(self, **changes)

    def describe(self) -> str:
        """The electrode's name, or else its place.

        :meta private:
        """
        return self.name or getattr(self, "group", None) or millimetres(self.position)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Electrode(AnyElectrode):
    """An upright pad or strip, as on a tank's wall.

    Args:
        position: its centre on the body's surface, as (x, y) or (x, y, z) in m.
        width: in m. It covers the surface within half of this of `position`, in the plane.
        height: its length along z, in m. With None it spans the whole body.
        uncertainty: how far off the position may be if it was found from the data, in m.
        contact_impedance: of the layer between the metal and the body, in Ω m². 0 is the shunt model.
        current: its own share of the injection's current, in A, which is never negative. With 0 it floats.
            With None it is wired to the other electrodes of its side.
        name: what to call it, such as "C3".
    """

    position: Point
    width: float
    height: float | None = None
    _: KW_ONLY
    uncertainty: float | None = field(default=None, compare=False)


@dataclass(frozen=True)
class RoundPad(AnyElectrode):
    """A round pad on the skin.

    Args:
        position: (x, y, z) in m, or (x, y) in a 2D scan. Its centre is the nearest point of the skin.
        diameter: in m. It covers the skin within half of this of its centre, in a straight line.
        contact_impedance: in Ω m², as for an `Electrode`.
        current: its own share of the injection's current in A, as for an `Electrode`.
        name: what to call it, such as "C3".
    """

    position: Point
    diameter: float


@dataclass(frozen=True)
class RectangularPad(AnyElectrode):
    """A rectangle laid on the skin.

    Args:
        position: (x, y, z) in m, or (x, y) in a 2D scan. Its centre is the nearest point of the skin.
        size: the lengths of its two sides along the skin, in m.
        towards: a position in m to which its second side points. By default that points up along z.
        contact_impedance: in Ω m², as for an `Electrode`.
        current: its own share of the injection's current in A, as for an `Electrode`.
        name: what to call it, such as "C3".
    """

    position: Point
    size: tuple[float, float]
    towards: Point | None = None


@dataclass(frozen=True)
class Needle(AnyElectrode):
    """A needle in the body. In a 2D scan it is a disc about its middle.

    Args:
        base: where its bare part begins, and its lead too, as (x, y, z) in m.
        tip: where its bare part ends, likewise.
        diameter: in m.
        contact_impedance: in Ω m², as for an `Electrode`.
        current: its own share of the injection's current in A, as for an `Electrode`.
        name: what to call it.
    """

    base: Point
    tip: Point
    diameter: float

    @property
    def position(self) -> Point:
        """The middle of the bare part, in m."""
        return tuple((a + b) / 2 for a, b in zip(self.base, self.tip, strict=True))


@dataclass(frozen=True)
class MeshElectrode(AnyElectrode):
    """An electrode that the mesh of a case file marks.

    Args:
        group: the name of its facets in that mesh.
        contact_impedance: in Ω m², as for an `Electrode`.
        current: its own share of the injection's current in A, as for an `Electrode`.
        name: what to call it. By default it goes by its group.
    """

    group: str


type Pad = Electrode | RoundPad | RectangularPad | MeshElectrode
