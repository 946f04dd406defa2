"""The unit in which phase images were saved."""

import numpy as np

from ..errors import InputError

# Each range is its lowest value and its length, which is a full turn.
RADIANS = ((-np.pi, 2 * np.pi), (0, 2 * np.pi))
DEGREES_AND_STEPS = ((-180, 360), (0, 360), (0, 4096), (-2048, 4096), (-4096, 8192))
NORMALISED = ((-0.5, 1), (0, 1), (-1, 2))
MOST_TURNS = 100  # even unwrapped phase spans fewer
REMEDY = 'Set phase_unit to "rad", "deg", or the steps in a full turn, such as 4096.'


def full_turn(phases: dict[str, np.ndarray], unit: str | int | None) -> float:
    """The stored value of 2π. With no unit, wrapped phase shows it by filling one of the usual ranges."""
    extremes = np.array([(np.nanmin(phase), np.nanmax(phase)) for phase in phases.values()])
    low, high = extremes.min(), extremes.max()
    found = ", ".join(
        f"{name} runs from {a:.4g} to {b:.4g}" for name, (a, b) in zip(phases, extremes, strict=True)
    )
    if unit is not None:
        turn = unit if isinstance(unit, int) else {"rad": 2 * np.pi, "deg": 360}[unit]
        if high - low > MOST_TURNS * turn:
            raise InputError(f"phase_unit is {unit!r}, but {found}. {REMEDY}")
        return turn

    def matching(ranges: tuple[tuple[float, float], ...], filled: float) -> list[float]:
        return [
            turn
            for start, turn in ranges
            if start - 1e-3 * turn <= low and high <= start + 1.001 * turn and high - low >= filled * turn
        ]

    if matching(RADIANS, 0) and not matching(NORMALISED, 0.99):
        return 2 * np.pi
    turns = matching(DEGREES_AND_STEPS, 0.95)
    # An image in radians would hide inside the range of the others.
    if not turns or np.abs(extremes).max(axis=1).min() < 2.002 * np.pi:
        raise InputError(f"the unit of the phase is ambiguous: {found}. Save all in one unit. {REMEDY}")
    return turns[0]
