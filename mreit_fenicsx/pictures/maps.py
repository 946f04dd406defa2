"""Maps of a scan on a page: one large one, or rows of small ones that share colour bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..scan.scan import Scan
from .colours import Scale
from .page import LEFT, RIGHT, Page, label
from .section import Frame, Section, slices_of

TITLE, AXIS = 0.22, 0.34  # inches above and below a map
BESIDE = 4.95  # where the room to the right of a large map begins
_GAP, _BAR, _COLUMNS, _LARGEST, _MOST_SLICES = 0.1, 0.08, 4, 2.3, 12


class Panel(NamedTuple):
    """A section through `image`, with the electrodes of `injections`."""

    title: str
    section: Section
    image: np.ndarray
    injections: Sequence[int]

    @classmethod
    def whole(cls, name: str, section: Section, image: np.ndarray) -> "Panel":
        """With all electrodes, and the slice's place in the title."""
        title = ", ".join(filter(None, [name, section.place]))
        return cls(title, section, image, range(len(section.scan.injections)))


@dataclass(frozen=True)
class Series:
    """Panels on one colour scale."""

    scale: Scale
    panels: list[Panel]

    @classmethod
    def by_injection(
        cls, scale: Scale, section: Section, images: np.ndarray, titles: Sequence[str]
    ) -> "Series":
        return cls(scale, [Panel(title, section, images[j], [j]) for j, title in enumerate(titles)])

    @classmethod
    def by_slice(cls, scale: Scale, scan: Scan, image: np.ndarray) -> "Series":
        """A montage of evenly spread slices, from those in which `image` is finite."""
        slices = slices_of(image)
        chosen = np.linspace(0, len(slices) - 1, min(len(slices), _MOST_SLICES)).round().astype(int)
        sections = [Section(scan, slices[n]) for n in chosen]
        return cls(scale, [Panel.whole("", section, image) for section in sections])


class Maps:
    def __init__(self, page: Page, scan: Scan) -> None:
        self._page, self._frame = page, Frame(scan)

    def large(self, panel: Panel, scale: Scale, *, bar: bool = True) -> tuple[Axes, float]:
        """Fill the left of the page, and give the map with its height. The caller moves the page on."""
        width = min(3.3, 3.6 / self._frame.aspect)
        height, top = width * self._frame.aspect, self._page.top + TITLE
        axes = self._map(panel, scale, LEFT, top, width)
        label(axes, panel.title, "x (mm)", "y (mm)")
        if bar:
            scale.draw(self._page.axes(LEFT + width + _GAP, top, 1.4 * _BAR, height), "vertical")
        return axes, height

    def rows(self, *series: Series) -> None:
        """Add series of equal length: side by side while they fit, and otherwise one below the other."""
        count = len(series[0].panels)
        columns = ceil(count / ceil(count / _COLUMNS))
        abreast = min(len(series), _COLUMNS // columns)
        width = min((RIGHT - LEFT + _GAP) / (columns * abreast) - _GAP, _LARGEST)
        span = columns * (width + _GAP)
        margin = (LEFT + RIGHT + _GAP - abreast * span) / 2
        for first in range(0, len(series), abreast):
            for n, one in enumerate(series[first : first + abreast]):
                bottom = self._block(one, margin + n * span, columns, width, leftmost=n == 0)
            self._page.top = bottom

    def _block(self, series: Series, left: float, columns: int, width: float, leftmost: bool) -> float:
        """Draw a series above its colour bar, and say how far down they reach."""
        pitch = TITLE + width * self._frame.aspect
        for n, panel in enumerate(series.panels):
            row, column = divmod(n, columns)
            top = self._page.top + row * pitch + TITLE
            axes = self._map(panel, series.scale, left + column * (width + _GAP), top, width)
            lowest, first = n + columns >= len(series.panels), leftmost and column == 0
            label(
                axes, panel.title, "x (mm)" * (row == (len(series.panels) - 1) // columns), "y (mm)" * first
            )
            axes.tick_params(labelbottom=lowest, labelleft=first)
        bottom = self._page.top + (row + 1) * pitch + AXIS
        span = columns * (width + _GAP) - _GAP
        length = min(0.86 * span, 3.2)
        series.scale.draw(self._page.axes(left + (span - length) / 2, bottom, length, _BAR), "horizontal")
        return bottom + _BAR + AXIS

    def _map(self, panel: Panel, scale: Scale, left: float, top: float, width: float) -> Axes:
        axes = self._page.axes(left, top, width, width * self._frame.aspect)
        self._frame.apply(axes, width)
        panel.section.draw(axes, panel.image, scale.style, panel.injections, width)
        return axes
