"""The images of a case on a grid in mm, with the body's outline. They need no valid scan."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...messages import millimetres, printable
from ...results.case_overview import Mark, Overview
from ...scan.body import Volume
from ..colours import Scale, injection_colour, number
from ..electrode_names import with_name
from ..page import FONT, HALO, LEFT, PLAIN, RIGHT, Page, label, round_ticks
from ..slices.maps import AXIS, TITLE

# Pixels across a map, the inches between maps and of the widest, and the maps that fit on a page.
_SAMPLES, _GAP, _LARGEST, _MOST_FIELDS = 400, 0.5, 3.4, 12
_OUTLINE, GRID = "#00c853", "#56b4e9"


class _View(NamedTuple):
    """The plane through `point` with this `normal`, seen along the world axis that is nearest to that."""

    point: np.ndarray
    normal: np.ndarray

    @property
    def depth(self) -> int:
        return int(np.argmax(np.abs(self.normal) * (1, 1, 1.001)))

    @property
    def shown(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.depth]

    def faces(self, position: tuple[float, ...]) -> bool:
        """Whether a point lies beside the view's own, and not in front of it or behind."""
        offset = np.abs(np.array((*position, self.point[2])[:3]) - self.point)
        return bool(offset[self.depth] <= 1.5 * offset[self.shown].max())

    @property
    def place(self) -> str:
        tilted = "tilted about " * bool(abs(self.normal[self.depth]) < 0.9999)
        return f"{tilted}{'xyz'[self.depth]} = {number(round(1e3 * self.point[self.depth], 1))} mm"


def draw_overview(overview: Overview, fault: str) -> Figure:
    """The picture of a case that is refused: the body, and what each injection measured."""
    page = Page()
    page.alert(overview.notes, [f"Refused: {printable(fault)}"])
    views = Views(page, overview)
    views.body()
    views.injections()
    return page.figure()


def short_name(name: str, length: int = 34) -> str:
    """A path's end says the most."""
    name = printable(name)
    return name if len(name) <= length else "…" + name[1 - length :]


