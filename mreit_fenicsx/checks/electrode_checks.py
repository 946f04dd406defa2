"""The checks of an injection's electrodes as they are stated, before they are laid on the body."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..messages import about, millimetres
from ..scan.electrode import (
    AnyElectrode,
    Electrode,
    MeshElectrode,
    Needle,
    Pad,
    Point,
    RectangularPad,
    RoundPad,
)
from ..scan.injection import Injection
from .mesh_checks import check_group
from .values import check_name, check_number

if TYPE_CHECKING:
    from ..scan.scan import Scan

_ROUND_OFF = 1e-6  # of an injection's current, by which its electrodes' may differ from it in all


def check_electrodes(injection: Injection, scan: Scan) -> None:
    """Raise InputError unless each electrode has a place and a size, and their currents sum to zero."""
    _check_side("source", injection.source, injection.source_lead)
    _check_side("sink", injection.sink, injection.sink_lead)
    for role, _, electrode, _ in injection.connections:
        with about(role):
            _check_electrode(electrode, scan)
    entering, leaving = (_total(injection, side) for side in (1, -1))
    if (
        max(abs(entering - injection.current), abs(leaving - injection.current))
        > _ROUND_OFF * injection.current
    ):
        cause = (
            "do not sum to zero" if not np.isclose(entering, leaving, atol=0) else "are not the injection's"
        )
        raise InputError(
            f"the currents {cause}: {1e3 * entering:g} mA enters at the source, {1e3 * leaving:g} mA "
            f"leaves at the sink, and current is {1e3 * injection.current:g} mA. Make the three equal."
        )


def _check_side(name: str, side: object, leads: object) -> None:
    electrodes = side if isinstance(side, list | tuple) else [side]
    if not electrodes or not all(isinstance(one, AnyElectrode | str) for one in electrodes):
        raise InputError(
            f"{name} must be an electrode, the name of a group, or a list of one or more of them. "
            "A pad at a position is `Electrode((x, y), width)`, in metres."
        )
    if electrodes is side and leads is not None:
        listed = isinstance(leads, list | tuple) or np.ndim(leads) == 3  # type: ignore[arg-type]
        if (count := len(leads) if listed else 1) != len(electrodes) or not listed:  # type: ignore[arg-type]
            raise InputError(
                f"{name} is a list of {len(electrodes)}, so {name}_lead must be a list of as many leads. "
                f"It is {f'a list of {count}' if listed else 'no list'}."
            )


def _total(injection: Injection, side: int) -> float:
    currents = [end.current for _, own, end, _ in injection.connections if own == side]
    stated = [current for current in currents if current is not None]
    if stated and len(stated) < len(currents):
        raise InputError(
            f"{'source' if side > 0 else 'sink'}: {len(stated)} of its {len(currents)} electrodes have a "
            "current. Give one to each, or to none if they are wired together."
        )
    return sum(stated) if stated else injection.current


def _check_electrode(electrode: Pad | Needle, scan: Scan) -> None:
    check_number("contact_impedance", electrode.contact_impedance, or_zero=True)
    check_number("current", electrode.current, optional=True, or_zero=True)
    check_name(electrode.name)
    match electrode:
        case MeshElectrode(group):
            if scan.mesh is None:
                raise InputError(f"the group '{group}' needs a mesh. Give one, or a position and a width.")
            check_group(scan.mesh, group)
        case Electrode(position, width, height):
            _check_point(
                "the position", position, scan, None if height is None else "an electrode with a height"
            )
            check_number("width", width)
            check_number("height", height, optional=True)
        case RoundPad(position, diameter):
            _check_point("the position", position, scan, "a round pad")
            check_number("diameter", diameter)
        case RectangularPad(position, size, towards):
            _check_point("the position", position, scan, "a rectangle")
            if np.shape(size) != (2,):
                raise InputError(f"size is {size!r}. Give the lengths of the two sides.")
            for side in size:
                check_number("a side", side)
            if towards is not None:
                _check_point("towards", towards, scan, "the point that a rectangle faces")
        case Needle(base, tip, diameter):
            _check_point("the base", base, scan, "a needle")
            _check_point("the tip", tip, scan, "a needle")
            check_number("diameter", diameter)
            if len(base) != len(tip):
                raise InputError("only one of its base and tip has a z coordinate. Give both alike.")
            if scan.thickness is None and np.array_equal(base, tip):
                raise InputError(
                    f"the needle has no length: its base and tip are both at {millimetres(base)}. "
                    "Give the two ends of its bare part."
                )


def _check_point(name: str, point: Point, scan: Scan, needs_z: str | None) -> None:
    """Raise InputError unless this is a point. `needs_z` names what needs a z in a volume."""
    if np.ndim(point) != 1 or np.asarray(point).dtype.kind not in "iuf":
        raise InputError(f"{name} is {point!r}. Give (x, y) or (x, y, z), in metres.")
    if len(point) not in (2, 3) or not np.isfinite(point).all():
        raise InputError(f"{name} is {millimetres(point)}. Give (x, y) or (x, y, z).")
    if len(point) == 2 and scan.thickness is not None and scan.grid.steep:
        raise InputError(f"x and y do not fix a point of so steep a slice. Give {name} as (x, y, z).")
    if len(point) == 2 and scan.thickness is None and needs_z:
        raise InputError(f"{needs_z} needs a z coordinate. Give {name.replace('the', 'its')} as (x, y, z).")
