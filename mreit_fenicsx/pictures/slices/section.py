"""One slice of a scan, drawn in the world frame with its outline and electrodes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from matplotlib.transforms import offset_copy
from scipy import ndimage

from ...scan.electrode import Needle
from ..colours import injection_colour
from ..electrode_names import Terminal, identity, terminals
from ..page import FONT, GREY, HALO, PLAIN, SMALL
from .cuts import joined, region_outline
from .frame import LARGE, TINY, SliceView

VOID = "#b8b8b8"
VEIL: dict[str, Any] = {"fill": False, "edgecolor": GREY, "hatch": "////", "linewidth": 0}
_INNER = 0.08  # of a map's width: a pad so far from the outline has its name over the image
_CASING = 2.0  # points, of white on both sides of an electrode together
_SHORT = 7  # characters, as in "1+ Fp1", for which a small map has room


class Section:
    """Slice `k`. `place` says where it is, and is empty for the only slice of a 2D scan."""

    def __init__(self, frame: SliceView, k: int) -> None:
        self.frame, self.scan, self.k = frame, frame.scan, k
        self.place, self._plane = frame.place(k), frame.scan.grid.slice(k)
        self._outline = frame.shapes.outline(k)
        self._footprints = {
            identity(terminal.electrode): frame.shapes.footprint(terminal.electrode, k)
            for terminal in terminals(self.scan, range(len(self.scan.injections)))
        }

    @classmethod
    def middle(cls, frame: SliceView, image: np.ndarray) -> "Section":
        """The middle one of the slices in which `image` is finite."""
        slices = slices_of(image)
        return cls(frame, slices[len(slices) // 2])

    def draw(
        self, axes: Axes, image: np.ndarray, style: dict[str, Any], injections: Iterable[int], width: float
    ) -> None:
        """Show this slice of `image` inside the mask, where NaN is grey, and the injections' electrodes.

        A fourth axis holds red, green and blue.
        """
        scan = self.scan
        mask, values = scan.mask[:, :, self.k], image[:, :, self.k]
        known = mask & np.isfinite(np.atleast_3d(values)).all(axis=2)
        # It reaches under the image, or its cut corners would leave specks.
        void = ndimage.binary_dilation(mask & ~known) & mask
        self._fill(axes, void, color=VOID, linewidth=0, zorder=-1, gid="void")
        pixels = (
            np.where(mask, values, np.nan) if values.ndim == 2 else np.dstack([np.nan_to_num(values), known])
        )
        self._show(axes, pixels.swapaxes(0, 1), **style)
        self._stroke(axes, self._outline, color="black", linewidth=0.5)
        if scan.roi is not None:
            roi = region_outline(scan.roi[:, :, self.k] & mask, self._plane)
            self._stroke(axes, roi, color="black", linewidth=0.7, linestyle="--", gapcolor="white", gid="roi")
        for terminal in terminals(scan, injections):
            self._draw_electrode(axes, terminal, width)

    def veil(self, axes: Axes, region: np.ndarray) -> None:
        """Pale and hatch the voxels of `region`."""
        if (pixels := region[:, :, self.k]).any():
            white = np.dstack([np.ones((*pixels.T.shape, 3)), 0.8 * pixels.T])
            self._show(axes, white, origin="lower", interpolation="none")
            self._fill(axes, pixels, gid="veil", **VEIL)

    def _draw_electrode(self, axes: Axes, terminal: Terminal, width: float) -> None:
        segments, reaches = self._footprints[identity(terminal.electrode)]
        large, needle = width > LARGE, isinstance(terminal.electrode, Needle)
        colour = injection_colour(terminal.injection)
        ink: dict[str, Any] = {
            "color": colour,
            "alpha": 1 if reaches else 0.35,
            "linewidth": 3.5 if large else 2.2,
        }
        ink["linewidth"] /= 2 if needle else 1
        if reaches or needle:
            # No colour stands out on every map, but a colour between two white lines does.
            ink["path_effects"] = [withStroke(linewidth=ink["linewidth"] + _CASING, foreground="white")]
        else:  # Over the image, it would look like a feature of that.
            ink["zorder"] = -2
        self._stroke(axes, segments, gid=terminal.roles, **ink)
        if width < TINY:
            return
        points = self.frame.project(segments) @ (1, 1j)
        outward = 1j if needle else np.exp(1j * np.angle(points.mean() - complex(*self.frame.centre)))
        middle = points.mean() + outward * ((points - points.mean()) / outward).real.max()
        text = terminal.name if large or len(terminal.name) <= _SHORT else terminal.roles
        # Long names run along the outline, since the margin is narrow.
        along = len(text) > 3
        angle = (np.angle(outward, deg=True) - 5) % 180 - 85 if along else 0
        shift = outward * (11 if large else 8.5) * (0.7 if needle else 1)
        beside = offset_copy(axes.transData, axes.figure.figure, shift.real, shift.imag, units="points")
        font: dict[str, Any] = {"size": FONT if large else SMALL - 1, "weight": "bold", **PLAIN}
        font |= {"color": colour, "alpha": 1 if reaches else 0.6}
        gap = abs(self.frame.project(self._outline) @ (1, 1j) - points.mean()).min(initial=np.inf)
        if needle or gap > _INNER * np.ptp(axes.get_xlim()):
            font["path_effects"] = HALO
        axes.text(
            middle.real, middle.imag, text, transform=beside, ha="center", va="center", rotation=angle, **font
        )

    def _show(self, axes: Axes, rows: np.ndarray, **style: Any) -> None:
        axes.imshow(rows, transform=self.frame.pixels(self._plane) + axes.transData, aspect="auto", **style)

    def _fill(self, axes: Axes, region: np.ndarray, **style: Any) -> None:
        if region.any():
            corners = self.frame.project(joined(region_outline(region, self._plane)))
            axes.add_artist(Polygon(corners, closed=False, **style))

    def _stroke(self, axes: Axes, segments: np.ndarray, **style: Any) -> None:
        x, y = self.frame.project(joined(segments)).T
        axes.plot(x, y, solid_capstyle="round", solid_joinstyle="round", **style)


def slices_of(image: np.ndarray, most: int | None = None) -> list[int]:
    """The slices in which `image` has a finite value, or else all. Of more than `most`, an even spread."""
    slices = np.flatnonzero(np.isfinite(image).any(axis=(0, 1))).tolist() or list(range(image.shape[2]))
    count = min(len(slices), most or len(slices))
    return [slices[n] for n in np.linspace(0, len(slices) - 1, count).round().astype(int)]