class Views:
    """Square views, all of one cube in the world that holds the images, the body and the electrodes."""

    def __init__(self, page: Page, overview: Overview) -> None:
        self._page, self._overview = page, overview
        grid, body = overview.grid, overview.body
        grids = [grid] + ([body.grid] if body else [])
        corners = np.vstack([g.corners for g in grids])
        middle = corners.mean(axis=0)
        points = np.vstack([corners, *((*mark.position, middle[2])[:3] for mark in overview.marks)])
        # An electrode in another unit would leave nothing else to see.
        points = points[np.abs(points - middle).max(axis=1) <= 2 * np.ptp(corners, axis=0).max()]
        self._centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self._half = 0.54 * np.ptp(points, axis=0).max()
        self._volume = max(g.shape[2] for g in grids) > 1

    def body(self) -> None:
        """The MR magnitude, or else the body: in the middle slice, or in three orthogonal views."""
        magnitude, body = self._overview.magnitude, self._overview.body
        image, name = (magnitude, "MR magnitude") if magnitude else (body, "Body")
        views = [self._slice(magnitude)]
        if self._volume:
            centre = self._centre
            if body and body.values.any():
                centre = body.grid.to_world(np.argwhere(body.values).mean(axis=0))
            centre = centre - views[0].normal * ((centre - views[0].point) @ views[0].normal)
            views = [_View(centre, views[0].normal)]
            views += [_View(centre, np.eye(3)[axis]) for axis in reversed(views[0].shown)]
        panels, width = self._row(len(views), len(views))
        bright = image.values[image.values > 0] if image else np.ones(0)
        top = 1.15 * np.quantile(bright.astype(float), 0.995) if bright.size else 1.0
        for axes, view in zip(panels, views, strict=True):
            if image:
                self._show(axes, view, self._sampled(image, view), cmap="gray", vmin=0, vmax=top)
            marks = [mark for mark in self._overview.marks if view is views[0] or view.faces(mark.position)]
            self._finish(axes, view, f"{name}, {view.place}", marks, width)
        self._page.key(self._keys())

    def injections(self) -> None:
        """Draw each injection's image under the name of its file, with its own electrodes."""
        fields = self._overview.fields[:_MOST_FIELDS]
        columns = 2 if len(fields) in (1, 2, 4) else 3
        for first in range(0, len(fields), columns):
            top = self._page.top
            panels, width = self._row(len(fields[first : first + columns]), columns)
            for j, axes in enumerate(panels, first):
                (name, image, quantity), view = fields[j], self._slice(fields[j].image)
                if image:
                    values, body = self._sampled(image, view), self._overview.body
                    inside = self._sampled(body, view) > 0 if body else np.isfinite(values)
                    known = values[inside & np.isfinite(values)]
                    values, known = (v - np.median(known) if known.size else v for v in (values, known))
                    scale = Scale.signed(f"{quantity}, less its median", known)
                    self._show(axes, view, values, cmap=scale.cmap, norm=scale.norm)
                    left = LEFT + (j - first) * (width + _GAP) + 0.1 * width
                    scale.draw(
                        self._page.axes(left, top + TITLE + width + AXIS, 0.8 * width, 0.08), "horizontal"
                    )
                else:
                    axes.text(0.5, 0.5, "Bz cannot be read", size=FONT, ha="center", transform=axes.transAxes)
                marks = [mark for mark in self._overview.marks if mark.injection == j]
                self._finish(
                    axes, view, f"Injection {j + 1}: {short_name(name, int(9 * width))}", marks, width
                )
            self._page.top += 0.08 + AXIS
        seen = [mark for mark in self._overview.marks if mark.seen]
        if seen:
            places = (f"{m.injection + 1}{m.role} at {millimetres(np.round(m.position, 4))}" for m in seen)
            self._page.write(f"Bz shows {', '.join(places)}.")

    def _row(self, count: int, columns: int) -> tuple[list[Axes], float]:
        page, width = self._page, min((RIGHT - LEFT + _GAP) / columns - _GAP, _LARGEST)
        left = LEFT if columns > 1 else (LEFT + RIGHT - width) / 2
        panels = [page.axes(left + n * (width + _GAP), page.top + TITLE, width, width) for n in range(count)]
        page.top += TITLE + width + AXIS
        return panels, width

    def _slice(self, image: Volume | None) -> _View:
        """The middle one of the slices that have data."""
        grid = image.grid if image else self._overview.grid
        slices = np.flatnonzero(np.nan_to_num(image.values).any(axis=(0, 1))).tolist() if image else []
        k = slices[len(slices) // 2] if slices else grid.shape[2] // 2
        return _View(grid.to_world(np.append((np.array(grid.shape[:2]) - 1) / 2, k)), grid.axes[:, 2])

    def _sampled(self, image: Volume, view: _View) -> np.ndarray:
        """The image on a map's pixels, with rows upwards and NaN beyond the image."""
        steps = self._half * (2 * np.arange(_SAMPLES) + 1 - _SAMPLES) / _SAMPLES
        points = np.tile(self._centre, (_SAMPLES, _SAMPLES, 1))
        points[..., view.shown] += np.stack(np.meshgrid(steps, steps), axis=-1)
        points[..., view.depth] -= (points - view.point) @ view.normal / view.normal[view.depth]
        covered = Volume(np.broadcast_to(True, image.grid.shape), image.grid).at(points)
        return np.where(covered, image.at(points), np.nan)

    def _extent(self, view: _View) -> tuple[float, float, float, float]:
        (x, y), half = 1e3 * self._centre[view.shown], 1e3 * self._half
        return x - half, x + half, y - half, y + half

    def _show(self, axes: Axes, view: _View, values: np.ndarray, **style: Any) -> None:
        extent = self._extent(view)
        axes.imshow(values, origin="lower", extent=extent, aspect="auto", interpolation="none", **style)

    def _finish(self, axes: Axes, view: _View, title: str, marks: Sequence[Mark], width: float) -> None:
        left, right, bottom, top = extent = self._extent(view)
        if self._overview.body and (inside := np.abs(self._sampled(self._overview.body, view)) > 0).any():
            axes.contour(inside, [0.5], origin="lower", extent=extent, colors=_OUTLINE, linewidths=0.7)
        together: dict[tuple[bool, str], list[Mark]] = {}  # An electrode may serve several injections.
        for mark in marks:
            if max(view.shown) < len(mark.position):
                together.setdefault((mark.seen, millimetres(np.take(mark.position, view.shown))), []).append(
                    mark
                )
        for same in together.values():
            _mark(axes, same, 1e3 * np.take(same[0].position, view.shown))
        ticks = 12 if width > 2.5 else 8
        axes.set(xticks=round_ticks(left, right, ticks), yticks=round_ticks(bottom, top, ticks))
        axes.set(xlim=(left, right), ylim=(bottom, top))
        axes.grid(color=GRID, linewidth=0.3, alpha=0.7)
        label(axes, title, *(f"{'xyz'[axis]} (mm)" for axis in view.shown))

    def _keys(self) -> list[Line2D]:
        keys = [Line2D([], [], color=_OUTLINE, label="the body's outline")] if self._overview.body else []
        for seen, text in ((False, "electrode as stated"), (True, "electrode found from the data")):
            if any(mark.seen == seen for mark in self._overview.marks):
                keys.append(Line2D([], [], color="black", label=text, **_marker(seen)))
        return keys or [Line2D([], [], linestyle="", label="The body's outline is not known.")]


def _marker(seen: bool) -> dict[str, Any]:
    return {"marker": "x" if seen else "o", "markersize": 6, "markerfacecolor": "none", "linestyle": ""}


def _mark(axes: Axes, marks: list[Mark], place: np.ndarray) -> None:
    """The names of a stated and a found one lie on opposite sides, since the two may coincide."""
    mark = marks[0]
    ink: dict[str, Any] = {"color": injection_colour(mark.injection), "path_effects": HALO}
    name = " ".join(dict.fromkeys(f"{each.injection + 1}{each.role}" for each in marks))
    axes.plot(*place, gid=f"{name} {'found' if mark.seen else 'stated'}", **_marker(mark.seen), **ink)
    shift = (0, -12 if mark.seen else 6)
    font: dict[str, Any] = {"ha": "center", "size": FONT, "weight": "bold", **ink, **PLAIN}
    axes.annotate(
        with_name(name, mark.name if len({each.name for each in marks}) == 1 else None),
        tuple(place),
        shift,
        textcoords="offset points",
        **font,
    )
