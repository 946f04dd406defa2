"""The unit in which phase images were saved."""

import numpy as np

from ...errors import InputError
from .schema import PHASE_UNITS

TURNS = {"rad": 2 * np.pi, "mrad": 2e3 * np.pi, "deg": 360.0}
HEADER_UNITS = {"mrad": "mrad", "millirad": "mrad", "rad": "rad", "deg": "deg"}  # by how their names begin
# Each range is its lowest value and its length, which is a full turn.
RADIANS = ((-np.pi, 2 * np.pi), (0, 2 * np.pi))
# Degrees, the 12-bit integers of scanners, and milliradians.
STEPS = (
    *((-180, 360), (0, 360)),
    *((0, 4096), (-2048, 4096), (-4096, 8192)),
    *((-1e3 * np.pi, 2e3 * np.pi), (0, 2e3 * np.pi)),
)
NORMALISED = ((-0.5, 1), (0, 1), (-1, 2))  # within the range of radians, so they must not pass for those
MOST_TURNS = 100  # even unwrapped phase spans fewer

type Ranges = tuple[tuple[float, float], ...]


def full_turn(phases: dict[str, np.ndarray], unit: str | int | None, header_unit: str | None = None) -> float:
    """The stored value of 2π. With no unit, wrapped phase shows it by filling one of the usual ranges.

    A `unit` that the values contradict is an error. Converters copy a `header_unit` without scaling
    the values, so that is only passed over.
    """
    extremes = np.array([(np.nanmin(phase), np.nanmax(phase)) for phase in phases.values()])
    low, high = extremes.min(), extremes.max()
    found = ", ".join(
        f"{name} runs from {a:.4g} to {b:.4g}"
        for name, (a, b) in zip(list(phases)[:4], extremes, strict=False)
    )

    def matching(ranges: Ranges, filled: float) -> list[float]:
        return [
            turn
            for start, turn in ranges
            if start - 1e-3 * turn <= low and high <= start + 1.001 * turn and high - low >= filled * turn
        ]

    shown = matching(STEPS + RADIANS, 0.98)
    if not shown and any(_wraps(phase, high - low) for phase in phases.values()):
        shown = [high - low]

    def contradicted(turn: float) -> bool:
        return high - low > MOST_TURNS * turn or any(not 0.88 < turn / other < 1.12 for other in shown)

    if unit is not None:
        turn = TURNS[unit] if isinstance(unit, str) else unit
        if contradicted(turn):
            size = f", so a full turn is {shown[0]:.4g}" if shown else ""
            raise InputError(
                f"phase_unit is {unit!r}, but {found}, as their headers scale them{size}. "
                f"Remove phase_unit, or set it to {PHASE_UNITS}."
            )
        return turn
    for start, name in HEADER_UNITS.items():
        if (header_unit or "").lower().startswith(start) and not contradicted(TURNS[name]):
            return TURNS[name]
    if matching(RADIANS, 0) and not matching(NORMALISED, 0.99):
        return 2 * np.pi
    turns = matching(STEPS, 0.95)
    # An image in radians would hide inside the range of the others.
    if not turns or np.abs(extremes).max(axis=1).min() < 2.002 * np.pi:
        raise InputError(
            f"the unit of the phase is ambiguous: {found}. "
            f"Save all in one unit, and set phase_unit to {PHASE_UNITS}."
        )
    return turns[0]


def is_wrapped(values: np.ndarray) -> bool:
    """Whether an image (x, y, z, volumes) fills one of the usual ranges of phase, and leaps across it."""
    low, high = np.nanmin(values), np.nanmax(values)
    fills = any(
        max(abs(low - start), abs(high - start - turn)) < 0.02 * turn for start, turn in STEPS + RADIANS
    )
    return fills and _wraps(values, high - low)


def _wraps(phase: np.ndarray, span: float) -> bool:
    """Whether neighbours often differ by the whole `span`, as they do only where phase wraps."""
    phase = phase[..., 0]
    levels, counts = np.unique(phase, return_counts=True)
    phase = np.where(phase == levels[counts.argmax()], np.nan, phase)  # the step to a blank is no wrap
    return bool(sum(np.sum(np.abs(np.diff(phase, axis=axis)) > 0.9 * span) for axis in (0, 1)) >= 10)
