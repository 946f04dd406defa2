"""The picture of `mreit regions`."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from ...messages import with_uncertainty
from ...results.region_result import RegionResult
from ...scan.tissues import tissue_of
from ..colours import CONDUCTIVITY, Scale, number
from ..electrode_names import describe_injections, leads, with_name
from ..page import GREY, LEFT, NOT_CONVERGED, PLAIN, RIGHT, SMALL, Page, label
from ..slices.frame import SliceView
from ..slices.maps import AXIS, BESIDE, TITLE, Maps, Panel, Series
from ..slices.section import Section, slices_of
from .arrangement import Camera, arrangement_keys, draw_arrangement
from .budget_figure import MOST_NAMED, draw_budget, row_name, tied_labels
from .cutaway import region_solids
from .scan_figure import describe_maps, large_offsets, measured, ripple_series

_MOST_SLICES, _MOST_MAPS = 5, 3  # rows of data that fit on a page, and maps that have room for their numbers


def draw_regions(result: RegionResult, k: int | None = None) -> Figure:
    """The regions and their conductivities, then data, model and residual. A volume's 3D view comes first."""
    scan, page, frame = result.scan, Page(), SliceView(result.scan)
    page.alert(result.warnings, [] if result.converged else [NOT_CONVERGED])
    insulators = result.image == 0
    sigma = np.where(insulators, np.nan, result.image)
    scale, maps = Scale.of_conductivity(result.conductivity), Maps(page, frame)
    sections = [Section(frame, n) for n in (telling_slices(result, _MOST_SLICES) if k is None else [k])]
    if scan.thickness is not None:
        section = next(each for each in sections if k is not None or [each.k] == telling_slices(result, 1))
        axes, height = maps.large(Panel.whole("Regions", section, sigma, insulators), scale)
        _number_regions(axes, result, section)
        _draw_values(page.axes(BESIDE, page.top + TITLE, RIGHT - BESIDE, height), result, scale)
        page.top += TITLE + height + AXIS
    else:
        solids = region_solids(result, scale, frame.shapes.surface, Camera(scan))
        draw_arrangement(page, frame.shapes, 0.15, 4.0, 3.1, solids)
        _draw_values(
            page.axes(BESIDE - LEFT / 2, page.top + TITLE, RIGHT - BESIDE + LEFT / 2, 2.8), result, scale
        )
        page.top += TITLE + 2.8 + AXIS + 0.05
        page.key(arrangement_keys(scan, filled=not solids))
        best = telling_slices(result, _MOST_MAPS)
        few = [section for section in sections if len(sections) < _MOST_SLICES or section.k in best]
        series = Series(scale, [Panel.whole("Regions", section, sigma, insulators) for section in few])
        for axes, section in zip(maps.rows(series), few, strict=True):
            _number_regions(axes, result, section)
    ties = [
        f"Labels {', '.join(map(str, tied))} share one value."
        for tied in tied_labels(result)
        if len(tied) > 1
    ]
    if scan.thickness is None and solids:
        ties.append(
            "In 3D the outermost region is clear, as is one around inclusions, and layers are cut open."
        )
    if notes := ties + ["Hatched tissue is held at 0, and insulates."] * bool(insulators.any()):
        page.write(" ".join(notes))
    draw_budget(page, result)
    if result.model_bz is not None and result.residual is not None:
        _draw_agreement(maps, result, result.model_bz, result.residual, sections)
        page.write("The model includes the stray field that was fitted with it. Grey has no value.")
    if result.ripples is not None and result.smooth_noise is not None:
        maps.rows(ripple_series(sections[len(sections) // 2], result.ripples))
        page.write(f"The model includes this smooth noise too: {result.smooth_noise.describe()}.")
    page.write(f"Misfit {result.misfit:.2f} × the noise. {describe_injections(scan)} {describe_maps(frame)}")
    return page.figure()


def telling_slices(result: RegionResult, most: int) -> list[int]:
    """Measured slices that pass through the regions, in rising order. More slices include fewer.

    Slices are taken until each region is shown at half its widest section or more. The rest are far from
    those, and still cut as much of all regions as they can.
    """
    slices = np.array(slices_of(measured(result.scan)))
    labels, mask = result.label_image[..., slices], result.scan.mask[..., slices]
    areas = np.array([((labels == label) & mask).sum(axis=(0, 1)) for label in result.labels])
    shares = areas / areas.max(axis=1, keepdims=True).clip(1)
    richness = shares[areas.any(axis=1)].prod(axis=0).clip(0.01)
    shown, distance, taken = np.zeros((len(shares), 1)), np.full(len(slices), len(slices)), []
    off_centre = abs(slices - slices.mean()) / (1 + np.ptp(slices))  # It only settles ties.
    for _ in range(min(most, len(slices))):
        new = (shares - shown).clip(0).sum(axis=0)
        merit = new if new.max() > 0.5 else distance * richness
        best = int(np.where(distance > 0, merit - 1e-3 * off_centre, -1).argmax())
        shown, distance = (
            np.maximum(shown, shares[:, [best]]),
            np.minimum(distance, abs(slices - slices[best])),
        )
        taken.append(int(slices[best]))
    return sorted(taken)


def _draw_agreement(
    maps: Maps, result: RegionResult, model: np.ndarray, residual: np.ndarray, sections: list[Section]
) -> None:
    scan, shown, name = result.scan, [section.k for section in sections], "Bz"
    data = np.array([np.where(scan.mask, injection.bz, np.nan) for injection in scan.injections])
    # The leads' field is as large as the body's, and says nothing of the tissues.
    if result.bz_without_leads is not None and leads(scan):
        data, model = result.bz_without_leads, model - (data - result.bz_without_leads)
        name = "Bz without the field of the tracked leads"
    if (offsets := large_offsets(data[..., shown])).any():
        name += ", less the data's mean"
    data, model = 1e9 * (data - offsets), 1e9 * (model - offsets)
    field = Scale.signed(f"{name} (nT)", data[..., shown])
    error = Scale.signed("(data − model) / noise", residual[..., shown])
    abreast = 1 if len(sections) == 1 else 2
    for first in range(0, len(data), abreast):
        group = range(len(data))[first : first + abreast]
        pairs = [
            Panel(f"{title} {j + 1}", section, images[j], [j])
            for section in sections
            for j in group
            for title, images in (("Data", data), ("Model", model))
        ]
        rest = [Panel(f"Residual {j + 1}", section, residual[j], [j]) for section in sections for j in group]
        maps.table(Series(field, pairs), Series(error, rest), rows=len(sections))


def _number_regions(axes: Axes, result: RegionResult, section: Section) -> None:
    if len(result.labels) > MOST_NAMED:
        return
    grid, k, taken = result.scan.grid, section.k, np.zeros(result.scan.grid.shape[:2], dtype=bool)
    disc = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    places = section.frame.project(grid.slice(k).centres()[:, :, 0])
    for region in result.labels:
        if (pixels := (result.label_image[..., k] == region) & result.scan.mask[..., k]).any():
            # A ring's centroid is not in it, but its deepest point is.
            depth = ndimage.distance_transform_edt(np.pad(pixels, 1), sampling=grid.spacing[:2])[1:-1, 1:-1]
            place = places.reshape(-1, 2)[np.where(taken, 1e-3 * depth, depth).argmax()]
            taken |= np.linalg.norm(places - place, axis=-1) < 0.08 * np.ptp(axes.get_xlim())
            axes.text(place[0], place[1], str(region), size=SMALL, ha="center", va="center", bbox=disc)


def _draw_values(axes: Axes, result: RegionResult, scale: Scale) -> None:
    tissues = tied_labels(result)
    first = [result.labels.index(labels[0]) for labels in tissues]
    values, bars, rows = result.conductivity[first], result.error_bars[first], np.arange(len(tissues))
    conducts = values > 0
    # One undetermined region must not shrink the bars of the others to nothing, so its own leaves the plot.
    if scale.logarithmic:
        left, right = values[conducts].min() / 3, values.max() * 3
        axes.set_xscale("log")
        axes.minorticks_off()
        ticks = Scale("", "", left, right, logarithmic=True).ticks
        axes.set_xticks(ticks, [number(tick) for tick in ticks])
    else:
        left, right = 0, 1.08 * np.max(values + np.fmin(bars, values.max()))
    reach = np.fmin(bars, 2 * right)
    starts = np.maximum(values - reach, left / 2)
    axes.hlines(
        rows[conducts], starts[conducts], (values + reach)[conducts], "black", linewidth=1, gid="bars"
    )
    colours = colormaps[scale.cmap](scale.norm(values[conducts]))
    axes.scatter(values[conducts], rows[conducts], 22, colours, edgecolors="black", linewidths=0.5, zorder=3)
    names = [tissue_of(labels[0], result.scan.tissues).name for labels in tissues]
    few = len(rows) <= MOST_NAMED // 2
    for row, name, value, bar in zip(rows, names, values, bars, strict=True):
        text = with_uncertainty(value, bar) + ("" if bar else " (given)" if value else " (insulates)")
        style: dict[str, Any] = {"size": SMALL, "textcoords": "offset points", **PLAIN}
        style["xycoords"] = axes.get_yaxis_transform()
        if few:
            axes.annotate(text, (0.03, row), xytext=(0, 6), **style)
        if name and len(rows) <= MOST_NAMED:
            axes.annotate(
                with_name("", name), (0.97, row), xytext=(0, 6 if few else 1), ha="right", color=GREY, **style
            )
    named = slice(None, None, 1 + (len(rows) - 1) // MOST_NAMED)
    axes.set_yticks(rows[named], [row_name(labels) for labels in tissues[named]])
    axes.grid(axis="y", color="#dddddd", linewidth=0.5)
    axes.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.8), axisbelow=True)
    spread = "deviation" if result.uncertainty is None else "uncertainty"
    label(axes, f"σ ± one standard {spread}", CONDUCTIVITY, "label")
