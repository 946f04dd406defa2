"""Where the electrodes lie on a body, and of what kind they are."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..scan.electrode import Electrode, Needle, RectangularPad, RoundPad
from ..scan.grid import Grid
from .montage import Pair, Placed, Side, each_electrode, listed
from .phantoms import Phantom, sample
from .protocol import require_count, require_within

PADS = ("upright", "round", "rectangle")
_NEEDLE_DEPTH = 0.4  # of the way from the skin to the middle
_NEEDLE_WIDTH = 0.1  # of a pad's, which makes 2 mm in the built-in discs and tanks


@dataclass(frozen=True)
class ElectrodeKind:
    """The electrodes to put on a phantom, by the arguments of `simulate`."""

    pad: str
    needles: bool
    sinks: int
    contact_impedance: float

    def __post_init__(self) -> None:
        if self.pad not in PADS:
            raise InputError(f"pad is {self.pad!r}. Choose one of {', '.join(PADS)}.")
        if self.needles and self.pad != PADS[0]:
            raise InputError("Both needles and a shape of pad are asked for. Keep one of them.")
        require_count("sinks", self.sinks, 1, 8)
        require_within("contact_impedance", self.contact_impedance, 0, 1e3, "Ω m²", 1)

    def coated(self, electrode: Placed) -> Placed:
        """The same electrode, with the contact impedance unless it has one of its own."""
        return replace(electrode, contact_impedance=electrode.contact_impedance or self.contact_impedance)


def all_are_pads(phantom: Phantom, kind: ElectrodeKind) -> bool:
    """Whether each electrode covers one piece of the skin, unlike a needle or a pad with no height."""
    pairs = _listed(phantom, None, kind) if phantom.electrodes else []
    return not kind.needles and not any(
        isinstance(each, Needle) or (isinstance(each, Electrode) and each.height is None)
        for pair in pairs
        for side in pair
        for each in listed(side)
    )


def electrode_pairs(
    phantom: Phantom, count: int | None, kind: ElectrodeKind, body: np.ndarray, grid: Grid
) -> list[Pair]:
    """The phantom's own pairs, or opposite ones spread around `body` at half its height."""
    pairs = _listed(phantom, count, kind) if phantom.electrodes else _spread(phantom, count, kind, body, grid)
    return each_electrode(pairs, kind.coated)


def _listed(phantom: Phantom, count: int | None, kind: ElectrodeKind) -> list[Pair]:
    pairs = phantom.electrodes
    if not (
        isinstance(pairs, list | tuple) and all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs)
    ):
        raise InputError("electrodes must hold a pair for each injection, as in [(source, sink)].")
    if (kind.pad, kind.needles, kind.sinks) != (PADS[0], False, 1):
        raise InputError("pad, needles and sinks choose the electrodes, but those are listed. Keep one way.")
    if count is not None and count > len(pairs):
        raise InputError(
            f"injections is {count}, but the phantom lists {len(pairs)} electrode pairs. "
            "List more, or none to have them placed."
        )
    return list(pairs[:count])


def _spread(
    phantom: Phantom, count: int | None, kind: ElectrodeKind, body: np.ndarray, grid: Grid
) -> list[Pair]:
    cells = np.argwhere(body)
    middle = (cells[:, 2].min() + cells[:, 2].max()) / 2
    section = grid.to_world(cells[abs(cells[:, 2] - middle) < 1])
    centre = section.mean(axis=0)
    if not sample(phantom.conductivity, centre[None], "conductivity")[0]:
        centre = section[np.linalg.norm(section - centre, axis=1).argmin()]

    volume = phantom.thickness is None
    diameter = np.ptp(section[:, :2], axis=0).mean()
    width = phantom.electrode_width or round(float(diameter) / 6, 5)
    height = (phantom.electrode_height or width) if volume else None
    distances = np.linspace(0, np.linalg.norm(grid.spacing * grid.shape), 2**15)

    def towards(angle: float) -> Placed:
        ray = centre + distances[:, None] * [np.cos(angle), np.sin(angle), 0]
        in_view = np.all(
            abs(grid.to_index(ray) + 0.5 - np.divide(grid.shape, 2)) < np.divide(grid.shape, 2), 1
        )
        ray = ray[in_view]
        position = ray[sample(phantom.conductivity, ray, "conductivity") > 0][-1].round(5) + 0.0
        place, tall = tuple(position[: 3 if volume else 2].tolist()), height or phantom.thickness or width
        if kind.needles:
            x, y, z = ((position + _NEEDLE_DEPTH * (centre - position)).round(5) + 0.0).tolist()
            return Needle((x, y, z + tall / 2), (x, y, z - tall / 2), round(_NEEDLE_WIDTH * width, 6))
        if kind.pad == "round":
            return RoundPad(place, width)
        return (
            RectangularPad(place, (width, tall))
            if kind.pad == "rectangle"
            else Electrode(place, width, height)
        )

    def sink(angle: float) -> Side:
        """The sink or sinks. With the source, several divide the outline into equal angles."""
        turns = 2 * np.pi * (np.arange(kind.sinks) - (kind.sinks - 1) / 2) / (kind.sinks + 1)
        return [towards(angle + turn) for turn in turns] if kind.sinks > 1 else towards(angle)

    angles = phantom.angle + np.linspace(0, np.pi, count or 2, endpoint=False)
    return [(towards(angle + np.pi), sink(angle)) for angle in angles]
