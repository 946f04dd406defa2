"""Moving the corners of a surface's facets, so that they enclose the volume that the labels have."""

import numpy as np
from scipy import ndimage

from .surfaces import SmoothSurface
from .tetrahedra import Tetrahedra, signed_volumes

_MOST_SHIFT = 0.5  # voxels, by which a pass may move a surface to keep the volume within it
_KEPT, _MOST_PASSES = 0.005, 3  # of a piece's volume; thin cells keep some corners from moving at once
_SMALLEST = 27  # voxels; a smaller piece is mostly lost to the blur, and counts with the largest
_ROUND_OFF = 1e-3  # voxels


def centre(
    mesh: Tetrahedra,
    within: np.ndarray,
    facets: np.ndarray,
    free: np.ndarray,
    surface: SmoothSurface,
    inside: np.ndarray,
) -> None:
    """Move the `free` corners of the `facets` about the cells `within`, which stand for the voxels `inside`.

    Each piece of those keeps its own volume, since a small one shrinks more.
    """
    pieces = ndimage.label(inside)[0]
    counts = np.bincount(pieces.ravel())
    counts[0] = 0
    kept = (counts >= _SMALLEST) & (np.arange(len(counts)) != counts.argmax())
    numbers = np.cumsum(kept) * kept
    wanted = np.bincount(numbers, counts) * surface.spacing.prod()
    pieces = (
        np.where(inside, numbers[pieces], ndimage.maximum_filter(numbers[pieces], 3))
        if kept.any()
        else 0 * pieces
    )
    cells = mesh.cells[within]
    of_points = surface.nearest(pieces, mesh.points)
    of_cells = surface.nearest(pieces, sum((mesh.points[corner] for corner in cells.T), np.zeros(3)) / 4)
    for done in range(_MOST_PASSES):
        missing = wanted - np.bincount(of_cells, np.abs(signed_volumes(mesh.points, cells)), len(wanted))
        if done and (np.abs(missing) <= _KEPT * wanted).all():
            break
        _shift(mesh, facets, free, surface, of_points, missing)


def sides(mesh: Tetrahedra, facets: np.ndarray, surface: SmoothSurface) -> tuple[np.ndarray, np.ndarray]:
    """A third of each facet's vector area, and how many voxels its sides' middles lie within the surface."""
    corners = mesh.points[facets]
    middles = (corners + np.roll(corners, 1, axis=1)) / 2
    vectors = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 6
    return vectors, surface(middles.reshape(-1, 3)).reshape(-1, 3)


def _shift(
    mesh: Tetrahedra,
    facets: np.ndarray,
    free: np.ndarray,
    surface: SmoothSurface,
    pieces: np.ndarray,
    missing: np.ndarray,
) -> None:
    """Move corners along their normals, so that each of their `pieces` gains the volume that it is `missing`.

    Facets are chords, and lie to one side. So each corner first makes up for the gap over its own facets.
    The rest was lost in folds, so it goes to where the facets follow the surface least, and spares a smooth
    layer its thickness.
    """
    size, (vectors, depths) = len(mesh.points), sides(mesh, facets, surface)
    areas = np.linalg.norm(vectors, axis=1)
    gaps = depths.mean(axis=1) * areas**2 / np.linalg.norm(vectors / surface.spacing, axis=1)
    sums = *vectors.T, areas, gaps, areas * (np.abs(depths).mean(axis=1) + _ROUND_OFF)
    *normals, areas, gaps, misses = (np.bincount(facets.ravel(), x.repeat(3), size) for x in sums)
    movers = np.flatnonzero(free & (areas > 0))
    normals = np.transpose(normals)[movers] / areas[movers, None]  # shorter at a crease
    shifts, gains = gaps[movers] / areas[movers], areas[movers] * np.vecdot(normals, normals)
    most, shares, own = _MOST_SHIFT * surface.spacing.min(), misses[movers] / areas[movers], pieces[movers]
    gained, capacities = (np.bincount(own, x * gains, len(missing)) for x in (shifts, shares))
    shifts += np.clip(shares * (missing - gained)[own] / capacities[own], -most, most)
    steps = shifts[:, None] * normals
    for part in (1, 1 / 2, 1 / 4):
        stuck = np.isin(movers, mesh.move(movers, part * steps), invert=True)
        movers, steps = movers[stuck], steps[stuck]
