"""Tracked leads: whether each begins at its own electrode."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..messages import about, millimetres

if TYPE_CHECKING:
    from ..scan.body import BodyMesh
    from ..scan.electrode import Electrode
    from ..scan.scan import Scan

REACH = 0.015  # metres from an electrode within which its lead begins: a pad, its gel and a connector
SHORTEST = 0.005  # metres; 5 m of wire would be this long if its metres were read as millimetres


def check_leads(scan: Scan) -> None:
    """Raise InputError unless leads come in pairs, and each is a path from its electrode outwards."""
    for number, i in enumerate(scan.injections, 1):
        if (i.source_lead is None) != (i.sink_lead is None):
            raise InputError(f"injection {number}: only one lead is given. Give both, or neither.")
        for name, lead, own, partner in (
            ("source", i.source_lead, i.source, i.sink),
            ("sink", i.sink_lead, i.sink, i.source),
        ):
            if lead is not None:
                with about(f"injection {number}: {name}: lead"):
                    _check_lead(lead, own, partner, scan.mesh)


def outwards(lead: np.ndarray, electrode: Electrode | str, mesh: BodyMesh | None) -> np.ndarray:
    """The lead itself, or its reverse if only its last point is at the electrode."""
    first, last = (_gap(end, electrode, mesh) for end in lead[[0, -1]])
    return lead[::-1] if last <= REACH and last < first else lead


def _check_lead(
    lead: np.ndarray, own: Electrode | str, partner: Electrode | str, mesh: BodyMesh | None
) -> None:
    if (
        not isinstance(lead, np.ndarray)
        or lead.shape[1:] != (3,)
        or len(lead) < 2
        or not np.isfinite(lead).all()
    ):
        raise InputError("it must be an array of two or more finite points (x, y, z).")

    def gap(points: np.ndarray, electrode: Electrode | str = own) -> float:
        return min(_gap(point, electrode, mesh) for point in points)

    ends, start = lead[[0, -1]], gap(lead[:1])
    if (length := np.linalg.norm(np.diff(lead, axis=0), axis=1).sum()) < SHORTEST:
        raise InputError(f"it is {1e3 * length:.3g} mm long. Is its file in metres? Give it in mm.")
    if start <= min(REACH, gap(lead[:1], partner)):
        return
    if gap(ends, partner) <= REACH:
        cause = "It is at the other electrode: are the two leads swapped, or their x and y in DICOM's LPS?"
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


def _gap(point: np.ndarray, electrode: Electrode | str, mesh: BodyMesh | None) -> float:
    """How far the point is from the electrode. An unknown group is left for the scan's checks to name."""
    if isinstance(electrode, str):
        if mesh is None or electrode not in mesh.groups:
            return np.inf
        corners = mesh.points[mesh.groups[electrode]]
        points = np.concatenate([*corners.swapaxes(0, 1), corners.mean(axis=1)])
        return float(np.linalg.norm(points - point[: points.shape[1]], axis=1).min())
    offset = point[: len(electrode.position)] - electrode.position
    across = max(np.hypot(*offset[:2]) - electrode.width / 2, 0)
    above = max(abs(offset[2]) - electrode.height / 2, 0) if electrode.height and len(offset) == 3 else 0
    return float(np.hypot(across, above))
