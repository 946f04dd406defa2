"""A mesh that can be refined and cut, by splitting its edges and moving its points."""

import itertools

import numpy as np

from ..topology import BATCH, row_keys

_EDGES = np.array(list(itertools.combinations(range(4), 2)))
_FACETS = [(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)]
_AT_CORNER = (np.arange(4)[:, None, None] == _EDGES).any(axis=2)
_LEAST_LEFT = 0.3  # of its volume, that a move must leave a cell; the worst cells then stay those of the cuts


class Tetrahedra:
    """`cells` (m, 4) of `points` (n, 3), with a tag for each. The mesh stays conforming."""

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self.points, self.cells = points, cells.astype(np.int32)
        self.tags = np.zeros(len(cells), dtype=np.uint8)

    @classmethod
    def lattice(cls, corner: np.ndarray, counts: np.ndarray, edge: float) -> "Tetrahedra":
        """Cubes in six, each the mirror image of its neighbours. Halving longest edges keeps their shapes."""
        cubes, steps = np.argwhere(np.ones(counts)), itertools.permutations(np.eye(3, dtype=int))
        paths = np.array([np.cumsum([(0, 0, 0), *order], axis=0) for order in steps])
        corners = cubes[:, None, None] + (paths ^ cubes[:, None, None] % 2)
        cells = np.ravel_multi_index(tuple(corners.reshape(-1, 3).T), tuple(counts + 1))
        return cls(corner + edge * np.argwhere(np.ones(counts + 1)), cells.reshape(-1, 4))

    def keep(self, flags: np.ndarray) -> None:
        self.cells, self.tags = self.cells[flags], self.tags[flags]

    def edges(self, flags: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The ends (2, edges) of those of some cells, each once."""
        keys = np.sort(_keys(self.cells[flags]), axis=None)
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return np.array([keys >> 32, keys & 0xFFFFFFFF], dtype=np.int32)

    def split(self, ends: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Add a point on each of some `edges`, and give their ends in the order of the new points.

        Every cell splits its longest edge first. So the two at a face cut it alike, and no table of cases is
        needed.
        """
        if not ends.size:
            return ends
        starts, steps = self.points[ends[0]], self.points[ends[1]] - self.points[ends[0]]
        order, wanted = np.argsort(np.vecdot(steps, steps), kind="stable"), _key(*ends)
        numbers, touched = np.empty(len(order), dtype=np.int32), np.zeros(len(self.points), dtype=np.uint8)
        numbers[order], touched[ends] = len(self.points) + np.arange(len(order)), 1
        self.points = np.vstack([self.points, (starts + fractions[:, None] * steps)[order]])

        near = sum(touched[corner] for corner in self.cells.T) > 1
        done, cells, tags = [(self.cells[~near], self.tags[~near])], self.cells[near], self.tags[near]
        keys = _keys(cells)
        places = np.searchsorted(wanted, keys).clip(max=len(wanted) - 1)
        pending = np.where(wanted[places] == keys, numbers[places], -1)
        while len(cells):
            edge = pending.argmax(axis=1)
            point = pending[np.arange(len(edge)), edge]
            whole = point < 0
            done.append((cells[whole], tags[whole]))
            rows, corner = np.tile(np.flatnonzero(~whole), 2), _EDGES[edge[~whole]].T.ravel()
            cells, tags, pending = cells[rows], tags[rows], np.where(_AT_CORNER[corner], -1, pending[rows])
            cells[np.arange(len(rows)), corner] = point[rows]
        self.cells, self.tags = (np.concatenate(parts) for parts in zip(*done, strict=True))
        return ends[:, order]

    def halve(self, ends: np.ndarray, flags: np.ndarray) -> None:
        """Split the flagged ones of all `edges` in the middle, with the longest edge of every cell at them.

        That keeps the cells' shapes, however often it is done (Rivara).
        """
        steps = self.points[ends[1]] - self.points[ends[0]]
        own, flags = np.searchsorted(_key(*ends), _keys(self.cells)), flags.copy()
        longest = own[np.arange(len(own)), np.vecdot(steps, steps)[own].argmax(axis=1)]
        while len(due := longest[flags[own].any(axis=1) & ~flags[longest]]):
            flags[due] = True
        self.split(ends[:, flags], np.full(flags.sum(), 0.5))

    def move(self, numbers: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Move some points, but for those that would flatten a cell. Give the numbers of those that moved."""
        lengths, moved = np.zeros(len(self.points)), self.points.copy()
        lengths[numbers], moved[numbers] = np.linalg.norm(steps, axis=1) + 1e-300, moved[numbers] + steps
        cells = self.cells[_touching(self.cells, lengths > 0)]
        before, due = signed_volumes(self.points, cells), np.arange(len(cells))
        while len(due):
            flat = cells[due[signed_volumes(moved, cells[due]) / before[due] < _LEAST_LEFT]]
            undone = np.zeros(len(lengths), dtype=bool)
            undone[flat[np.arange(len(flat)), lengths[flat].argmax(axis=1)]] = True
            lengths[undone], moved[undone] = 0, self.points[undone]
            due = np.flatnonzero(_touching(cells, undone))
        self.points = moved
        return np.flatnonzero(lengths)

    def facets(self, flags: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The flagged cells' outer facets (n, 3) that have only flagged `points`, anticlockwise outside."""
        cells = self.cells[flags & (sum(points[corner].view(np.uint8) for corner in self.cells.T) > 2)]
        inverted = signed_volumes(self.points, cells) < 0
        cells[inverted] = cells[inverted][:, [1, 0, 2, 3]]
        facets = cells[:, _FACETS].reshape(-1, 3)
        facets = facets[points[facets].all(axis=1)]
        _, first, counts = np.unique(row_keys(np.sort(facets, axis=1)), return_index=True, return_counts=True)
        return facets[first[counts == 1]]


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    volumes, coordinates = np.empty(len(cells)), np.ascontiguousarray(points.T)
    for start in range(0, len(cells), BATCH):
        corners = coordinates.take(cells[start : start + BATCH].T, axis=1)
        x, y, z = corners[:, 1:] - corners[:, :1]
        volumes[start : start + BATCH] = (np.cross(x, y, axis=0) * z).sum(axis=0) / 6
    return volumes


def _touching(cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points.take(cells).view(np.uint32)[:, 0] > 0  # four flags at once


def _key(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def _keys(cells: np.ndarray) -> np.ndarray:
    return _key(cells[:, _EDGES[:, 0]], cells[:, _EDGES[:, 1]])
