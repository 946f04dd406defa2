"""The picture of `mreit regions`."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from ..results.region_result import RegionResult
from .colours import CONDUCTIVITY, Scale
from .electrodes import describe_injections
from .maps import AXIS, BESIDE, TITLE, Maps, Panel
from .page import NOT_CONVERGED, RIGHT, SMALL, Page, label
from .section import Section

_MOST_NAMED = 24


def draw_regions(result: RegionResult) -> Figure:
    """The regions coloured by their conductivity, and the values with one standard deviation."""
    scan, page = result.scan, Page()
    page.alert(result.warnings, [] if result.converged else [NOT_CONVERGED])
    sigma = np.full(scan.grid.shape, np.nan)
    for number, value in zip(result.labels, result.conductivity, strict=True):
        sigma[result.label_image == number] = value
    scale, section = Scale.of(CONDUCTIVITY, result.conductivity), Section.middle(scan, sigma)
    axes, height = Maps(page, scan).large(Panel.whole("Regions", section, sigma), scale)
    if len(result.labels) <= _MOST_NAMED:
        _number_regions(axes, result, section.k)
    _draw_values(page.axes(BESIDE, page.top + TITLE, RIGHT - BESIDE, height), result, scale)
    page.top += TITLE + height + AXIS
    page.write(f"Misfit {result.misfit:.2f} × the noise. {describe_injections(scan)}")
    return page.figure()


def _number_regions(axes: Axes, result: RegionResult, k: int) -> None:
    grid = result.scan.grid
    disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    for number in result.labels:
        if (region := (result.label_image == number)[..., k] & result.scan.mask[..., k]).any():
            # A ring's centroid is not in it, but its deepest point is.
            depth = ndimage.distance_transform_edt(np.pad(region, 1), sampling=grid.spacing[:2])[1:-1, 1:-1]
            x, y, _ = 1e3 * grid.to_world(np.array([*np.unravel_index(depth.argmax(), depth.shape), k]))
            axes.text(x, y, str(number), size=SMALL, ha="center", va="center", bbox=disc)


def _draw_values(axes: Axes, result: RegionResult, scale: Scale) -> None:
    values, std, rows = result.conductivity, result.std, np.arange(len(result.labels))
    colours = colormaps[scale.cmap]((values - scale.low) / (scale.high - scale.low))
    bounded = np.where(np.isfinite(std), std, np.nan)
    axes.barh(rows, values, 0.4, xerr=bounded, color=colours, error_kw={"linewidth": 0.8, "capsize": 2})
    if len(rows) <= _MOST_NAMED // 2:
        for row, number in zip(rows, result.labels, strict=True):
            spread = "(given)" if number == result.reference else f"± {std[row]:.2g}"
            place = axes.get_yaxis_transform()
            axes.text(
                0.02, row - 0.23, f"{values[row]:.4g} {spread}", size=SMALL, va="bottom", transform=place
            )
    named = slice(None, None, 1 + (len(rows) - 1) // _MOST_NAMED)
    axes.set_yticks(rows[named], [str(number) for number in result.labels[named]])
    # One undetermined region must not shrink the bars of the others to nothing.
    axes.set_xlim(0, 1.05 * np.max(values + np.fmin(std, values.max())))
    axes.set_ylim(len(rows) - 0.5, -0.8)
    label(axes, "σ ± one standard deviation", CONDUCTIVITY, "label")
