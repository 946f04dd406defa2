"""One field in one slice, as a panel for a paper."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError
from ...messages import kind_of, suggestion
from ...results.region_result import RegionResult
from ...results.result import Result
from ...scan.scan import Scan
from ..colours import Directions, Scale
from ..fields import ShownField, fields_of
from ..page import PLAIN, RED, Picture
from ..slices.frame import SliceView
from ..slices.maps import Panel
from ..slices.section import Section
from .region_figure import telling_slices

_WIDTH = 3.0  # inches: with its labels and colour bar, such a map is a little wider than a journal's column


def draw_field(
    subject: Scan | Result | RegionResult,
    k: int | None,
    key: str | None,
    injection: int | None,
    limits: tuple[float, float] | None,
    cmap: str | None,
    axes: Axes | None,
    colorbar: bool,
) -> Figure:
    """The arguments are those of `Result.plot`. In the user's axes, the text keeps the user's style."""
    scan = subject if isinstance(subject, Scan) else subject.scan
    field = _chosen(subject, scan, key, injection)
    scale, frame = _scale(field, limits, cmap), SliceView(scan)
    if k is None and isinstance(subject, RegionResult):
        (k,) = telling_slices(subject, 1)
    known = field.image if field.image.ndim == 3 else field.image[..., 0]
    section = Section.middle(frame, known) if k is None else Section(frame, k)
    if axes is None:
        size = _WIDTH + 0.7 + 0.9 * colorbar, _WIDTH * frame.aspect + 0.9
        axes = Picture(size, layout="compressed", facecolor="white").add_subplot()
    elif not isinstance(axes, Axes):
        raise InputError(f"ax is {kind_of(axes)}. Give one Matplotlib Axes.")
    figure = axes.figure.figure
    box = (
        np.array(axes.bbox.size) / figure.dpi * (0.8 if colorbar else 1, 1)
    )  # Matplotlib gives a fifth to the bar.
    width = min(box[0], box[1] / frame.aspect)
    axes.set_box_aspect(frame.aspect)
    frame.apply(axes, width)
    panel = Panel.whole(field.name, section, field.image)
    shown = panel.injections if field.injection is None else [field.injection]
    section.draw(axes, field.image, scale.style, shown, width)
    picture = axes.images[-1]
    if field.doubtful is not None:
        section.veil(axes, field.doubtful)
    axes.set(xlabel=frame.labels[0], ylabel=frame.labels[1])
    if isinstance(subject, Scan) or subject.converged:
        axes.set_title(panel.title, **PLAIN)
    else:
        axes.set_title(f"{panel.title}: NOT CONVERGED", color=RED, **PLAIN)
    if colorbar and isinstance(scale, Scale):
        scale.bar(picture, ax=axes).set_label(scale.label, **PLAIN)
    return figure


def _chosen(
    subject: Scan | Result | RegionResult, scan: Scan, key: str | None, injection: int | None
) -> ShownField:
    count, keys = len(scan.injections), list[str]()
    if injection is not None and not (isinstance(injection, int | np.integer) and 0 <= injection < count):
        raise InputError(f"injection is {injection!r}. Give its index, from 0 to {count - 1}.")
    for field in fields_of(subject):
        if key in (None, field.key) and field.injection == (injection if injection else field.injection):
            return field
        keys.append(field.key)
    if key in keys:
        raise InputError(f"The field '{key}' has no image for the injection with the index {injection}.")
    raise InputError(f"There is no field {key!r} here. {suggestion(str(key), keys)}")


def _scale(field: ShownField, limits: tuple[float, float] | None, cmap: str | None) -> Scale | Directions:
    scale = field.scale
    if isinstance(scale, Directions):
        if limits is not None or cmap is not None:
            raise InputError("The fibres' colours are their directions, so they take no limits or cmap.")
        return scale
    if cmap is not None and cmap not in colormaps:
        raise InputError(f"Matplotlib has no colour map {cmap!r}. {suggestion(str(cmap), colormaps)}")
    if limits is not None:
        ends = np.asarray(limits)
        if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not -np.inf < ends[0] < ends[1] < np.inf:
            raise InputError(f"limits is {limits!r}. Give (low, high), in the unit of: {scale.label}.")
        scale = scale.between(
            float(ends[0]), float(ends[1]), field.image, ratios=field.key in ("conductivity", "eta")
        )
    return replace(scale, cmap=cmap or scale.cmap)
