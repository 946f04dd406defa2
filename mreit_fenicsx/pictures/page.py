"""A figure of a journal's text width, filled from the top down.

Everything is placed by arithmetic, in inches: matplotlib's layout engines would draw the figure twice.
"""

import io
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

WIDTH, LEFT, RIGHT = 7.2, 0.55, 7.05  # inches: two columns of a journal, less room for an axis's labels
FONT, SMALL = 8.0, 7.0  # points, which stay legible in print at that width
RED, AMBER, GREY = "#b2182b", "#9a5b00", "#555555"
NOT_CONVERGED = "NOT CONVERGED: do not trust these values."
# File and group names may hold dollar signs and backslashes.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
HALO = [withStroke(linewidth=2.5, foreground="white")]

_SCREEN_DPI, _PRINT_DPI = 120, 300  # the page then fits a notebook's cell; what journals ask for
_MOST_ALERTS = 4  # of each kind; more would push the picture off the screen, and the report has all


class Picture(Figure):
    """A figure that saves at print resolution, and shows in Jupyter without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        options.setdefault("dpi", _PRINT_DPI)
        suffix = Path(fname).suffix[1:] if isinstance(fname, str | Path) else ""
        if (options.get("format") or suffix).lower() == "png":
            options.setdefault("pil_kwargs", {"compress_level": 1})
        super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=self.dpi)
        return png.getvalue()


class Page:
    """A figure in the making. `top` is how far down it is filled, and whoever adds something moves that."""

    def __init__(self) -> None:
        self.top = 0.08
        self._figure = Picture(dpi=_SCREEN_DPI, facecolor="white")
        self._figure.set_layout_engine("none")
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}
        self._texts: list[Text] = []

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.tick_params(labelsize=SMALL, length=2.5, width=0.5, pad=1.5)
        axes.spines[:].set_linewidth(0.5)
        self._boxes[axes] = left, top + height, width, height
        return axes

    def write(self, text: str, *, colour: str = GREY, bold: bool = False) -> None:
        """Add a paragraph of at most three lines."""
        lines = textwrap.wrap(text, 100 if bold else 130, max_lines=3, placeholder=" …")
        style: dict[str, Any] = {"size": FONT if bold else SMALL, "weight": "bold" if bold else "normal"}
        for line in lines:
            self.top += 0.135
            self._texts.append(self._figure.text(0.15, self.top, line, color=colour, **style, **PLAIN))
        self.top += 0.02

    def key(self, handles: Sequence[Artist]) -> None:
        """Add a legend across the page."""
        height = 0.16 * ((len(handles) + 3) // 4) + 0.06
        axes = self.axes(LEFT, self.top, RIGHT - LEFT, height)
        axes.set_axis_off()
        axes.legend(handles=handles, loc="center", ncols=4, frameon=False, fontsize=SMALL, borderaxespad=0)
        self.top += height

    def alert(self, warnings: Sequence[str], faults: Sequence[str] = ()) -> None:
        """Say why the picture should not be taken at face value."""
        for text in faults[:_MOST_ALERTS]:
            self.write(text, colour=RED, bold=True)
        for text in warnings[:_MOST_ALERTS]:
            self.write(f"Warning: {text}", colour=AMBER)
        if hidden := len(faults[_MOST_ALERTS:]) + len(warnings[_MOST_ALERTS:]):
            self.write(f"… and {hidden} more.", colour=AMBER)
        if warnings or faults:
            self.top += 0.08

    def figure(self) -> Figure:
        """Cut the page off below its contents."""
        length = self.top + 0.08
        self._figure.set_size_inches(WIDTH, length)
        for axes, (left, bottom, width, height) in self._boxes.items():
            axes.set_position((left / WIDTH, 1 - bottom / length, width / WIDTH, height / length))
        for text in self._texts:
            left, baseline = text.get_position()
            text.set_position((left / WIDTH, 1 - baseline / length))
        return self._figure


def round_ticks(
    low: float, high: float, intervals: int, steps: Sequence[int] = (1, 2, 4, 5, 10)
) -> list[float]:
    """Round numbers from `low` to `high`, with at most that many intervals."""
    ticks = MaxNLocator(intervals, steps=steps).tick_values(low, high)
    return [float(tick) for tick in ticks if low <= tick <= high]


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    # A given `y` spares matplotlib from measuring every tick label to place the title.
    axes.set_title(title, fontsize=FONT, y=1.0, pad=4, **PLAIN)
    axes.set_xlabel(x, fontsize=SMALL, labelpad=1.5, **PLAIN)
    axes.set_ylabel(y, fontsize=SMALL, labelpad=1.5, **PLAIN)
