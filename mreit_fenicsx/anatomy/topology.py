"""How the cells of a mesh hang together. Facets are compared as single integers, for millions of cells."""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..scan.body import BodyMesh

_FLAT = 1e-10  # of the cube of a cell's size: half of a double's digits and a little more are then lost
_NUDGE, _FEW = 1e-3, 1e-3  # of a flat cell's size, and of all cells; with more of them, the mesh is at fault
BATCH = 2**15  # cells whose corners are gathered at once


class Topology(NamedTuple):
    """The facets of the `surface`, the cell that is the `owner` of each, and each cell's `piece`.

    Within a piece, cells are joined by whole facets. Pieces are numbered from 0 by falling size. `measures`
    are the cells' areas or volumes. `overlaps` flags the cells with a facet that more than two of them share.
    """

    surface: np.ndarray
    owner: np.ndarray
    piece: np.ndarray
    measures: np.ndarray
    overlaps: np.ndarray


_KNOWN: WeakKeyDictionary[BodyMesh, Topology] = WeakKeyDictionary()


def topology(mesh: BodyMesh) -> Topology:
    """It is worked out once for each mesh, since every copy of a scan checks its mesh again."""
    if mesh not in _KNOWN:
        cells = np.sort(mesh.cells.astype(np.int32), axis=1)
        order, same = _matched_facets(cells)
        surface, owner = _unmatched(cells, order, same)
        cell = (order % len(cells)).astype(np.int32)
        del cells, order
        overlaps = np.zeros(len(mesh.cells), bool)
        overlaps[cell[1:-1][same[1:] & same[:-1]]] = True
        joints = np.ones(same.sum(), bool), (cell[:-1][same], cell[1:][same])
        _, piece = connected_components(sparse.csr_array(joints, shape=overlaps.shape * 2), directed=False)
        measures = _measures(mesh)
        rank = np.argsort(np.argsort(-np.bincount(piece, measures), kind="stable")).astype(np.int32)
        _KNOWN[mesh] = Topology(surface, owner, rank[piece], measures, overlaps)
    return _KNOWN[mesh]


def largest_piece[M: BodyMesh](mesh: M) -> M:
    """The mesh without its other pieces, and without their points and facets."""
    surface, owner, piece, measures, overlaps = topology(mesh)
    kept, used = piece == 0, np.zeros(len(mesh.points), bool)
    used[mesh.cells[kept]] = True
    number = np.cumsum(used) - 1
    groups = {name: number[rows[used[rows].all(axis=1)]] for name, rows in mesh.groups.items()}
    result = replace(
        mesh,
        points=mesh.points[used],
        cells=number[mesh.cells[kept]],
        groups={name: rows for name, rows in groups.items() if len(rows)},
        tags=None if mesh.tags is None else mesh.tags[kept],
    )
    _KNOWN[result] = Topology(
        surface=number[surface[kept[owner]]],
        owner=(np.cumsum(kept) - 1)[owner[kept[owner]]],
        piece=piece[kept],
        measures=measures[kept],
        overlaps=overlaps[kept],
    )
    return result


def without_flat_cells(mesh: BodyMesh) -> BodyMesh:
    """With the corners of the few cells that have no measure moved a little, so that they have one.

    To drop them would leave slits in the body. Only those go that name a point twice, and so close none.
    """
    ordered = np.sort(mesh.cells, axis=1)
    if (collapsed := (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)).any():
        tags = None if mesh.tags is None else mesh.tags[~collapsed]
        mesh = replace(mesh, cells=mesh.cells[~collapsed], tags=tags)
    flat = mesh.cells[flat_cells(mesh)]
    if not 0 < len(flat) <= max(1, _FEW * len(mesh.cells)):
        return mesh
    points, sizes = mesh.points.copy(), np.ptp(mesh.points[flat], axis=1).max(axis=1)
    points[flat] += (
        _NUDGE * sizes[:, None, None] * np.random.default_rng(0).uniform(-1, 1, points[flat].shape)
    )
    return replace(mesh, points=points)


def flat_cells(mesh: BodyMesh) -> np.ndarray:
    """The numbers of the cells whose gradients would be lost in rounding. One that is only tiny is sound."""
    measures, dim = _measures(mesh), mesh.points.shape[1]
    small = np.flatnonzero(measures <= _FLAT * np.ptp(mesh.points, axis=0).max() ** dim)
    sizes = np.concatenate(
        [
            np.ptp(mesh.points[mesh.cells[own]], axis=1).max(axis=1)
            for own in np.array_split(small, len(small) // BATCH + 1)
        ]
    )
    return small[measures[small] <= _FLAT * sizes**dim]


def rigidly_moved(mesh: BodyMesh, points: np.ndarray) -> BodyMesh:
    """The mesh at other `points`, with the same topology and measures."""
    moved = replace(mesh, points=points)
    _KNOWN[moved] = topology(mesh)
    return moved


def boundary_facets(cells: np.ndarray) -> np.ndarray:
    """The facets that belong to one cell only, as sorted rows of point numbers."""
    cells = np.sort(cells, axis=1)
    return _unmatched(cells, *_matched_facets(cells))[0]


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One integer for each row of numbers from 0 up, which is the same only for the same row."""
    keys, base = rows[:, 0].astype(np.int64), int(rows.max(initial=0)) + 1
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    return keys


def _matched_facets(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the facets of sorted `cells` that puts equal ones together, and which equal the next.

    Facet k · len(cells) + c is the one of cell c that lacks corner k.
    """
    keys = row_keys(np.concatenate([np.delete(cells, k, axis=1) for k in range(cells.shape[1])]))
    order = np.argsort(keys)
    keys = keys[order]
    return order, keys[1:] == keys[:-1]


def _unmatched(cells: np.ndarray, order: np.ndarray, same: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets that have no equal, and their cells."""
    lacking, cell = np.divmod(order[~(np.r_[False, same] | np.r_[same, False])], len(cells))
    corners = cells.shape[1]
    return cells[cell][np.arange(corners) != lacking[:, None]].reshape(-1, corners - 1), cell


def _measures(mesh: BodyMesh) -> np.ndarray:
    parts, coordinates = [], np.ascontiguousarray(mesh.points.T)
    for start in range(0, len(mesh.cells), BATCH):
        corners = coordinates.take(mesh.cells[start : start + BATCH].T, axis=1)
        x, y, *z = corners[:, 1:] - corners[:, :1]
        parts.append(
            (np.cross(x, y, axis=0) * z[0]).sum(axis=0) / 6 if z else (x[0] * y[1] - x[1] * y[0]) / 2
        )
    return np.abs(np.concatenate(parts))
