"""comparison.png: a result beside the truth, and each label's mean and spread."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D

from ...results.comparison import Comparison
from ...results.label_statistics import SPREAD, VALUE, row_title
from ...scan.grid import Grid
from ..colours import CONDUCTIVITY, Scale, number
from ..electrode_names import with_name
from ..page import LEFT, PLAIN, RED, RIGHT, SMALL, Page, label, round_ticks
from ..slices.maps import AXIS, TITLE
from ..slices.section import slices_of
from .value_axis import conductivity_axis

_MOST_SLICES, _MOST_LABELS = 3, 40  # rows that fit on a page; `regions` fits at most 40 labels
_GAP, _BAR, _LARGEST, _ROW, _NAMES = 0.1, 0.08, 2.6, 0.2, 1.3  # inches


def draw_comparison(comparison: Comparison) -> Figure:
    page = Page()
    page.alert(comparison.warnings)
    if comparison.truth is not None:
        page.write(f"Relative L² error: {comparison.describe_error()}.", colour="black", bold=True)
    _draw_maps(page, comparison)
    _draw_labels(page, comparison)
    return page.figure()


def _draw_maps(page: Page, comparison: Comparison) -> None:
    """A row for each slice. With no truth there is one map of each, and they stand side by side."""
    sigma, truth, grid = comparison.conductivity, comparison.truth, comparison.grid
    slices = slices_of(np.where(comparison.compared, sigma, np.nan), _MOST_SLICES + 2)
    slices = slices[1:-1] if len(slices) > _MOST_SLICES + 1 else slices[-_MOST_SLICES:]
    shown = (sigma if truth is None else np.stack([sigma, truth]))[..., slices]
    scale = Scale.of_conductivity(shown, outliers=0.002)
    if truth is None:
        rows = [[("Result", sigma, scale, k) for k in slices]]
        bars = [(scale, 0, len(slices))]
    else:
        difference = 100 * (sigma / truth - 1)
        signed = Scale.signed("result / truth − 1 (%)", difference[..., slices], outliers=0.01)
        images = ("Result", sigma, scale), ("Truth", truth, scale), ("Difference", difference, signed)
        rows = [[(name, image, colours, k) for name, image, colours in images] for k in slices]
        bars = [(scale, 0, 2), (signed, 2, 1)]
    view = _View(
        comparison.magnet.outward_grid(grid), np.isfinite(shown).reshape(-1, *shown.shape[-3:]), slices
    )
    pitch = min((RIGHT - LEFT + _GAP) / len(rows[0]), _LARGEST)
    width, left = pitch - _GAP, (LEFT + RIGHT + _GAP - len(rows[0]) * pitch) / 2
    for row in rows:
        for column, (name, image, colours, k) in enumerate(row):
            axes = page.axes(left + column * pitch, page.top + TITLE, width, width * view.aspect)
            view.show(axes, image, k, colours, comparison.labels)
            x, y = view.names
            label(axes, name + view.place(k), x * (row is rows[-1]), y * (column == 0))
            axes.tick_params(labelleft=column == 0, labelbottom=row is rows[-1])
        page.top += TITLE + width * view.aspect
    page.top += AXIS
    for colours, first, count in bars:
        span = count * pitch - _GAP
        colours.draw(page.axes(left + first * pitch + 0.07 * span, page.top, 0.86 * span, _BAR), "horizontal")
    page.top += _BAR + AXIS


class _View:
    """The slices of a grid in the files' frame, seen along the world axis that is nearest to their normal."""

    def __init__(self, grid: Grid, known: np.ndarray, slices: list[int]) -> None:
        self._grid, self._depth = grid, int(np.argmax(abs(grid.axes[:, 2]) * (1, 1, 1.001)))
        self._shown = [axis for axis in range(3) if axis != self._depth]
        self.names = [f"{'xyz'[axis]} (mm)" for axis in self._shown]
        index = np.argwhere(known.any(axis=0))
        index[:, 2] = np.take(slices, index[:, 2])
        points = 1e3 * grid.to_world(index)[:, self._shown]
        size = 1.05 * np.ptp(points, axis=0) + 2e3 * grid.spacing[:2].max()
        self.aspect = float(np.clip(size[1] / size[0], 0.6, 1.25))
        half = max(size[0], size[1] / self.aspect) * np.array([1, self.aspect]) / 2
        self._limits = (points.min(axis=0) + points.max(axis=0)) / 2 + np.outer([-1, 1], half)

    def place(self, k: int) -> str:
        if self._grid.shape[2] == 1:
            return ""
        centre = self._grid.slice(k).corners.mean(axis=0)
        return f", {'xyz'[self._depth]} = {number(round(1e3 * centre[self._depth], 1))} mm"

    def show(self, axes: Axes, image: np.ndarray, k: int, scale: Scale, labels: np.ndarray | None) -> None:
        steps = 1e3 * self._grid.slice(k).affine[self._shown][:, [0, 1, 3]]
        pixels = Affine2D(np.vstack([steps, (0, 0, 1)])) + axes.transData
        axes.imshow(image[..., k].T, transform=pixels, aspect="auto", **scale.style)
        if labels is not None:
            axes.plot(*_borders(labels[..., k]), transform=pixels, color="black", linewidth=0.3, alpha=0.6)
        for axis, (low, high) in zip((axes.xaxis, axes.yaxis), self._limits.T, strict=True):
            axis.set_ticks(round_ticks(0.95 * low + 0.05 * high, 0.05 * low + 0.95 * high, 5))
        axes.set(xlim=self._limits[:, 0], ylim=self._limits[:, 1])


