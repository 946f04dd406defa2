"""Abaqus input files, which have named sets where other formats have tags."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...anatomy.topology import boundary_facets
from ...errors import InputError
from .abaqus_deck import Keyword, Part, read_deck
from .elements import SIMPLICES, Block, Elements, point_rows, welded

FACES = {
    "triangle": {"S1": [0, 1], "S2": [1, 2], "S3": [2, 0]},
    "tetrahedron": {"S1": [0, 1, 2], "S2": [0, 3, 1], "S3": [1, 3, 2], "S4": [2, 3, 0]},
}


def read_abaqus(path: Path) -> Elements:
    """Sets of elements become tags, counted from 1. Surfaces, and what sets of nodes span, are groups."""
    model = _Model(read_deck(path))
    blocks, names = list(model.blocks), {}
    tags: dict[int, dict[str, int]] = defaultdict(dict)

    def add(name: str, shape: str, corners: np.ndarray) -> None:
        if len(corners):
            own = tags[Block(shape, corners, corners).dimension]
            block = Block(shape, corners, np.full(len(corners), own.setdefault(name, len(own) + 1)))
            blocks.append(block)
            names[block.dimension, own[name]] = model.spelling[name]

    for name in model.tissues():
        for block, rows in zip(model.blocks, model.rows(model.sets["ELSET"][name]), strict=True):
            add(name, block.shape, block.corners[rows])
    if shape := next((s for s in SIMPLICES[:1:-1] if any(block.shape == s for block in model.blocks)), None):
        facet = SIMPLICES[SIMPLICES.index(shape) - 1]
        for name, members, face in model.faces:
            for block, rows in zip(model.blocks, model.rows(members), strict=True):
                if block.shape == shape and face in FACES[shape]:
                    add(name, facet, block.corners[rows][:, FACES[shape][face]])
        if spanning := [name for name in model.sets["NSET"] if name not in tags[SIMPLICES.index(facet)]]:
            surface = boundary_facets(np.concatenate([b.corners for b in model.blocks if b.shape == shape]))
            for name in spanning:
                add(name, facet, surface[np.isin(surface, model.sets["NSET"][name]).all(axis=1)])
    elements = Elements(model.points, blocks, names)
    return welded(elements) if model.several else elements


class _Model:
    """The instances of a deck as one mesh, in which nodes and elements are counted through from 0.

    `sets` holds the members of each "NSET" and "ELSET" by its name in upper case, whose `spelling` is kept.
    `faces` lists the elements of each surface, and which of their faces it has.
    """

    def __init__(self, parts: dict[str, Part]) -> None:
        self.several = sum(bool(part.cells) for part in parts.values()) > 1
        self.points = np.concatenate([part.points for part in parts.values()])
        self.blocks: list[Block] = []
        self.sets: dict[str, dict[str, np.ndarray]] = {"NSET": {}, "ELSET": {}}
        self.faces: list[tuple[str, np.ndarray, str]] = []
        self.spelling: dict[str, str] = {}
        self._numbers: dict[tuple[str, str], tuple[np.ndarray, int]] = {}
        self._ranks: dict[str, int] = {}
        nodes = elements = 0
        for instance, part in parts.items():
            numbers = np.array(part.numbers, int)
            if len(np.unique(numbers)) < len(numbers):
                raise InputError(
                    "it gives two nodes one number, as if it had several parts. Put each in a *PART."
                )
            if part.cells and not part.numbers:
                raise InputError("it has elements but no nodes. Export the mesh with its nodes.")
            own = np.concatenate([np.zeros(0, int), *(cells.numbers for cells in part.cells)])
            self._numbers |= {
                (instance.upper(), "NSET"): (numbers, nodes),
                (instance.upper(), "ELSET"): (own, elements),
            }
            for shape, _, corners in part.cells:
                self.blocks.append(
                    Block(shape, nodes + point_rows(numbers)(corners), np.zeros(len(corners), int))
                )
            if self.several and len(own):  # each instance is a tissue, unless smaller sets say more
                self._extend("ELSET", instance, elements + np.arange(len(own)), 2)
            nodes, elements = nodes + len(numbers), elements + len(own)
        meshed = [instance.upper() for instance, part in parts.items() if part.cells]
        if len(meshed) == 1 and not parts[""].numbers:  # sets beside a lone part need not name it
            self._numbers |= {("", kind): self._numbers[meshed[0], kind] for kind in self.sets}
        for instance in sorted(parts, key=lambda name: not name):  # the assembly's sets refer to the others
            for keyword, defined in parts[instance].sets:
                self._define(instance, keyword, defined)

    def tissues(self) -> list[str]:
        """The sets of elements in the order of their tags: those of *ELSET, of *ELEMENT, and then of sets."""
        return sorted(
            (name for name in self.sets["ELSET"] if self._ranks[name] >= 0), key=self._ranks.__getitem__
        )

    def rows(self, members: np.ndarray) -> list[np.ndarray]:
        """Which elements of each block are among the `members`."""
        ends = np.cumsum([len(block.corners) for block in self.blocks])
        return np.split(np.isin(np.arange(ends[-1]), members), ends[:-1]) if self.blocks else []

    def _define(self, instance: str, keyword: Keyword, defined: np.ndarray | None) -> None:
        options = keyword.options
        kind = (
            "NSET"
            if keyword.name in ("NODE", "NSET") or options.get("TYPE", "").upper() == "NODE"
            else "ELSET"
        )
        name = self._name(instance, options["NAME" if keyword.name == "SURFACE" else kind])
        instance = options.get("INSTANCE", instance)
        if defined is not None:
            self._extend(kind, name, self._counted(instance, kind, defined), 1)
        elif keyword.name == "SURFACE":
            for word, *face in keyword.rows:
                members = self._members(instance, kind, [word])
                if kind == "NSET":
                    self._extend(kind, name, members)
                elif face:
                    self.faces.append((self._key(name), members, face[0].upper()))
                    if word.startswith("_"):  # Abaqus/CAE makes such a set for each face, and it is no tissue
                        self._ranks[self._name(instance, word).upper()] = -1
        elif "GENERATE" in options:
            numbers, _ = self._numbering(instance, kind)
            for first, last, step, *_ in ([*map(int, row), 1] for row in keyword.rows):
                chosen = numbers[(numbers >= first) & (numbers <= last) & ((numbers - first) % step == 0)]
                self._extend(kind, name, self._counted(instance, kind, chosen))
        else:
            words = [word for row in keyword.rows for word in row if word]
            of_sets = not any(word.rpartition(".")[2].isdigit() for word in words)
            self._extend(kind, name, self._members(instance, kind, words), 2 * of_sets)
            if kind == "NSET" and "ELSET" in options:
                rows = self.rows(self._members(instance, "ELSET", [options["ELSET"]]))
                for block, own in zip(self.blocks, rows, strict=True):
                    self._extend(kind, name, block.corners[own].ravel())

    def _members(self, instance: str, kind: str, words: list[str]) -> np.ndarray:
        """The members that numbers and names of sets stand for. Either may begin with an instance."""
        numbers, found = defaultdict(list), [np.zeros(0, int)]
        for word in words:
            prefix, _, rest = word.partition(".")
            owner, word = (
                (prefix, rest) if rest and (prefix.upper(), kind) in self._numbers else (instance, word)
            )
            if word.isdigit():
                numbers[owner].append(int(word))
            else:  # a set of springs or masses is unknown, and holds no cells
                found.append(self.sets[kind].get(self._name(owner, word).upper(), found[0]))
        return np.concatenate(
            found + [self._counted(owner, kind, np.array(n)) for owner, n in numbers.items()]
        )

    def _counted(self, instance: str, kind: str, chosen: np.ndarray) -> np.ndarray:
        numbers, start = self._numbering(instance, kind)
        return start + np.flatnonzero(np.isin(numbers, chosen))

    def _numbering(self, instance: str, kind: str) -> tuple[np.ndarray, int]:
        """The numbers of an instance's nodes or elements, and where its own begin among all."""
        if (instance.upper(), kind) not in self._numbers:
            raise InputError(f"a set is of the instance {instance}, which it does not have. Export it again.")
        return self._numbers[instance.upper(), kind]

    def _name(self, instance: str, name: str) -> str:
        return f"{instance}.{name}" if instance and self.several else name

    def _key(self, name: str) -> str:
        self.spelling.setdefault(name.upper(), name)
        return name.upper()

    def _extend(self, kind: str, name: str, members: np.ndarray, rank: int = 0) -> None:
        """A set that is named again grows."""
        key = self._key(name)
        self.sets[kind][key] = np.union1d(self.sets[kind].get(key, members), members)
        if kind == "ELSET":
            self._ranks[key] = min(rank, self._ranks.get(key, rank))
