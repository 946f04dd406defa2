"""Electrodes that a case file places by their name in `positions`."""

import difflib
from pathlib import Path

from ...constants import MM
from ...errors import InputError
from ...messages import about
from ...scan.electrode import Point
from ...scan.injection import roles
from ..paths import resolve
from .cap_tables import cap_positions, plain_name
from .schema import Case, ElectrodeTable

_LISTED = 12  # names in a message; a cap has up to several hundred


def with_named_places(case: Case, folder: Path) -> Case:
    """The same case, with a position_mm for each electrode that has only a name."""
    cap = None
    if case.positions:
        with about(case.positions):
            cap = cap_positions(resolve(folder, case.positions))
    injections = []
    for number, table in enumerate(case.injection, 1):
        sides: dict[str, list[ElectrodeTable]] = {"source": [], "sink": []}
        for side, ends in zip(sides, table.sides, strict=True):
            for role, end in zip(roles(side, len(ends)), ends, strict=True):
                with about(f"injection {number}: {role}"):
                    sides[side].append(_placed(end, cap, case.positions))
        injections.append(table.model_copy(update=sides))
    return case.model_copy(update={"injection": injections})


def _placed(end: ElectrodeTable, cap: dict[str, Point] | None, file: str | None) -> ElectrodeTable:
    if end.placed or end.name is None:
        return end
    if cap is None:
        raise InputError(
            f"the name '{end.name}' has no position. "
            'Add positions = "cap.csv" at the top of the case file, or give position_mm.'
        )
    if end.given("z_mm"):
        raise InputError("z_mm and a position by name exclude each other. Remove z_mm.")
    if (name := plain_name(end.name)) not in cap:
        raise InputError(f"{file} has no position named '{name}'. {_near_matches(name, list(cap))}")
    return end.model_copy(update={"position_mm": [x / MM for x in cap[name]]})


def _near_matches(name: str, known: list[str]) -> str:
    # Names are short: C3 and C4 are only half alike.
    near = difflib.get_close_matches(name.lower(), {other.lower() for other in known}, n=3, cutoff=0.5)
    if matches := [f"'{other}'" for lower in near for other in known if other.lower() == lower]:
        return f"Did you mean {' or '.join(matches)}?"
    return f"It has {', '.join(known[:_LISTED])}{' and others' * (len(known) > _LISTED)}."
