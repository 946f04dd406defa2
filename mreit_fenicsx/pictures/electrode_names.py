"""What the electrodes are called in pictures: 1+ is the source of injection 1, and 1− its sink."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..scan.electrode import Electrode
from ..scan.scan import Scan

_LONGEST_NAME = 18


class Terminal(NamedTuple):
    """An electrode, the first injection that uses it, and its roles, such as "1+ 2−"."""

    electrode: Electrode | str
    injection: int
    roles: str

    @property
    def name(self) -> str:
        """The roles, and the name of a mesh's group."""
        if not isinstance(group := self.electrode, str):
            return self.roles
        return f"{self.roles} {group if len(group) <= _LONGEST_NAME else group[: _LONGEST_NAME - 1] + '…'}"


def terminals(scan: Scan, injections: Iterable[int]) -> list[Terminal]:
    """The electrodes of these injections, each once."""
    found: list[Terminal] = []
    for j in injections:
        for electrode, role in (
            (scan.injections[j].source, f"{j + 1}+"),
            (scan.injections[j].sink, f"{j + 1}−"),
        ):
            for n, known in enumerate(found):
                if known.electrode == electrode:
                    found[n] = known._replace(roles=f"{known.roles} {role}")
                    break
            else:
                found.append(Terminal(electrode, j, role))
    return found


def leads(scan: Scan) -> list[tuple[int, str, np.ndarray]]:
    """The injection, the role and the path of each lead that was tracked."""
    return [
        (j, f"{j + 1}{sign}", path)
        for j, injection in enumerate(scan.injections)
        for sign, path in (("+", injection.source_lead), ("−", injection.sink_lead))
        if path is not None
    ]


def describe_injections(scan: Scan) -> str:
    """A sentence for a caption."""
    drives = (
        f"{1e3 * i.current:g} mA from {_named(i.source, f'{n}+')} to {_named(i.sink, f'{n}−')}"
        for n, i in enumerate(scan.injections, 1)
    )
    return f"Current: {'; '.join(drives)}."


def _named(electrode: Electrode | str, role: str) -> str:
    return f"{role} ({electrode})" if isinstance(electrode, str) else role
