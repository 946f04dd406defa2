"""One slice of a scan, drawn in the world frame with its outline and electrodes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D, offset_copy

from ..scan.scan import Scan
from .colours import injection_colour
from .electrodes import Terminal, terminals
from .outline import body_outline, footprint, height_of, region_outline
from .page import FONT, PLAIN, SMALL, round_ticks

VOID = "#b8b8b8"
_LARGE = 2.4  # inches from which a map has room for the names of groups


class Frame:
    """What all maps of a scan show of the plane: the body, and a margin for the electrodes' names."""

    def __init__(self, scan: Scan) -> None:
        outline = region_outline(scan.mask.any(axis=2), scan.grid)
        if scan.mesh is not None:
            outline = np.append(outline, scan.mesh.points[:, :2] @ (1, 1j))
        low, high = (1e3 * complex(end(outline.real), end(outline.imag)) for end in (np.min, np.max))
        self.centre, self._size = (low + high) / 2, high - low

    @property
    def aspect(self) -> float:
        """A map's height over its width."""
        return float(np.clip(self._size.imag / self._size.real, 0.6, 1.25))

    def apply(self, axes: Axes, width: float) -> None:
        """Set the limits of a map that is `width` inches wide."""
        margin, height = (0.58 if width > _LARGE else 0.42), width * self.aspect
        mm_per_inch = max(self._size.real / (width - margin), self._size.imag / (height - margin))
        half = mm_per_inch * complex(width, height) / 2
        low, high = self.centre - half, self.centre + half
        axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
        # Numbers at the very ends would run into those of the next map.
        inset, most = 0.1 * mm_per_inch, 7 if width > _LARGE else 4
        axes.set_xticks(round_ticks(low.real + inset, high.real - inset, most))
        axes.set_yticks(round_ticks(low.imag + inset, high.imag - inset, most))


class Section:
    """Slice `k`. `place` says where it is, and is empty if the scan has no other."""

    def __init__(self, scan: Scan, k: int) -> None:
        self.scan, self.k = scan, k
        z = round(1e3 * height_of(scan.grid, k), 2) + 0.0
        self.place = f"z = {z:g} mm".replace("-", "−") if scan.grid.shape[2] > 1 else ""
        self._outline, self._smooth = body_outline(scan, k), body_outline(scan, k, smoothing=6)

    @classmethod
    def middle(cls, scan: Scan, image: np.ndarray) -> "Section":
        """The middle one of the slices in which `image` is finite."""
        slices = slices_of(image)
        return cls(scan, slices[len(slices) // 2])

    def draw(
        self, axes: Axes, image: np.ndarray, style: dict[str, Any], injections: Iterable[int], width: float
    ) -> None:
        """Show this slice of `image` inside the mask, where NaN is grey, and the injections' electrodes."""
        scan, large = self.scan, width > _LARGE
        mask, values = scan.mask[:, :, self.k], image[:, :, self.k]
        if (unknown := mask & ~np.isfinite(values)).any():
            corners = np.column_stack(_polygon(region_outline(unknown, scan.grid)))
            axes.add_artist(Polygon(corners, closed=False, color=VOID, linewidth=0, zorder=-1, gid="void"))
        to_world = Affine2D(np.diag([1e3, 1e3, 1]) @ scan.grid.affine[np.ix_([0, 1, 3], [0, 1, 3])])
        shown = np.where(mask, values, np.nan).T
        axes.imshow(shown, transform=to_world + axes.transData, **style)
        _stroke(axes, self._outline, color="black", linewidth=0.5)
        if scan.roi is not None:
            roi = region_outline(scan.roi[:, :, self.k] & mask, scan.grid)
            _stroke(axes, roi, color="black", linewidth=0.7, linestyle="--", gapcolor="white", gid="roi")
        for terminal in terminals(scan, injections):
            self._draw_electrode(axes, terminal, large)

    def _draw_electrode(self, axes: Axes, terminal: Terminal, large: bool) -> None:
        segments, reaches = footprint(self.scan, terminal.electrode, self.k, self._smooth)
        ink: dict[str, Any] = {"color": injection_colour(terminal.injection), "alpha": 1 if reaches else 0.35}
        _stroke(axes, segments, linewidth=3.5 if large else 2.2, gid=terminal.roles, **ink)
        middle = segments.flat[abs(segments - segments.mean()).argmin()]
        outward = np.exp(1j * np.angle(segments.mean() - self._outline.mean()))
        text = terminal.name if large else terminal.roles
        # Long names run along the outline, since the margin is narrow.
        along = len(text) > 3
        angle = (np.angle(outward, deg=True) - 5) % 180 - 85 if along else 0
        shift = outward * (11 if large else 8.5)
        beside = offset_copy(axes.transData, axes.figure.figure, shift.real, shift.imag, units="points")
        font: dict[str, Any] = {"size": FONT if large else SMALL - 1, "weight": "bold", **ink, **PLAIN}
        x, y = 1e3 * middle.real, 1e3 * middle.imag
        axes.text(x, y, text, transform=beside, ha="center", va="center", rotation=angle, **font)


def slices_of(image: np.ndarray) -> list[int]:
    """The slices in which `image` has a finite value, or else all."""
    return np.flatnonzero(np.isfinite(image).any(axis=(0, 1))).tolist() or list(range(image.shape[2]))


def _polygon(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The x and y, in mm, of a line through the segments, broken by NaN where they do not join."""
    breaks = np.flatnonzero(segments[1:, 0] != segments[:-1, 1]) + 1
    runs = [np.r_[run[:, 0], run[-1:, 1], np.nan] for run in np.split(segments, breaks)]
    points = 1e3 * np.concatenate(runs)
    return points.real, points.imag


def _stroke(axes: Axes, segments: np.ndarray, **style: Any) -> None:
    axes.plot(*_polygon(segments), solid_capstyle="round", solid_joinstyle="round", **style)
