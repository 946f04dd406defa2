"""Where a slice cuts the body and its electrodes, as segments (n, 2) of complex x + iy, in metres."""

import numpy as np
from contourpy import contour_generator

from ..scan.grid import Grid
from ..scan.injection import Electrode
from ..scan.scan import Scan
from ..scan.topology import boundary_facets


def height_of(grid: Grid, k: int) -> float:
    """The z of slice k."""
    return float(grid.to_world(np.array([0, 0, k]))[2])


def region_outline(region: np.ndarray, grid: Grid, smoothing: int = 0) -> np.ndarray:
    """The edge of the pixels marked in one slice, averaged along itself `smoothing` times."""
    loops = [np.asarray(line)[:-1] for line in contour_generator(z=1.0 * np.pad(region, 1).T).lines(0.5)]
    for _ in range(smoothing):
        loops = [(np.roll(loop, 1, 0) + 2 * loop + np.roll(loop, -1, 0)) / 4 for loop in loops]
    index = np.concatenate([np.empty((0, 2, 2)), *(np.stack([p, np.roll(p, -1, 0)], 1) for p in loops)])
    return grid.to_world(np.pad(index - 1, [(0, 0), (0, 0), (0, 1)])) @ (1, 1j, 0)


def body_outline(scan: Scan, k: int, smoothing: int = 0) -> np.ndarray:
    if scan.mesh is not None and scan.thickness is not None:
        return scan.mesh.points[boundary_facets(scan.mesh.cells)] @ (1, 1j)
    return region_outline(scan.mask[:, :, k], scan.grid, smoothing)


def footprint(scan: Scan, electrode: Electrode | str, k: int, outline: np.ndarray) -> tuple[np.ndarray, bool]:
    """The electrode seen along z, on the `outline` of slice k, and whether it reaches that slice."""
    z = height_of(scan.grid, k)
    if isinstance(electrode, str):
        assert scan.mesh is not None
        return _group_footprint(scan.mesh.points, scan.mesh.groups[electrode], z)
    reaches = (
        scan.thickness is not None
        or electrode.height is None
        or abs(z - electrode.position[2]) <= max(electrode.height, scan.grid.spacing[2]) / 2
    )
    centre, radius = complex(*electrode.position[:2]), electrode.width / 2
    for reach in (radius, radius + scan.grid.spacing[:2].max()):
        if len(segments := _within(outline, centre, reach)):
            return segments, reaches
    # It lies on a lid, or where the body has another outline.
    circle = centre + radius * np.exp(1j * np.linspace(0, 2 * np.pi, 33))
    return np.column_stack([circle[:-1], circle[1:]]), False


def _within(segments: np.ndarray, centre: complex, radius: float) -> np.ndarray:
    """The parts of the segments that lie in a disc."""
    start, step = segments[:, :1], np.diff(segments)
    # In each segment's own frame it runs from 0 to 1 along the real axis.
    local = (centre - start) / step
    half_chord = np.sqrt(np.maximum((radius / abs(step)) ** 2 - local.imag**2, 0))
    ends = np.clip(local.real + half_chord * [-1, 1], 0, 1)
    return (start + ends * step)[ends[:, 0] < ends[:, 1]]


def _group_footprint(points: np.ndarray, facets: np.ndarray, z: float) -> tuple[np.ndarray, bool]:
    plane = points[:, :2] @ (1, 1j)
    if points.shape[1] == 2:
        return plane[facets], True
    low, high = points[facets, 2].min(), points[facets, 2].max()
    if high - low < 1e-6 * abs(plane[facets] - plane[facets].mean()).max():
        return plane[boundary_facets(facets)], False
    reaches = bool(low < z < high)
    above = points[:, 2] - (z if reaches else (low + high) / 2)
    # A triangle that the plane cuts has two edges that cross it.
    edges = np.stack([facets, np.roll(facets, 1, axis=1)], axis=-1).reshape(-1, 2)
    a, b = edges[(above[edges] > 0).sum(axis=1) == 1].T
    return (plane[a] + (plane[b] - plane[a]) * above[a] / (above[a] - above[b])).reshape(-1, 2), reaches
