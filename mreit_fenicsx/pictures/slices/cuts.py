"""Where a slice cuts the body and its electrodes, as segments (n, 2, 3) of world positions in metres."""

from functools import cached_property

import numpy as np
from contourpy import contour_generator

from ...anatomy.topology import boundary_facets
from ...scan.electrode import Electrode
from ...scan.grid import Grid
from ...scan.scan import Scan
from ..surface import body_surface, cut, electrode_surface


def region_outline(region: np.ndarray, plane: Grid, smoothing: int = 0) -> np.ndarray:
    """The edge of the pixels marked in one slice, averaged along itself `smoothing` times."""
    loops = [np.asarray(line)[:-1] for line in contour_generator(z=1.0 * np.pad(region, 1).T).lines(0.5)]
    for _ in range(smoothing):
        loops = [(np.roll(loop, 1, 0) + 2 * loop + np.roll(loop, -1, 0)) / 4 for loop in loops]
    index = np.concatenate([np.empty((0, 2, 2)), *(np.stack([p, np.roll(p, -1, 0)], 1) for p in loops)])
    return plane.to_world(np.pad(index - 1, [(0, 0), (0, 0), (0, 1)]))


def joined(segments: np.ndarray) -> np.ndarray:
    """The points of a line through the segments, broken by NaN where they do not join."""
    breaks = np.flatnonzero((segments[1:, 0] != segments[:-1, 1]).any(axis=1)) + 1
    gap = np.full((1, 3), np.nan)
    return np.concatenate(
        [part for run in np.split(segments, breaks) for part in (run[:, 0], run[-1:, 1], gap)]
    )


class Shapes:
    """The body and the electrodes of a scan. A volume's surfaces are found once, for all its slices."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self._pads: dict[Electrode | str, np.ndarray] = {}

    @cached_property
    def surface(self) -> np.ndarray:
        return body_surface(self.scan)

    def pad(self, electrode: Electrode | str) -> np.ndarray:
        key = electrode if isinstance(electrode, str) else _hashable(electrode)
        if key not in self._pads:
            self._pads[key] = electrode_surface(self.scan, electrode, self.surface)
        return self._pads[key]

    def outline(self, k: int, smoothing: int = 0) -> np.ndarray:
        """That of the body in slice k, also where it leaves the image."""
        scan, plane = self.scan, self.scan.grid.slice(k)
        if scan.thickness is None and (scan.anatomy or scan.mesh):
            return cut(self.surface, _heights(self.surface, plane))
        if scan.mesh is not None:
            return _lifted(scan.mesh.points[boundary_facets(scan.mesh.cells)], plane)
        return region_outline(scan.mask[:, :, k], plane, smoothing)

    def footprint(self, electrode: Electrode | str, k: int) -> tuple[np.ndarray, bool]:
        """Where slice k cuts an electrode, and True. Of one that it misses, the rim, and False."""
        scan, plane = self.scan, self.scan.grid.slice(k)
        if scan.thickness is None:
            return _pad_footprint(self.pad(electrode), plane, scan.voxel[2])
        if isinstance(electrode, str):
            assert scan.mesh is not None
            return _lifted(scan.mesh.points[scan.mesh.groups[electrode]], plane), True
        centre, radius = plane.in_plane(electrode.position), electrode.width / 2
        outline = self.outline(k, smoothing=6)
        for reach in (radius, radius + plane.spacing[:2].max()):
            if len(segments := _within(outline, centre, reach)):
                return segments, True
        # The body has another outline in this slice, which was not measured.
        angles = np.linspace(0, 2 * np.pi, 33)
        circle = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ plane.axes.T[:2]
        return np.stack([circle[:-1], circle[1:]], axis=1), False


def _hashable(electrode: Electrode) -> Electrode:
    """A caller may have given the position as a list."""
    return Electrode(tuple(electrode.position), electrode.width, electrode.height)


def _heights(points: np.ndarray, plane: Grid) -> np.ndarray:
    return (points - plane.affine[:3, 3]) @ plane.axes[:, 2]


def _lifted(points: np.ndarray, plane: Grid) -> np.ndarray:
    """The points of a slice that have these x and y."""
    normal = plane.axes[:, 2]
    return np.dstack([points, (normal @ plane.affine[:3, 3] - points @ normal[:2]) / normal[2]])


def _within(segments: np.ndarray, centre: np.ndarray, radius: float) -> np.ndarray:
    """The parts of the segments that lie in a ball."""
    start, step = segments[:, 0], segments[:, 1] - segments[:, 0]
    square = np.vecdot(step, step)
    nearest = np.vecdot(centre - start, step) / square
    chord = np.sqrt(np.maximum(nearest**2 + (radius**2 - np.sum((centre - start) ** 2, axis=1)) / square, 0))
    ends = np.clip(nearest[:, None] + chord[:, None] * [-1, 1], 0, 1)
    return (start[:, None] + ends[..., None] * step[:, None])[ends[:, 0] < ends[:, 1]]


def _pad_footprint(pad: np.ndarray, plane: Grid, thickness: float) -> tuple[np.ndarray, bool]:
    heights = _heights(pad, plane)
    if len(segments := cut(pad, heights)):
        return segments, True
    points, corners = np.unique(pad.reshape(-1, 3), axis=0, return_inverse=True)
    rim = points[boundary_facets(corners.reshape(-1, 3))]
    # A pad that is lower than the slice is thick may lie within it. One that is closed has no rim.
    return (rim if len(rim) else pad[:, :2]), bool(abs(heights.mean()) <= thickness / 2)
