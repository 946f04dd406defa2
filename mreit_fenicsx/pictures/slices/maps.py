"""Maps of a scan on a page: one large one, or rows of small ones that share colour bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..colours import Directions, Scale
from ..page import LEFT, RIGHT, Page, label
from .frame import SliceView
from .section import Section

TITLE, AXIS = 0.22, 0.34  # inches above and below a map
BESIDE = 4.95  # where the room to the right of a large map begins
# Inches between maps and across a colour bar, the maps in a row, and the inches of the widest.
_GAP, _BAR, _COLUMNS, _LARGEST = 0.1, 0.08, 4, 2.3


class Panel(NamedTuple):
    """A section through `image`, with the electrodes of `injections`, and a veil over what is `doubtful`."""

    title: str
    section: Section
    image: np.ndarray
    injections: Sequence[int]
    doubtful: np.ndarray | None = None

    @classmethod
    def whole(
        cls, name: str, section: Section, image: np.ndarray, doubtful: np.ndarray | None = None
    ) -> "Panel":
        """A panel with all electrodes, and the slice's place in its title."""
        title = ", ".join(filter(None, [name, section.place]))
        return cls(title, section, image, range(len(section.scan.injections)), doubtful)


@dataclass(frozen=True)
class Series:
    """Panels on one colour scale."""

    scale: Scale | Directions
    panels: list[Panel]

    @classmethod
    def by_injection(
        cls, scale: Scale, section: Section, images: np.ndarray, titles: Sequence[str]
    ) -> "Series":
        return cls(scale, [Panel(title, section, images[j], [j]) for j, title in enumerate(titles)])


class Maps:
    def __init__(self, page: Page, frame: SliceView) -> None:
        self._page, self._frame = page, frame

    def large(self, panel: Panel, scale: Scale | Directions, *, bar: bool = True) -> tuple[Axes, float]:
        """Fill the left of the page, and give the map with its height. The caller moves the page on."""
        width = min(3.3, 3.6 / self._frame.aspect)
        height, top = width * self._frame.aspect, self._page.top + TITLE
        axes = self._map(panel, scale, LEFT, top, width)
        label(axes, panel.title, *self._frame.labels)
        if bar:
            scale.draw(self._page.axes(LEFT + width + _GAP, top, 1.4 * _BAR, height), "vertical")
        return axes, height

    def rows(self, *series: Series, largest: float = _LARGEST) -> list[Axes]:
        """Add series of equal length: side by side while they fit, and otherwise one below the other."""
        count = len(series[0].panels)
        columns = ceil(count / ceil(count / _COLUMNS))
        abreast = min(len(series), _COLUMNS // columns)
        return [
            axes
            for first in range(0, len(series), abreast)
            for axes in self._abreast(series[first : first + abreast], [columns] * abreast, largest)
        ]

    def table(self, *series: Series, rows: int) -> None:
        """Add series side by side, with a row for each slice. Only the first row has titles."""
        self._abreast(series, [len(one.panels) // rows for one in series], _LARGEST, table=True)

    def _abreast(
        self, series: Sequence[Series], columns: list[int], largest: float, *, table: bool = False
    ) -> list[Axes]:
        """Draw each series in its number of columns, above its colour bar."""
        page, (x, y), maps = self._page, self._frame.labels, []
        pitch = min((RIGHT - LEFT + _GAP) / sum(columns), largest + _GAP)
        width, left = pitch - _GAP, (LEFT + RIGHT + _GAP - sum(columns) * pitch) / 2
        height = width * self._frame.aspect
        drop = height + (_GAP if table else TITLE)
        rows = ceil(len(series[0].panels) / columns[0])
        bottom = page.top + TITLE + (rows - 1) * drop + height + AXIS
        for one, count in zip(series, columns, strict=False):
            for n, panel in enumerate(one.panels):
                row, column = divmod(n, count)
                first = one is series[0] and column == 0
                axes = self._map(
                    panel, one.scale, left + column * pitch, page.top + TITLE + row * drop, width
                )
                side = f"{panel.section.place}\n{y}".strip() if table else y
                label(axes, "" if table and row else panel.title, x * (row == rows - 1), side * first)
                axes.tick_params(labelbottom=n + count >= len(one.panels), labelleft=first)
                maps.append(axes)
            span = count * pitch - _GAP
            length = min(0.86 * span, 3.2)
            one.scale.draw(page.axes(left + (span - length) / 2, bottom, length, _BAR), "horizontal")
            left += count * pitch
        page.top = bottom + _BAR + AXIS
        return maps

    def _map(self, panel: Panel, scale: Scale | Directions, left: float, top: float, width: float) -> Axes:
        axes = self._page.axes(left, top, width, width * self._frame.aspect)
        self._frame.apply(axes, width)
        panel.section.draw(axes, panel.image, scale.style, panel.injections, width)
        if panel.doubtful is not None:
            panel.section.veil(axes, panel.doubtful)
        return axes
