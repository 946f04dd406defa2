"""How the slices of a scan are seen: along the world axis that is nearest to their normal."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from ...scan.grid import Grid
from ...scan.scan import Scan
from ..electrode_names import terminals
from ..page import round_ticks
from .cuts import Shapes, region_outline

LARGE, TINY = 2.4, 1.3  # inches from which a map has room for the names of groups, and below which for none


class SliceView:
    """What all maps of a scan show: the body, and a margin for the electrodes' names.

    The ticks are world coordinates, whatever the tilt. They are spaced so that lengths in the slice are true.
    """

    def __init__(self, scan: Scan) -> None:
        self.scan, self.shapes = scan, Shapes(scan)
        self._normal = normal = scan.magnet.outward(scan.grid.axes[:, 2])
        self._depth = int(np.argmax(abs(normal) * (1, 1, 1.001)))
        self._shown = [axis for axis in range(3) if axis != self._depth]
        self._stretch = np.hypot(1, normal[self._shown] / normal[self._depth])
        self.labels = [f"{'xyz'[axis]} (mm)" for axis in self._shown]
        points = self.project(self._extent())
        low, high = points.min(axis=0), points.max(axis=0)
        self.centre, self._size = (low + high) / 2, (high - low) * self._stretch

    def project(self, points: np.ndarray) -> np.ndarray:
        """The places (..., 2) on a map, in mm, of world positions."""
        return 1e3 * self.scan.magnet.outward(points)[..., self._shown]

    def pixels(self, plane: Grid) -> Affine2D:
        """The transform from the indices of a slice to the map."""
        return Affine2D(np.vstack([self.project(plane.affine[:3, [0, 1, 3]].T).T, (0, 0, 1)]))

    def place(self, k: int) -> str:
        """Where slice `k` is. The one slice of a 2D scan needs no place."""
        if self.scan.grid.shape[2] == 1 and self.scan.thickness is not None:
            return ""
        normal, origin = self._normal, self.scan.magnet.outward(self.scan.grid.slice(k).affine[:3, 3])
        depth = (1e3 * normal @ origin - normal[self._shown] @ self.centre.round()) / normal[self._depth]
        return _coordinate(self._depth, round(depth, 1 if self._tilt else 2))

    def describe(self) -> str:
        """A sentence for a caption, if the slices are tilted."""
        if not self._tilt:
            return ""
        axis, middle = "xyz"[self._depth], ", ".join(map(_coordinate, self._shown, self.centre.round()))
        middle = middle.replace(" ", "\N{NO-BREAK SPACE}")
        places = f", and named by their {axis} at {middle}" * bool(self.place(0))
        return f"Slices are tilted by {self._tilt:g}° from the {axis} axis, seen along it{places}. "

    @property
    def aspect(self) -> float:
        """A map's height over its width."""
        return float(np.clip(self._size[1] / self._size[0], 0.6, 1.25))

    def apply(self, axes: Axes, width: float) -> None:
        """Set the limits of a map that is `width` inches wide."""
        margin, most = (0.58, 7) if width > LARGE else (0.42, 4) if width > TINY else (0.1, 3)
        inches = width * np.array([1, self.aspect])
        mm_per_inch = np.max(self._size / (inches - margin)) / self._stretch
        low, high = self.centre + np.outer([-0.5, 0.5], mm_per_inch * inches)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        # Numbers at the very ends would run into those of the next map.
        for axis, first, last, inset in zip(
            (axes.xaxis, axes.yaxis), low, high, 0.1 * mm_per_inch, strict=True
        ):
            axis.set_ticks(round_ticks(first + inset, last - inset, most))

    @property
    def _tilt(self) -> float:
        return round(float(np.degrees(np.arccos(min(1, abs(self._normal[self._depth]))))), 1)

    def _extent(self) -> np.ndarray:
        """Points that every map must hold."""
        scan, shapes = self.scan, self.shapes
        ends = np.flatnonzero(scan.mask.any(axis=(0, 1)))[[0, -1]]
        parts = [shapes.outline(k) for k in set(ends.tolist())]
        if scan.thickness is not None:
            parts += [region_outline(scan.mask.any(axis=2), scan.grid.slice(k)) for k in set(ends.tolist())]
        else:
            k = scan.grid.to_index(shapes.surface)[..., 2]
            parts += [shapes.surface[(ends[0] <= k) & (k <= ends[1])]]
            parts += [shapes.pad(t.electrode) for t in terminals(scan, range(len(scan.injections)))]
        return np.concatenate([part.reshape(-1, 3) for part in parts])


def _coordinate(axis: int, millimetres: float) -> str:
    return f"{'xyz'[axis]} = {millimetres + 0.0:g} mm".replace("-", "−")