def _borders(labels: np.ndarray) -> np.ndarray:
    """The edges between pixels of two labels, as a line (2, n) that is broken by NaN."""
    steps = np.eye(2) / 2
    lines = [
        (np.argwhere(np.diff(labels, axis=axis)) + steps[axis])[:, None]
        + np.outer([-1, 1, np.nan], steps[1 - axis])
        for axis in (0, 1)
    ]
    return np.concatenate(lines).reshape(-1, 2).T


def _draw_labels(page: Page, comparison: Comparison) -> None:
    rows = comparison.rows[:_MOST_LABELS]
    means, spreads = (np.array([row[name] for row in rows], float) for name in (VALUE, SPREAD))
    places, height = np.arange(len(rows)), _ROW * (len(rows) + 1)
    axes = page.axes(_NAMES, page.top + TITLE, RIGHT - _NAMES - LEFT, height)
    axes.errorbar(means, places, xerr=spreads, fmt="o", color="black", markersize=3, linewidth=1, gid="means")
    keys = [Line2D([], [], color="black", marker="o", markersize=3, linewidth=1, label="mean ± spread")]
    true = means
    if comparison.truth is not None:
        true = np.array([row["truth_S_per_m"] for row in rows], float)
        keys += axes.plot(true, places, "|", color=RED, markersize=10, label="the truth's mean", gid="truth")
        for place, row in enumerate(rows):
            text = f"{row['relative_bias']:+.1%}".replace("-", "−")
            axes.text(1.01, place, text, transform=axes.get_yaxis_transform(), size=SMALL, va="center")
    lows, highs = np.fmin(means - spreads, true), np.fmax(means + spreads, true)
    conductivity_axis(axes, np.append(means, true), lows, highs, 9)
    axes.set_yticks(places, [with_name("", row_title(row)) for row in rows], **PLAIN)
    axes.grid(axis="y", color="#dddddd", linewidth=0.5)
    axes.set(ylim=(len(rows) - 0.3, -0.7), axisbelow=True)
    label(axes, "" if comparison.labels is None else "By label", CONDUCTIVITY)
    page.top += TITLE + height + AXIS
    page.key(keys)
    hidden = len(comparison.rows) - len(rows)
    more = f" {hidden} more labels are in comparison.csv." * bool(hidden)
    page.write(
        f"The spread is the standard deviation over the voxels, and no uncertainty of their mean.{more}"
    )
