"""The picture of `mreit plan`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...results.plan import NO_CLAIM, WEAK_CROSSING, Plan
from ...scan.tissues import called
from ..colours import Scale, number
from ..electrode_names import describe_injections
from ..page import LEFT, RIGHT, SMALL, Page, label
from ..slices.frame import SliceView
from ..slices.maps import AXIS, TITLE, Maps, Panel, Series
from ..slices.section import VEIL, Section
from .budget_figure import draw_budget
from .scan_figure import describe_section, titles

_GAINS = (0.25, 0.5, 1, 2, 4, 8)  # factors on the current, from a quarter of the planned one up
_MOST_CURVES = 10  # The colours repeat after so many.


def draw_plan(plan: Plan) -> Figure:
    """The uncertainties against the current and what they are made of, then Bz and the currents' crossing."""
    scan, page = plan.regions.scan, Page()
    page.alert(plan.warnings)
    if plan.regions.error_bars.any():
        _draw_curves(page.axes(LEFT, page.top + TITLE, RIGHT - LEFT - 1.6, 2.2), plan)
        page.top += TITLE + 2.2 + AXIS + 0.15
        page.write(
            "Dashed lines are the floors that geometry, leads and priors set, however small the noise."
        )
        draw_budget(page, plan.regions)
    frame = SliceView(scan)
    section, maps = Section.middle(frame, plan.bz.sum(axis=0)), Maps(page, frame)
    bz = 1e9 * (plan.bz - np.nanmean(plan.bz, axis=(1, 2, 3), keepdims=True))
    scale = Scale.signed("Expected Bz of the body, less its mean (nT)", bz[..., section.k])
    angles = Panel(
        "Crossing of the currents", section, plan.crossing, range(len(bz)), plan.crossing < WEAK_CROSSING
    )
    series = (
        Series.by_injection(scale, section, bz, titles("Bz", scan)),
        Series(Scale("Angle (°)", "viridis", 0, 90), [angles]),
    )
    if len(bz) < 4:
        maps.table(*series, rows=1)
    else:
        for each in series:
            maps.rows(each)
    page.key([Patch(label=f"under {WEAK_CROSSING:g}°: too weak for an image", **VEIL)])
    page.write(f"The peak current density is {plan.peak_current_density:.2g} A/m². {NO_CLAIM}")
    page.write(f"{describe_injections(scan)} {describe_section(section)}")
    return page.figure()


def _draw_curves(axes: Axes, plan: Plan) -> None:
    regions, gains = plan.regions, np.geomspace(_GAINS[0], _GAINS[-1], 50)
    curves, floors = 100 * plan.relative_uncertainty(gains), 100 * plan.relative_uncertainty(np.inf)
    for q in np.flatnonzero(regions.error_bars)[:_MOST_CURVES]:
        name = called(regions.labels[q], regions.scan.tissues).replace("$", r"\$")
        (line,) = axes.loglog(gains, curves[:, q], linewidth=1.2, label=name)
        axes.axhline(floors[q], color=line.get_color(), linewidth=0.7, linestyle="--")
    axes.axvline(1, color="black", linewidth=0.5)
    current = 1e3 * regions.scan.injections[0].current
    axes.minorticks_off()
    axes.set_xticks(_GAINS, [f"{number(gain * current)} mA\nor {gain**2:.3g} ×" for gain in _GAINS])
    ticks = Scale("", "", *axes.get_ylim(), logarithmic=True).ticks
    axes.set_yticks(ticks, [number(tick) for tick in ticks])
    axes.set_xlim(_GAINS[0], _GAINS[-1])
    axes.legend(
        title="label",
        loc="center left",
        bbox_to_anchor=(1.01, 0.5),
        frameon=False,
        fontsize=SMALL,
        title_fontsize=SMALL,
    )
    label(
        axes,
        "Foreseen uncertainties",
        "the current, or else the scan's length",
        "relative standard uncertainty (%)",
    )
