"""Tracked leads: whether each begins at its own electrode."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..messages import about, millimetres
from ..scan.electrode import MeshElectrode, Needle, Pad
from ..scan.injection import Injection
from .surfaces import BodySurface

REACH = 0.015  # metres from an electrode within which its lead begins: a pad, its gel and a connector
SHORTEST = 0.005  # metres; 5 m of wire would be this long if its metres were read as millimetres

type Gap = Callable[[np.ndarray], float]


def check_leads(injection: Injection, surface: BodySurface) -> None:
    """Raise InputError unless no electrode has a lead, or each has a path from it outwards."""
    connections = injection.connections
    lacking = [role for role, _, _, lead in connections if lead is None]
    if len(lacking) == len(connections):
        return
    if lacking:
        raise InputError(
            "only one lead is given. Give both, or neither."
            if len(connections) == 2
            else f"{lacking[0]} has no lead, but others have. Give each electrode its lead, or none."
        )
    gaps = [_gap_to(connection.electrode, surface) for connection in connections]
    for (role, _, _, lead), own in zip(connections, gaps, strict=True):
        with about(f"{role}: lead"):
            _check_lead(lead, own, [gap for gap in gaps if gap is not own])


def outwards(lead: np.ndarray, electrode: Pad | Needle, surface: BodySurface) -> np.ndarray:
    """The lead itself, or its reverse if only its last point is at the electrode."""
    if isinstance(electrode, MeshElectrode) and electrode.group not in surface.skin.groups:
        return lead
    try:
        gap = _gap_to(electrode, surface)
    except InputError:  # The scan's checks name this fault, and that of an unknown group.
        return lead
    first, last = gap(lead[:1]), gap(lead[-1:])
    return lead[::-1] if last <= REACH and last < first else lead


def _check_lead(lead: np.ndarray | None, gap: Gap, others: list[Gap]) -> None:
    if (
        not isinstance(lead, np.ndarray)
        or lead.shape[1:] != (3,)
        or len(lead) < 2
        or not np.isfinite(lead).all()
    ):
        raise InputError("it must be an array of two or more finite points (x, y, z).")
    ends, start = lead[[0, -1]], gap(lead[:1])
    if (length := np.linalg.norm(np.diff(lead, axis=0), axis=1).sum()) < SHORTEST:
        raise InputError(f"it is {1e3 * length:.3g} mm long. Is its file in metres? Give it in mm.")
    if start <= min(REACH, *(other(lead[:1]) for other in others)):
        return
    if min(other(ends) for other in others) <= REACH:
        which = "the other electrode: are the" if len(others) == 1 else "another electrode: are"
        cause = f"It is at {which} two leads swapped, or their x and y in DICOM's LPS?"
    elif gap(lead[-1:]) <= REACH:
        cause = "It is reversed. List its points from the electrode outwards."
    elif gap(ends * (-1, -1, 1)) <= REACH:
        cause = "It seems to be in DICOM's LPS. Change the signs of x and y."
    elif units := [
        name for name, size in (("cm", 10), ("metres", 1e3), ("µm", 1e-3)) if gap(size * ends) <= REACH
    ]:
        cause = f"Its file seems to be in {units[0]}. Give it in mm."
    else:
        cause = "List its points in the image's world frame, from the electrode outwards."
    raise InputError(f"it begins at {millimetres(lead[0])}, {1e3 * start:.3g} mm from its electrode. {cause}")


def _gap_to(electrode: Pad | Needle, surface: BodySurface) -> Gap:
    """How far the nearest of some points (n, 3) is from a pad, or from the base of a needle."""
    if isinstance(electrode, Needle):
        base = surface.local(electrode.base)

        def distance(point: np.ndarray) -> float:
            return float(np.linalg.norm(point - base))
    else:
        shape, skin = surface.footprint(electrode), surface.skin
        under = np.vstack([skin.centres[shape.facets], *skin.corners[shape.facets].swapaxes(0, 1)])
        # `beyond` may not see the height over the skin. Half the pad's size is allowed for that.
        height = shape.size / 2 if np.isfinite(shape.size) else 0.0

        def distance(point: np.ndarray) -> float:
            above = np.linalg.norm(under - point, axis=1).min(initial=np.inf) - height
            return max(float(shape.beyond(point)), above, 0.0)

    return lambda points: min(distance(surface.local(tuple(point))) for point in points)
