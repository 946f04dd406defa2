"""The keywords of an Abaqus input file, as the parts and instances that they define."""

import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .decks import axes_from, cartesian, deck_text
from .elements import CORNERS, check_count, not_understood

# The name of an element's type is its family, its number of nodes, and letters for its physics.
_FAMILIES = {
    "(?:D?C|AC|Q|EMC|DCC)3D": {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys([8, 20], "hexahedron"),
    "CPS|CPEG?|(?:DC|AC|EMC|DCC)2D|(?:SF)?M3D|R3D|D?S|STRI": {3: "triangle", 6: "triangle"}
    | dict.fromkeys([4, 8, 9], "quadrilateral"),
    "T[23]D|DC1D|R2D": {2: "line", 3: "line"},
}
_BEAMS = {"B21": 2, "B22": 3, "B23": 2, "B31": 2, "B32": 3, "B33": 2}
_NO_CELLS = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP")
# These make, move or remove nodes or elements. All other keywords tell of materials, loads and output.
_UNSUPPORTED = {
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "MODELCHANGE"),
    *("SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "ADJUST"),
}
# The data of *NODE and the like may be in a file of their own, which then follows the keyword.
_INPUT = re.compile(r"^( *\*(?:node|element|nset|elset) *,.*?),? *input *= *([^,\n]+)(.*)$", re.I | re.M)
_INCLUDE = re.compile(r"^ *\*include *, *input *=([^,\n]+).*$", re.I | re.M)


class Keyword(NamedTuple):
    """A keyword of a deck. Names are in upper case and without blanks, which Abaqus ignores."""

    name: str
    options: dict[str, str]
    data: str

    @property
    def rows(self) -> list[list[str]]:
        lines = (line.strip().rstrip(",") for line in self.data.split("\n"))
        return [[word.strip().strip('"') for word in line.split(",")] for line in lines if line]

    @property
    def reals(self) -> list[list[float]]:
        return [[float(word.lower().replace("d", "e") or 0) for word in row] for row in self.rows]


class Cells(NamedTuple):
    shape: str
    numbers: np.ndarray
    corners: np.ndarray


@dataclass
class Part:
    """A part, an instance of one, or what lies outside both. Each numbers its own nodes and elements.

    `system` holds the axes and the origin in which its next nodes are given, as rows.
    `sets` are the keywords that name some of its members, with the numbers of those that they define.
    """

    numbers: list[int] = field(default_factory=list)
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    cells: list[Cells] = field(default_factory=list)
    sets: list[tuple[Keyword, np.ndarray | None]] = field(default_factory=list)
    system: np.ndarray = field(default_factory=lambda: np.eye(4, 3))


def read_deck(path: Path) -> dict[str, Part]:
    """The instances in their places, by name, and under "" what belongs to none."""
    parts: dict[str, Part] = {}
    placed = {"": (part := Part())}
    placement: list[list[float]] = []
    for keyword in _keywords(path):
        name, options = keyword.name, keyword.options
        if name in _UNSUPPORTED:
            raise not_understood(f"*{name}")
        match name:
            case "PART":
                part = parts[options["NAME"].upper()] = Part()
            case "INSTANCE":
                if options.get("PART", "").upper() not in parts:
                    raise not_understood(
                        f"*INSTANCE of a part from another file ({options.get('PART', 'LIBRARY')})"
                    )
                part = placed[options["NAME"]] = deepcopy(parts[options["PART"].upper()])
                part.system, placement = np.eye(4, 3), keyword.reals
            case "ENDINSTANCE":
                part.points, part = _placed(part.points, placement), placed[""]
            case "ENDPART":
                part = placed[""]
            case "SYSTEM":
                part.system = _system(keyword.reals)
            case "NODE":
                _add_nodes(keyword, part)
            case "ELEMENT" if not _NO_CELLS.match(options["TYPE"].upper()):
                part.cells.append(_cells(keyword))
                part.sets += [(keyword, part.cells[-1].numbers)] * ("ELSET" in options)
            case "NSET" | "ELSET" | "SURFACE":
                part.sets.append((keyword, None))
        check_count(sum(len(one.points) for one in placed.values()), "nodes")
    if part is not placed[""]:
        raise ValueError("it ends within a part or an instance")
    # Meshers write a part and no assembly.
    return placed if len(placed) > 1 else placed | parts


def _keywords(path: Path) -> Iterator[Keyword]:
    text = deck_text(path, _INCLUDE, lambda own: _INPUT.sub(r"\1\3\n*INCLUDE, INPUT=\2", own))
    for section in re.split(r"(?m)^ *\*", re.sub(r"(?m)^ *\*\*.*\n?", "", text))[1:]:
        # A line that ends in a comma goes on, unless numbers follow.
        line, data, *_ = *re.split(r"(?<![, ]) *\n|, *\n(?! *[A-Za-z])", section, maxsplit=1), ""
        name, *pairs = (word.partition("=") for word in line.split(","))
        options = {"".join(key.split()).upper(): value.strip().strip('"') for key, _, value in pairs}
        keyword = Keyword("".join(name[0].split()).upper(), options, data)
        if keyword.name in ("NODE", "ELEMENT", "SYSTEM", "INSTANCE") and "<" in data:
            raise not_understood(f"a *PARAMETER under *{keyword.name}")
        yield keyword


def _padded(rows: list[list[float]], length: int) -> np.ndarray:
    return np.reshape([[*row, *[0.0] * length][:length] for row in rows], (-1, length))


def _add_nodes(keyword: Keyword, part: Part) -> None:
    if (kind := keyword.options.get("SYSTEM", "R").upper()) not in ("R", "C"):
        raise not_understood(f"*NODE, SYSTEM={kind}")
    rows = _padded(keyword.reals, 4)
    numbers = rows[:, 0].astype(int)
    part.numbers += numbers.tolist()
    part.points = np.vstack([part.points, part.system[3] + cartesian(rows[:, 1:], kind) @ part.system[:3]])
    part.sets += [(keyword, numbers)] * ("NSET" in keyword.options)


def _system(rows: list[list[float]]) -> np.ndarray:
    """A coordinate system, from its origin, a point on its x axis, and maybe one in its xy plane."""
    numbers = [*(rows or [[]])[0]]
    origin, on_x = _padded([numbers], 6).reshape(2, 3)
    if len(numbers) <= 3:
        return np.vstack([np.eye(3), origin])
    if third := numbers[6:] or (rows[1] if len(rows) > 1 else []):
        return np.vstack([axes_from(on_x - origin, _padded([third], 3)[0] - origin), origin])
    return np.vstack([axes_from(np.eye(3)[2], on_x - origin)[[1, 2, 0]], origin])  # z stays as it is


def _placed(points: np.ndarray, rows: list[list[float]]) -> np.ndarray:
    """An instance is shifted, and then turned about the line through two points."""
    from scipy.spatial.transform import Rotation

    for row in rows:
        if len(row) <= 3:
            points = points + _padded([row], 3)
        elif angle := (full := _padded([row], 7)[0])[6]:
            start, axis = full[:3], full[3:6] - full[:3]
            turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
            points = start + turn.apply(points - start)
    return points


def _cells(keyword: Keyword) -> Cells:
    shape, count = _shape(keyword.options["TYPE"].upper())
    rows = np.array(keyword.data.replace(",", " ").split(), int).reshape(-1, 1 + count)
    # A line's middle node comes second. Other elements list their corners first.
    corners = rows[:, [1, -1]] if shape == "line" else rows[:, 1 : 1 + CORNERS.get(shape, 0)]
    return Cells(shape, rows[:, 0], corners)


def _shape(kind: str) -> tuple[str, int]:
    """The shape of a type of element, and its number of nodes."""
    if kind[:3] in _BEAMS:
        return "line", _BEAMS[kind[:3]]
    for family, shapes in _FAMILIES.items():
        found = re.fullmatch(rf"(?:{family})(\d+)(?:[A-Z]+5?)?", kind.replace("STRI65", "STRI6"))
        if found and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise not_understood(f"elements of the type {kind}")
