"""study.png: each tissue in each subject, and in the group."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...messages import printable, with_uncertainty
from ...results.label_statistics import SPREAD, VALUE, Row
from ...results.study import Study, is_given
from ..electrode_names import with_name
from ..page import AMBER, FONT, GREY, PLAIN, RIGHT, SMALL, Page, label
from ..slices.maps import AXIS
from .value_axis import conductivity_axis

# Panels across the page and in all, and the subjects whose names fit beside one.
_COLUMNS, _MOST_TISSUES, _MOST_NAMED = 3, 24, 50
_NAMES, _GAP, _ROW, _TITLE = 1.2, 0.2, 0.15, 0.36  # inches
_BAND, _MEAN = "#cfe2f3", "#0072b2"


def draw_study(study: Study) -> Figure:
    """A panel for each tissue, with a row for each subject."""
    page, missing = Page(), [subject for subject in study.subjects if subject.error]
    page.alert([], [printable(f"{subject.name} has no result: {subject.error}") for subject in missing])
    subjects = [subject for subject in study.subjects if not subject.error]
    names, warned = [subject.name for subject in subjects], np.array([bool(one.warnings) for one in subjects])
    panels = list(zip(study.tissues.values(), study.group, strict=True))[:_MOST_TISSUES]
    if not panels:
        return page.figure()
    columns = ceil(len(panels) / ceil(len(panels) / _COLUMNS))
    pitch, height = (RIGHT - _NAMES + _GAP) / columns, _ROW * (min(len(names), _MOST_NAMED) + 1)
    named = np.arange(len(names))[:: ceil(len(names) / _MOST_NAMED)]
    for first in range(0, len(panels), columns):
        for column, (rows, group) in enumerate(panels[first : first + columns]):
            axes = page.axes(_NAMES + column * pitch, page.top + _TITLE, pitch - _GAP, height)
            _draw_tissue(axes, [rows.get(name) for name in names], warned, group)
            axes.set_yticks(named, [_short(names[n]) * (column == 0) for n in named], **PLAIN)
        page.top += _TITLE + height + AXIS
    page.key(_keys(study, warned=bool(warned.any())))
    hidden = len(study.tissues) - len(panels)
    page.write(
        f"Method “{study.method}”, {len(names)} of {len(study.subjects)} subjects. The group's spread is the "
        "standard deviation between them, which includes their errors."
        + f" {hidden} more tissues are in study.csv."
        * bool(hidden)
    )
    return page.figure()


def _short(name: str) -> str:
    """A long name without its middle, since subjects' names differ at either end."""
    name = printable(name)
    return name if len(name) <= 18 else f"{name[:8]}…{name[-9:]}"


def _draw_tissue(axes: Axes, rows: list[Row | None], warned: np.ndarray, group: Row) -> None:
    places = np.flatnonzero([row is not None for row in rows])
    known = [row for row in rows if row is not None]
    values, low, high = np.array([_interval(row) for row in known]).T
    mean, spread = float(group["mean_S_per_m"] or 0), float(group["spread_S_per_m"] or 0)
    conductivity_axis(axes, values, np.fmin(low, mean - spread), np.fmax(high, mean + spread), 4)
    left, right = axes.get_xlim()
    axes.axvspan(max(mean - spread, left), mean + spread, color=_BAND, linewidth=0, gid="spread")
    axes.axvline(mean, color=_MEAN, linewidth=1, gid="mean")
    colours = [AMBER if warned[place] else "black" for place in places]
    axes.hlines(places, low.clip(left, right), high.clip(left, right), colours, linewidth=1, gid="intervals")
    faces = np.where([is_given(row) for row in known], "white", colours)
    axes.scatter(values, places, 12, faces, edgecolors=colours, linewidths=0.7, zorder=3, gid="values")
    axes.set_ylim(len(rows) - 0.3, -0.7)
    figures = f"{mean:.4g} (given)" if group["given"] else with_uncertainty(mean, spread)
    label(axes, x="σ (S/m)")
    axes.set_title(with_name("", str(group["tissue"])), fontsize=FONT, y=1.0, pad=13, **PLAIN)
    axes.annotate(
        figures, (0.5, 1), (0, 4), axes.transAxes, "offset points", ha="center", size=SMALL, color=GREY
    )


def _interval(row: Row) -> tuple[float, float, float]:
    value, spread = float(row[VALUE] or 0), float(row.get(SPREAD) or 0)
    low, high = row.get("low_S_per_m", value - spread), row.get("high_S_per_m", value + spread)
    return value, float(low or 0), np.inf if high is None else float(high)


def _keys(study: Study, *, warned: bool) -> list[Artist]:
    bar = "95% interval" if study.method == "regions" else "mean ± spread of voxels"
    point: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linewidth": 1}
    keys: list[Artist] = [Line2D([], [], color="black", label=bar, **point)]
    if warned:
        keys.append(Line2D([], [], color=AMBER, label="with a warning", **point))
    if any(is_given(row) for subject in study.subjects for row in subject.rows):
        keys.append(
            Line2D([], [], color="black", linestyle="", markerfacecolor="white", label="given", **point)
        )
    return [*keys, Patch(facecolor=_BAND, label="group's mean ± spread")]
