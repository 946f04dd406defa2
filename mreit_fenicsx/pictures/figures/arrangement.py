"""The experiment in space: the body, its slices, the pads and the leads.

It is a parallel projection, painted from back to front, so it needs no OpenGL.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Polygon
from matplotlib.path import Path

from ...scan.electrode import MeshElectrode, Needle
from ...scan.scan import Scan
from ..colours import injection_colour
from ..electrode_names import leads, terminals
from ..page import FONT, GREY, HALO, PLAIN, SMALL, Page, label, round_ticks
from ..slices.cuts import Shapes, joined, region_outline
from ..slices.maps import TITLE
from ..slices.section import slices_of
from ..surface import normals
from .scan_figure import measured

_MOST_SLICES = 5  # more would hide each other
_SKIN = "#6f87a0"
_SLICE: dict[str, Any] = {"facecolor": (1, 1, 1, 0.55), "edgecolor": "#333333", "linewidth": 0.5}
_KNOWN: dict[str, Any] = {"facecolor": (0.17, 0.62, 0.55, 0.6), "linewidth": 0}
_BEHIND, _INSIDE, _SURFACE, _SOLIDS, _BEFORE, _TEXT = range(1, 7)  # the order of painting


class Camera:
    """A view of the front of the body from a little above, and never along the slices."""

    def __init__(self, scan: Scan) -> None:
        azimuths, elevation = np.radians([58, 122, 32, 148]), np.radians(20)
        ways = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.full(4, np.tan(elevation))])
        ways *= np.cos(elevation)
        self.towards = ways[np.minimum(abs(ways @ scan.grid.axes[:, 2]), 0.3).argmax()]
        right = np.cross((0, 0, 1), self.towards) / np.cos(elevation)
        self.screen = np.column_stack([right, np.cross(self.towards, right)])

    def project(self, points: np.ndarray) -> np.ndarray:
        """The places (..., 2) in the picture, in mm, of world positions."""
        return 1e3 * points @ self.screen


class Solids(NamedTuple):
    """An RGBA `image` of what lies in the body, and its `extent` (left, right, bottom, top) in mm."""

    image: np.ndarray
    extent: tuple[float, ...]


def draw_arrangement(
    page: Page, shapes: Shapes, left: float, width: float, height: float, solids: Solids | None = None
) -> Axes:
    """Add the view of a volume, in a box of these inches. The caller moves the page on.

    With `solids`, the slices are only outlined, lest they hide those.
    """
    scan, camera = shapes.scan, Camera(shapes.scan)
    axes = page.axes(left, page.top + TITLE, width, height)
    axes.set_axis_off()
    label(axes, f"{'Regions' if solids else 'Body'}, slices and electrodes")
    low, high = shapes.surface.min(axis=(0, 1)), shapes.surface.max(axis=(0, 1))
    centre, size = (low + high) / 2, (high - low).max()

    facing = normals(shapes.surface) @ camera.towards
    # Like glass, the surface is the more opaque the more it is seen edge on.
    opacity = 0.1 + 0.6 * (1 - facing[facing > 0]) ** 2
    skin = np.column_stack([np.tile(to_rgb(_SKIN), (len(opacity), 1)), opacity])
    triangles: Any = camera.project(shapes.surface[facing > 0])
    body = PolyCollection(
        triangles, facecolors=skin, linewidths=0, rasterized=True, zorder=_SURFACE, gid="body"
    )
    axes.add_collection(body, autolim=False)
    if solids:
        style: dict[str, Any] = {
            "extent": solids.extent,
            "origin": "lower",
            "aspect": "auto",
            "gid": "regions",
        }
        axes.imshow(solids.image, zorder=_SOLIDS, interpolation="bilinear", **style)
    _draw_slices(axes, shapes, camera, filled=not solids)
    _draw_pads(axes, shapes, camera, centre)
    near = [shapes.surface[:, 0]]
    for j, role, path in leads(scan):
        points = resampled(path)
        near.append(points[np.linalg.norm(points - centre, axis=1) < 0.85 * size])
        before = np.where((points - centre) @ camera.towards > 0, 1, np.nan)[:, None]
        for part, layer, gid in (points, _BEHIND, f"lead {role}"), (before * points, _BEFORE, None):
            axes.plot(*camera.project(part).T, color=injection_colour(j), linewidth=1, zorder=layer, gid=gid)

    places = camera.project(np.concatenate(near))
    low, high, inches = places.min(axis=0), places.max(axis=0), np.array([width, height])
    mm_per_inch = np.max((high - low) / (inches - 0.5))
    low, high = (low + high) / 2 + np.outer([-0.5, 0.5], mm_per_inch * inches)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    _draw_directions(axes, camera, scan.magnet.turn.T, low + mm_per_inch * np.array([0.42, 0.3]), mm_per_inch)
    return axes


def arrangement_keys(scan: Scan, *, filled: bool = True) -> list[Patch | Line2D]:
    count = len(slices_of(measured(scan)))
    slices = f"{_MOST_SLICES} of {count} slices" if count > _MOST_SLICES else "slice" + "s" * (count > 1)
    keys: list[Patch | Line2D] = [Patch(label=slices, **_SLICE)]
    keys += [Patch(label="where Bz is known", **_KNOWN)] * filled
    for j, injection in enumerate(scan.injections[:12]):
        state = "with its leads" if injection.tracked else "leads not tracked"
        text = f"{j + 1}+ to {j + 1}−, {state}"
        keys.append(Line2D([], [], color=injection_colour(j), linewidth=3.5, label=text))
    return keys


def _draw_slices(axes: Axes, shapes: Shapes, camera: Camera, *, filled: bool) -> None:
    scan, data = shapes.scan, measured(shapes.scan)
    slices = slices_of(data, _MOST_SLICES)
    layers = [("slice", scan.mask, _SLICE | {"fill": filled})] + [
        ("known", np.isfinite(data), _KNOWN)
    ] * filled
    for k in slices if scan.grid.axes[:, 2] @ camera.towards > 0 else slices[::-1]:
        for name, region, style in layers:
            outline = joined(region_outline(region[:, :, k], scan.grid.slice(k), smoothing=6))
            corners = camera.project(outline)
            axes.add_artist(
                Polygon(
                    corners,
                    closed=False,
                    zorder=_INSIDE if filled else _SOLIDS + 0.5,
                    gid=f"{name} {k}",
                    **style,
                )
            )


def _draw_pads(axes: Axes, shapes: Shapes, camera: Camera, centre: np.ndarray) -> None:
    for terminal in terminals(shapes.scan, range(len(shapes.scan.injections))):
        pad, colour = shapes.pad(terminal.electrode), injection_colour(terminal.injection)
        x, y = camera.project(pad.mean(axis=(0, 1)))
        if isinstance(terminal.electrode, Needle):
            y = camera.project(pad)[..., 1].max()  # Its name would hide it.
            # The outline keeps one that is thinner than a line in sight.
            solid: dict[str, Any] = {
                "color": colour,
                "linewidth": 1.5,
                "joinstyle": "round",
                "zorder": _BEFORE,
            }
            axes.add_artist(PathPatch(_union(camera.project(pad)), gid=terminal.roles, **solid))
        else:
            facing = normals(pad) @ camera.towards
            if isinstance(terminal.electrode, MeshElectrode):  # a mesh's facets may face either way
                facing *= np.sign(np.vecdot(normals(pad), pad[:, 0] - centre))
            for part, layer, opacity in (facing <= 0, _BEHIND, 0.3), (facing > 0, _BEFORE, 0.75):
                style: dict[str, Any] = {"color": colour, "alpha": opacity, "linewidth": 0, "zorder": layer}
                axes.add_artist(PathPatch(_union(camera.project(pad[part])), gid=terminal.roles, **style))
        font: dict[str, Any] = {
            "size": FONT,
            "weight": "bold",
            "color": colour,
            "path_effects": HALO,
            **PLAIN,
        }
        axes.annotate(
            terminal.name, (x, y), (0, 4), textcoords="offset points", ha="center", zorder=_TEXT, **font
        )


def _draw_directions(
    axes: Axes, camera: Camera, world: np.ndarray, origin: np.ndarray, mm_per_inch: float
) -> None:
    """The `world`'s axes, which are its rows, with arms of a round length."""
    length = round_ticks(0, 0.45 * mm_per_inch, 2, steps=(1, 2, 5, 10))[-1]
    font: dict[str, Any] = {"size": SMALL, "color": GREY, "ha": "center", "va": "center", "zorder": _TEXT}
    font["path_effects"] = HALO
    for name, arm in zip("xyz", camera.project(1e-3 * length * world), strict=True):
        axes.plot(*np.transpose([origin, origin + arm]), color=GREY, linewidth=0.7, zorder=_TEXT)
        x, y = origin + arm * (1 + 0.07 * mm_per_inch / np.hypot(*arm))
        axes.text(x, y, name, **font)
    axes.text(origin[0], origin[1] - 0.25 * mm_per_inch, f"{length:g} mm each", **font)


def _union(triangles: np.ndarray) -> Path:
    """The triangles as one path, which is filled without seams since all turn the same way."""
    clockwise = np.linalg.det(triangles[:, 1:] - triangles[:, :1]) < 0
    return Path.make_compound_path_from_polys(
        np.where(clockwise[:, None, None], triangles[:, ::-1], triangles)
    )


def resampled(path: np.ndarray) -> np.ndarray:
    """The path with many points on each piece, since one may pass from behind the body to its front."""
    steps = np.linspace(0, len(path) - 1, 16 * (len(path) - 1) + 1)
    return np.column_stack([np.interp(steps, np.arange(len(path)), values) for values in path.T])
