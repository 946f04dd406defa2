"""The positions that a case file states, in the magnet's frame."""

from ...messages import about
from ...scan.injection import roles
from ...scan.magnet import Magnet
from .schema import Case, Table

_POSITIONS = ("position_mm", "towards_mm", "base_mm", "tip_mm")


def with_turned_places(case: Case) -> Case:
    """The same case, with the positions of its electrodes and its reference turned so that B0 is along +z."""
    if not (magnet := case.magnet).turned:
        return case
    injections = []
    for number, table in enumerate(case.injection, 1):
        sides = {
            side: [
                _turned(end, magnet, f"injection {number}: {role}")
                for role, end in zip(roles(side, len(ends)), ends, strict=True)
            ]
            for side, ends in zip(("source", "sink"), table.sides, strict=True)
        }
        injections.append(table.model_copy(update=sides))
    reference = case.reference and _turned(case.reference, magnet, "reference")
    return case.model_copy(update={"injection": injections} | ({"reference": reference} if reference else {}))


def _turned[T: Table](table: T, magnet: Magnet, name: str) -> T:
    with about(name):
        places = {key: getattr(table, key) for key in table.given(*_POSITIONS)}
        return table.model_copy(update={key: magnet.inward(point).tolist() for key, point in places.items()})
