"""The kinds of electrode. Lengths are in metres, and positions in the world frame."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

from ..messages import millimetres

type Point = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class AnyElectrode:
    """What every kind of electrode has.

    Args:
        contact_impedance: of the layer between the metal and the body, in Ω m². 0 is the shunt model.
        current: its own share of the injection's current, in A: into the body at a source, and out of it at
            a sink. With 0 it floats. With None it is wired to the other electrodes of its side.
        name: what to call it, such as "C3".
    """

    contact_impedance: float = 0.0
    current: float | None = None
    name: str | None = None

    def moved(self, move: Callable[[Point], Point]) -> Self:
        """The same electrode, with `move` applied to each point that places it."""
        places = {key: vars(self).get(key) for key in ("position", "towards", "base", "tip")}
        changes: dict[str, Any] = {key: move(point) for key, point in places.items() if point is not None}
        return replace(self, **changes)

    def describe(self) -> str:
        """Its name, or else its place."""
        return self.name or getattr(self, "group", None) or millimetres(self.position)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Electrode(AnyElectrode):
    """An upright pad: the surface within `width / 2` of `position` in the plane and `height / 2` along z.

    `position` is (x, y) or (x, y, z). With no `height` it spans the whole body.
    `uncertainty` is how far off the position may be if it was found from the data, and None if it was stated.
    """

    position: Point
    width: float
    height: float | None = None
    _: KW_ONLY
    uncertainty: float | None = field(default=None, compare=False)


@dataclass(frozen=True)
class RoundPad(AnyElectrode):
    """The skin within `diameter / 2`, in a straight line, of its point that is nearest to `position`."""

    position: Point
    diameter: float


@dataclass(frozen=True)
class RectangularPad(AnyElectrode):
    """A rectangle laid on the skin, about its point that is nearest to `position`.

    `size` holds the lengths of the two sides, along the skin. The second points to the place `towards`,
    or else up along z.
    """

    position: Point
    size: tuple[float, float]
    towards: Point | None = None


@dataclass(frozen=True)
class Needle(AnyElectrode):
    """A needle in the body, bare from `base` to `tip`. Its lead begins at the base."""

    base: Point
    tip: Point
    diameter: float

    @property
    def position(self) -> Point:
        """The middle of the bare part."""
        return tuple((a + b) / 2 for a, b in zip(self.base, self.tip, strict=True))


@dataclass(frozen=True)
class MeshElectrode(AnyElectrode):
    """The facets that the scan's mesh marks with the name `group`."""

    group: str


type Pad = Electrode | RoundPad | RectangularPad | MeshElectrode
