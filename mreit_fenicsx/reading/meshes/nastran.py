"""Nastran's bulk data, in small, large or free fields. A property's number is its elements' tag."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from .decks import axes_from, cartesian, deck_text
from .elements import CORNERS, Block, Elements, not_understood, point_rows

SHAPES = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE"], "line"),
    **dict.fromkeys(["CTRIA3", "CTRIA6", "CTRIAR", "CPLSTN3", "CPLSTN6", "CPLSTS3", "CPLSTS6"], "triangle"),
    **dict.fromkeys(["CQUAD", "CQUAD4", "CQUAD8", "CQUADR", "CSHEAR"], "quadrilateral"),
    **{
        "CTETRA": "tetrahedron",
        "CHEXA": "hexahedron",
        "CPENTA": "wedge",
        "CPYRAM": "pyramid",
        "CPYRA": "pyramid",
    },
}
# The names of all elements and systems begin with C. These are springs, masses and surface loads: no cells.
_NO_CELLS = re.compile("CELAS|CDAMP|CMASS|CONM|CONROD|CBUSH|CGAP|CVISC|CHBDY|CONV|CSET|CLOAD")
_MOVING = re.compile("C|=|GRID[BFG]|EGRID|SELOC|SEMPLN|INSTNCE|RELOC|BEGIN")
_INCLUDE = re.compile(r"^ *INCLUDE\s+(.*)$", re.IGNORECASE | re.MULTILINE)

type Card = list[str]


def read_nastran(path: Path) -> Elements:
    cards: dict[str, list[Card]] = defaultdict(list)
    for name, *fields in _cards(deck_text(path, _INCLUDE).upper()):
        known = name in SHAPES or re.fullmatch("GRID|GRDSET|CORD[12][RCS]", name)
        if not known and _MOVING.match(name) and not _NO_CELLS.match(name):
            raise not_understood(f"the card {name}")
        if known and any(field.startswith(("=", "*")) for field in fields):
            raise not_understood(f"a {name} card that replicates another with = or *")
        cards[name].append(fields)
    if not cards["GRID"]:
        raise InputError("it has no GRID cards. Export the mesh with its nodes.")
    nodes = _Nodes(cards)
    blocks = []
    for name, shape in SHAPES.items():
        if rows := cards[name]:
            corners = np.array([row[2 : 2 + CORNERS.get(shape, 0)] for row in rows], int)
            blocks.append(Block(shape, nodes.rows(corners), np.array([int(row[1] or 0) for row in rows])))
    return Elements(nodes.basic(), blocks, {})


def _cards(text: str) -> Iterator[Card]:
    """The name and fields of each card, with those of the lines that continue it."""
    # A file of bulk data alone, as from Gmsh, does not announce them.
    bulk, *end = re.split(
        r"(?m)^ *ENDDATA", re.split(r"(?m)^ *BEGIN +BULK *(?:\$.*)?$", text, maxsplit=1)[-1]
    )
    if not end:
        raise ValueError("it ends before ENDDATA")
    card: Card = []
    for whole in bulk.split("\n"):
        if not (line := whole.partition("$")[0].expandtabs(8).rstrip()):
            continue
        name = (line.partition(",")[0] if "," in line else line[:8]).strip()
        count = 4 if "*" in name else 8
        if "," in line:
            fields = line.split(",")[1:]
            # One field too many marks the line that follows. With more, the card goes on in this line.
            if len(fields) <= count + 1 and "." not in "".join(fields[count:]):
                fields = fields[:count]
            fields += [""] * (-len(fields) % count)
        else:
            fields = [line[start : start + 64 // count] for start in range(8, 72, 64 // count)]
        if name and name[0] not in "+*":
            yield from [card] if card else []
            card = [line.strip() if name.startswith("BEGIN") else name.rstrip("* ")]
        card += [field.strip() for field in fields]
    yield from [card] if card else []


def _real(field: str) -> float:
    """A field as a number. Nastran may leave out an exponent's E, as in 1.5-3."""
    try:
        return float(field or 0)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])D?(?=[+-])|D", "E", field))


class _Nodes:
    """The GRID cards. Each is in a coordinate system, which is defined in another or by three nodes."""

    def __init__(self, cards: dict[str, list[Card]]) -> None:
        grids, default = cards["GRID"], next((card[1] for card in cards["GRDSET"]), "")
        self.rows = point_rows(np.array([card[0] for card in grids], int))
        self._systems = np.array([int(card[1] or default or 0) for card in grids])
        self._local = np.array([[_real(field) for field in [*card, ""][2:5]] for card in grids])
        self._definitions = {
            int(fields[0]): (name, fields)
            for name in cards
            if name.startswith("CORD")
            for card in cards[name]
            for fields in ([card[:4], card[4:8]] if name[4] == "1" else [card])
            if fields and fields[0]
        }

    def basic(self) -> np.ndarray:
        points = np.empty_like(self._local)
        for system in np.unique(self._systems).tolist():
            own = self._systems == system
            points[own] = self._to_basic(self._local[own], system, ())
        return points

    def _to_basic(self, local: np.ndarray, system: int, waiting: tuple[int, ...]) -> np.ndarray:
        if system == 0:
            return local
        if system in waiting or system not in self._definitions:
            cause = "is defined through itself" if system in waiting else "no CORD card defines"
            raise InputError(f"it uses the coordinate system {system}, which {cause}. Export it again.")
        (name, fields), waiting = self._definitions[system], (*waiting, system)
        if name[4] == "1":
            rows = self.rows(np.array(fields[1:], int))
            origin, on_z, in_xz = (
                self._to_basic(self._local[[n]], self._systems[n], waiting)[0] for n in rows
            )
        else:
            given = np.reshape([_real(field) for field in fields[2:11]], (3, 3))
            origin, on_z, in_xz = self._to_basic(given, int(fields[1] or 0), waiting)
        return origin + cartesian(local, name[5]) @ axes_from(on_z - origin, in_xz - origin)[[1, 2, 0]]
