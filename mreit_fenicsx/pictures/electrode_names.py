"""What the electrodes are called in pictures: 1+ is the source of injection 1, and 1− its sink."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..messages import printable
from ..scan.electrode import MeshElectrode, Needle, Pad
from ..scan.injection import Connection
from ..scan.scan import Scan

_LONGEST_NAME = 18  # characters, which fit along the outline of a large map


class Terminal(NamedTuple):
    """An electrode, the first injection that uses it, and its roles, such as "1+ 2−"."""

    electrode: Pad | Needle
    injection: int
    roles: str

    @property
    def name(self) -> str:
        """The roles, and its own name or that of its group in a mesh."""
        return with_name(self.roles, _own_name(self.electrode))


def with_name(role: str, name: str | None) -> str:
    """A role, and a user's name for the electrode if there is one, cut to fit a map."""
    name = printable(name or "")
    return f"{role} {name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + '…'}".strip()


def identity(electrode: Pad | Needle) -> str:
    """A key that is the same in each injection that uses an electrode. A position may be a list."""
    return repr(replace(electrode, current=None))


def terminals(scan: Scan, injections: Iterable[int]) -> list[Terminal]:
    """The electrodes of these injections, each once."""
    found: dict[str, Terminal] = {}
    for j in injections:
        for connection in scan.injections[j].connections:
            key, role = identity(connection.electrode), _role(j, connection)
            known = found.get(key, Terminal(connection.electrode, j, ""))
            found[key] = known._replace(roles=f"{known.roles} {role}".strip())
    return list(found.values())


def leads(scan: Scan) -> list[tuple[int, str, np.ndarray]]:
    """The injection, the role and the path of each lead that was tracked."""
    return [
        (j, _role(j, connection), connection.lead)
        for j, injection in enumerate(scan.injections)
        for connection in injection.connections
        if connection.lead is not None
    ]


def describe_injections(scan: Scan) -> str:
    """A sentence for a caption."""
    drives = []
    for j, injection in enumerate(scan.injections):
        source, sink = (
            " and ".join(_described(j, each) for each in injection.connections if each.side == side)
            for side in (1, -1)
        )
        drives.append(f"{1e3 * injection.current:g} mA from {source} to {sink}")
    return f"Current: {'; '.join(drives)}."


def _role(j: int, connection: Connection) -> str:
    """An electrode's role, such as 1+, or 1−#2 for the second of a list unless that has a name."""
    number = "" if _own_name(connection.electrode) else connection.role.partition(" ")[2]
    return f"{j + 1}{'+' if connection.side > 0 else '−'}{number and f'#{number}'}"


def _own_name(electrode: Pad | Needle) -> str | None:
    return electrode.name or (electrode.group if isinstance(electrode, MeshElectrode) else None)


def _described(j: int, connection: Connection) -> str:
    current = connection.electrode.current
    share = None if current is None else f"{1e3 * current:g} mA" if current else "floating"
    notes = ", ".join(filter(None, [_own_name(connection.electrode), share]))
    return _role(j, connection) + f" ({printable(notes)})" * bool(notes)
