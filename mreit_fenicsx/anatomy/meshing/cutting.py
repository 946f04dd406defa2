"""Cutting a mesh along a smooth surface."""

import numpy as np

from .surfaces import SmoothSurface
from .tetrahedra import Tetrahedra

_SNAP = 0.35  # of an edge: a point this near the surface moves onto it, which spares a thin cell
_THINNEST = 0.05  # of an edge: no cut is nearer to a point that could not move
_HALVINGS = 5  # of an edge, before a secant finds the surface on it
# In voxels, how deep a sheet must be for the mesh to follow it. The first is more than a surface's ripples.
# The second leaves out sheets of one voxel, which are half of the cells of a brain's rough mesh.
_EVIDENT, _EVIDENT_IF_ROUGH = 0.15, 0.6


def cut(
    mesh: Tetrahedra, tag: int, surface: SmoothSurface, fixed: np.ndarray, *, rough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Cut the cells of one tag, and raise the tag by one within the surface.

    Args:
        fixed: flags the points that must not move, as they lie on earlier surfaces.
        rough: whether the thinnest folds are left out.

    Returns:
        Flags for the points on the new surface, and `fixed` with the new points.
    """
    signs = np.where(surface(mesh.points) > 0, 1, -1).astype(np.int8)
    ends = mesh.edges(mesh.tags == tag)
    signs[_snap(mesh, _crossing(ends, signs), surface, fixed)] = 0

    # A sheet that is thinner than the cells, such as a sulcus, gets a point on each edge that crosses it.
    first, least = len(mesh.points), _EVIDENT_IF_ROUGH if rough else _EVIDENT
    ends = mesh.split(*_through_sheets(mesh.points, ends, signs, surface, least))
    fixed = np.append(fixed, fixed[ends].all(axis=0))
    signs = np.append(signs, np.where(surface(mesh.points[first:]) > 0, 1, -1).astype(np.int8))

    corners = signs[mesh.cells]
    mixed = (mesh.tags == tag) & (corners.min(axis=1) < 0) & (corners.max(axis=1) > 0)
    ends = _crossing(mesh.edges(mixed), signs)
    ends = mesh.split(ends, _roots(mesh.points, ends, surface).clip(_THINNEST, 1 - _THINNEST))
    fixed = np.append(fixed, fixed[ends].all(axis=0))
    signs = np.append(signs, np.zeros(ends.shape[1], dtype=np.int8))

    own = np.flatnonzero(mesh.tags == tag)
    sides = signs[mesh.cells[own]].sum(axis=1)
    sides[sides == 0] = surface(mesh.points[mesh.cells[own[sides == 0]]].mean(axis=1)) > 0
    mesh.tags[own[sides > 0]] += 1
    return signs == 0, fixed


def _crossing(ends: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return ends[:, signs[ends[0]] * signs[ends[1]] < 0]


def _roots(points: np.ndarray, ends: np.ndarray, surface: SmoothSurface) -> np.ndarray:
    """How far along each edge the surface lies."""
    starts, steps = points[ends[0]], points[ends[1]] - points[ends[0]]
    low, below, above = np.zeros(len(starts)), surface(starts), surface(starts + steps)
    for width in 0.5 ** np.arange(1, _HALVINGS + 1):
        values = surface(starts + (low + width)[:, None] * steps)
        further = (values > 0) == (below > 0)
        low, below, above = (
            low + width * further,
            np.where(further, values, below),
            np.where(further, above, values),
        )
    return low + width * below / (below - above)


def _snap(mesh: Tetrahedra, ends: np.ndarray, surface: SmoothSurface, fixed: np.ndarray) -> np.ndarray:
    """Move points to the nearest of the cuts that are close to them, and give those that moved."""
    roots = _roots(mesh.points, ends, surface)
    movers, others, parts = ends.ravel(), ends[::-1].ravel(), np.append(roots, 1 - roots)
    close = (parts < _SNAP) & ~fixed[movers]
    movers, steps = (
        movers[close],
        parts[close, None] * (mesh.points[others[close]] - mesh.points[movers[close]]),
    )
    order = np.argsort(np.vecdot(steps, steps), kind="stable")
    movers, nearest = np.unique(movers[order], return_index=True)
    return mesh.move(movers, steps[order[nearest]])


def _through_sheets(
    points: np.ndarray, ends: np.ndarray, signs: np.ndarray, surface: SmoothSurface, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The edges that cross the surface by over `least` and come back, and how far along they are deepest."""
    sides = np.sign(signs[ends[0]] + signs[ends[1]])
    ends, sides = ends[:, sides != 0], sides[sides != 0]
    starts, steps = points[ends[0]], points[ends[1]] - points[ends[0]]
    counts = np.ceil(np.linalg.norm(steps, axis=1) / surface.spacing.min()).clip(2)
    deepest, places = np.full(len(sides), least), np.zeros(len(sides))
    for k in range(1, int(counts.max(initial=0))):
        long = np.flatnonzero(counts > k)
        depths = -sides[long] * surface(starts[long] + (k / counts[long])[:, None] * steps[long])
        deeper = long[depths > deepest[long]]
        deepest[deeper], places[deeper] = depths[depths > deepest[long]], k / counts[deeper]
    return ends[:, places > 0], places[places > 0]
