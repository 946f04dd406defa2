"""Where a slice cuts the body and its electrodes, as segments (n, 2, 3) of world positions in metres."""

from functools import cached_property

import numpy as np
from contourpy import contour_generator

from ...anatomy.topology import boundary_facets
from ...electrodes.shapes import Footprint, footprint
from ...electrodes.skin import Skin
from ...scan.electrode import MeshElectrode, Needle, Pad
from ...scan.grid import Grid
from ...scan.scan import Scan
from ..electrode_names import identity
from ..surface import body_surface, circle, cut, extruded, needle_surface, pad_surface, skin_of

_PIECES = 8  # across a pad, into which long segments are cut to find it
_SECANTS = 3  # steps towards a pad's edge, each of which gains about two digits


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
        self._pads: dict[str, np.ndarray] = {}
        self._rims: dict[str, np.ndarray] = {}

    @cached_property
    def surface(self) -> np.ndarray:
        return body_surface(self.scan)

    @cached_property
    def _skin(self) -> Skin:
        return skin_of(self.surface)

    def pad(self, electrode: Pad | Needle) -> np.ndarray:
        """The triangles of an electrode's surface."""
        if (key := identity(electrode)) not in self._pads:
            self._pads[key] = self._triangles(electrode)
        return self._pads[key]

    def _triangles(self, electrode: Pad | Needle) -> np.ndarray:
        scan, step = self.scan, self.scan.grid.affine[:3, 2]
        if scan.thickness is not None:
            cuts = [self.footprint(electrode, k) for k in range(scan.grid.shape[2])]
            walls = [line for line, reaches in cuts if reaches] or [cuts[0][0]]
            return extruded(np.concatenate(walls) - step / 2, step)
        if isinstance(electrode, MeshElectrode):
            return self._group(electrode)
        return (
            needle_surface(electrode) if isinstance(electrode, Needle) else pad_surface(electrode, self._skin)
        )

    def _group(self, electrode: MeshElectrode) -> np.ndarray:
        assert self.scan.mesh is not None
        return self.scan.mesh.points[self.scan.mesh.groups[electrode.group]]

    def outline(self, k: int, smoothing: int = 0) -> np.ndarray:
        """The body's outline in slice k, also where it leaves the image."""
        scan, plane = self.scan, self.scan.grid.slice(k)
        if scan.thickness is None and (scan.anatomy or scan.mesh):
            return cut(self.surface, _heights(self.surface, plane))
        if scan.mesh is not None:
            return _lifted(scan.mesh.points[boundary_facets(scan.mesh.cells)], plane)
        return region_outline(scan.mask[:, :, k], plane, smoothing)

    def footprint(self, electrode: Pad | Needle, k: int) -> tuple[np.ndarray, bool]:
        """Where slice k cuts an electrode, and True. Of one that it misses, the rim, and False."""
        scan, plane = self.scan, self.scan.grid.slice(k)
        if scan.thickness is None:
            pad = self.pad(electrode)
            heights = _heights(pad, plane)
            if len(segments := cut(pad, heights)):
                return segments, True
            if (key := identity(electrode)) not in self._rims:
                self._rims[key] = _rim(pad)
            # A pad that is lower than the slice is thick may lie within it.
            return self._rims[key], bool(abs(heights.mean()) <= scan.voxel[2] / 2)
        if isinstance(electrode, MeshElectrode):
            return _lifted(self._group(electrode), plane), True
        centre, axes = plane.in_plane(electrode.position), plane.axes.T[:2]
        if isinstance(electrode, Needle):
            return circle(centre, electrode.diameter / 2, axes), True
        # The slice's own frame has the pad at its origin.
        outline = (self.outline(k, smoothing=6) - centre) @ plane.axes * (1, 1, 0)
        if len(outline):
            skin = Skin(outline, np.ones(len(outline), dtype=bool), staircase=False)
            shape = footprint(electrode.moved(lambda _: (0.0, 0.0)), skin)
            for margin in (0.0, plane.spacing[:2].max()):
                if len(segments := _covered(outline[shape.facets], shape, margin)):
                    return centre + segments[..., :2] @ axes, True
        # The body has another outline in this slice, which was not measured.
        return circle(centre, plane.spacing[:2].max(), axes), False


def _heights(points: np.ndarray, plane: Grid) -> np.ndarray:
    return (points - plane.affine[:3, 3]) @ plane.axes[:, 2]


def _lifted(points: np.ndarray, plane: Grid) -> np.ndarray:
    """The points of a slice that have these x and y."""
    normal = plane.axes[:, 2]
    return np.dstack([points, (normal @ plane.affine[:3, 3] - points @ normal[:2]) / normal[2]])


def _covered(segments: np.ndarray, shape: Footprint, margin: float) -> np.ndarray:
    """The parts of the segments that lie under a pad, or within a `margin` of it."""
    longest = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).max(initial=0)
    points = np.linspace(segments[:, 0], segments[:, 1], 2 + int(_PIECES * longest / shape.size), axis=1)
    pieces = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 3)
    beyond = shape.beyond(pieces) - margin
    under = beyond < 0
    rows, ends = np.nonzero(~under & under[:, ::-1])
    inner, depth, edge = pieces[rows, 1 - ends], beyond[rows, 1 - ends], pieces[rows, ends]
    for _ in range(_SECANTS):
        edge = (
            inner
            + (edge - inner) * (depth / np.minimum(depth - shape.beyond(edge) + margin, depth / 2))[:, None]
        )
    pieces[rows, ends] = edge
    return pieces[under.any(axis=1)]


def _rim(pad: np.ndarray) -> np.ndarray:
    """A closed surface has none, and shows an edge of each triangle instead."""
    points, corners = np.unique(pad.reshape(-1, 3), axis=0, return_inverse=True)
    rim = points[boundary_facets(corners.reshape(-1, 3))]
    return rim if len(rim) else pad[:, :2]
