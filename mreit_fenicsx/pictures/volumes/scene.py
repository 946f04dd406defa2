"""The 3D scene of `render_volume`, for the painter."""

from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.image import imsave
from matplotlib.patches import Patch

from ...scan.electrode import Needle
from ...scan.scan import Scan
from ..colours import injection_colour
from ..electrode_names import leads, terminals
from ..figures.arrangement import Camera, resampled
from ..page import GREY, NOT_CONVERGED, WIDTH, Page, round_ticks
from ..slices.cuts import Shapes
from ..slices.frame import SliceView
from ..slices.section import VOID, slices_of
from ..trust import UNDETERMINED
from . import scene_shapes
from .render import SceneContent

_SIZE, _FONT = (2160, 1050), 28  # pixels: the page's width at 300 dpi, and its small type there
_TRACED = 2  # the lines of more injections would be a tangle
_FEWEST_TRACED = 8  # slices; lines of current would leave fewer at once
_MOST_SLICES = 3  # that are pulled apart; more would each be too small to read
_OPENING = np.radians(25)  # between the line of sight and slices that are pulled apart
_LEAD = 0.15  # of the body's diagonal: so much of a lead shows its way, and stays in the picture
_LABEL = {"show_points": False, "always_visible": True}


def render(subject: SceneContent, path: Path) -> None:
    """σ on the left. The electrodes and the current, which its planes would hide, on the right."""
    page, height = Page(), WIDTH * _SIZE[1] / _SIZE[0]
    page.alert([], [] if subject.converged else [NOT_CONVERGED])
    top = round(page.top * _SIZE[0] / WIDTH)
    subject.scale.draw(page.axes(0.1 * WIDTH, page.top + height, 0.3 * WIDTH, 0.08), "horizontal")
    page.top += height + 0.4
    if subject.doubtful.any():
        page.key([Patch(color=VOID, label=UNDETERMINED)])
    figure = page.figure()
    figure.set_dpi(_SIZE[0] / WIDTH)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    # Matplotlib would take longer to resample the scene than VTK to draw it.
    picture = np.array(canvas.buffer_rgba())
    picture[top : top + _SIZE[1], :, :3] = _screenshot(subject)
    imsave(path, picture, dpi=round(figure.dpi), pil_kwargs={"compress_level": 2})


def _screenshot(subject: SceneContent) -> np.ndarray:
    scan, theme = subject.scan, pv.themes.DocumentTheme()
    plotter = pv.Plotter(off_screen=True, shape=(1, 2), border=False, window_size=_SIZE, theme=theme)
    frame, slices = SliceView(scan), slices_of(np.where(subject.sigma > 0, 1, np.nan))
    surface, separate = scene_shapes.shell(frame.shapes.surface), scan.has_gaps and len(slices) > 1
    if separate:
        view = _add_pulled_apart(plotter, subject, frame)
    else:
        if len(slices) == 1:
            _add_plane(plotter, subject, 2, slices[0])
            view = _slice_view(scan)
        else:
            view = _add_crossing_planes(plotter, subject, surface.length)
        # The near side of the body would tint the planes.
        _add_setting(plotter, scan, surface, view, "Conductivity", culling="front", opacity=0.22)

    plotter.subplot(0, 1)
    traced = len(slices) >= _FEWEST_TRACED and not scan.has_gaps
    for j, current in enumerate(subject.currents[:_TRACED]):
        if traced:
            flow = scene_shapes.streamlines(scan.grid, current).tube(radius=surface.length / 700)
        else:
            flow = scene_shapes.arrows(scan.grid, current, slices[len(slices) // 2])
        if flow.n_cells:
            plotter.add_mesh(flow, color=injection_colour(j), ambient=0.3)
    for k in slices_of(np.where(subject.sigma > 0, 1, np.nan), _MOST_SLICES) if separate else ():
        plotter.add_lines(1e3 * frame.shapes.outline(k, smoothing=6).reshape(-1, 3), color=GREY, width=2)
    _add_electrodes(plotter, frame.shapes, surface)
    _add_setting(
        plotter, scan, surface, view, "Electrodes and current" + " in one slice" * (not traced), opacity=0.12
    )
    image = plotter.screenshot()
    plotter.close()
    return image


def _slice_view(scan: Scan) -> np.ndarray:
    """The direction to look from, which is well away from the plane of the slices."""
    normal, view = scan.grid.axes[:, 2], Camera(scan).towards
    view = view + 0.15 * np.sign(normal @ view) * normal
    return view / np.linalg.norm(view)


def _add_pulled_apart(plotter: pv.Plotter, subject: SceneContent, frame: SliceView) -> np.ndarray:
    """Separate slices, moved along their normal until none hides another. Give the direction to look from."""
    scan, aside = subject.scan, _slice_view(subject.scan)
    normal = scan.grid.axes[:, 2]
    level = aside - (normal @ aside) * normal
    view = (
        np.cos(_OPENING) * level / np.linalg.norm(level)
        + np.copysign(np.sin(_OPENING), normal @ aside) * normal
    )
    up = (normal - (normal @ view) * view) / np.cos(_OPENING)
    slices = slices_of(np.where(subject.sigma > 0, 1, np.nan), _MOST_SLICES)
    top, right, corners = None, np.cross(up, view), []
    for k in slices:
        plane = scene_shapes.plane(scan, subject.sigma > 0, 2, k)
        if not plane.n_cells:
            continue
        heights = plane.points @ up
        shift = 0 if top is None else (top + 0.08 * np.ptp(heights) - heights.min()) / (up @ normal)
        plane = plane.translate(shift * normal)
        top = (plane.points @ up).max()
        _paint(plotter, subject, plane)
        edge = plane.points[(plane.points @ right).argmax()]
        style = {"shape": None, "bold": False, "font_size": _FONT, "justification_vertical": "center"}
        plotter.add_point_labels([edge], ["  " + frame.place(k).replace("−", "-")], **style, **_LABEL)
        corners.append(plane.points)
    _add_title(plotter, "Conductivity, with the slices pulled apart")
    plotter.enable_parallel_projection()
    plotter.view_vector(view, viewup=up)
    if corners:
        axes = np.array([right, up])
        places = np.concatenate(corners) @ axes.T
        middle = (places.min(axis=0) + places.max(axis=0)) / 2 @ axes
        plotter.camera.focal_point, plotter.camera.position = middle, middle + 1e4 * view
        plotter.camera.parallel_scale = (np.ptp(places, axis=0) * (0.82, 0.6)).max()
        plotter.camera.SetWindowCenter(0.1, 0.03)
        plotter.reset_camera_clipping_range()
    return aside


def _add_crossing_planes(plotter: pv.Plotter, subject: SceneContent, size: float) -> np.ndarray:
    """Three planes through the strongest feature that can be trusted. Give the direction to look from."""
    grid, sigma = subject.scan.grid, subject.sigma
    trusted = sigma * ~subject.doubtful
    feature = scene_shapes.strongest_feature(trusted if trusted.any() else sigma)
    for axis, index in enumerate(feature):
        _add_plane(plotter, subject, axis, index)
    plotter.add_mesh(
        scene_shapes.crossings(grid, sigma, feature).tube(radius=size / 900), color="white", ambient=1
    )
    # Seen from the side opposite their crossing, the planes hide the least of each other.
    side = np.where(feature > np.argwhere(subject.scan.mask).mean(axis=0), -1, 1)
    view = grid.axes @ (side[0], side[1], 1)
    # Turn half way to a diagonal of the world, so that no ruler is seen end on.
    return view + np.copysign((0.7, 1, 0.7), view)


def _add_plane(plotter: pv.Plotter, subject: SceneContent, axis: int, index: int) -> None:
    if (plane := scene_shapes.plane(subject.scan, subject.sigma > 0, axis, index)).n_cells:
        _paint(plotter, subject, plane)


def _paint(plotter: pv.Plotter, subject: SceneContent, plane: pv.DataSet) -> None:
    voxels = np.unravel_index(plane.cell_data["voxel"], subject.sigma.shape)
    colours = colormaps[subject.scale.cmap](subject.scale.norm(subject.sigma[voxels]))[:, :3]
    colours[subject.doubtful[voxels]] = to_rgb(VOID)
    plane.cell_data["colour"] = np.rint(255 * colours).astype(np.uint8)
    plotter.add_mesh(plane, scalars="colour", rgb=True, lighting=False)
    # Shading would change the colours, so lines tell the planes apart.
    plotter.add_mesh(plane.extract_feature_edges(clear_data=True), color="black", line_width=1.5)


def _add_electrodes(plotter: pv.Plotter, shapes: Shapes, surface: pv.PolyData) -> None:
    wire = surface.length / 400
    for _, _, path in leads(shapes.scan):
        points = 1e3 * resampled(path)
        near = np.logical_and.accumulate(np.linalg.norm(points - points[0], axis=1) < _LEAD * surface.length)
        line = pv.lines_from_points(points[: max(2, near.sum())])
        plotter.add_mesh(line.tube(radius=wire), color=GREY, ambient=0.3)
    for terminal in terminals(shapes.scan, range(len(shapes.scan.injections))):
        colour, pad = injection_colour(terminal.injection), scene_shapes.shell(shapes.pad(terminal.electrode))
        place = pad.center
        if isinstance(needle := terminal.electrode, Needle) and shapes.scan.thickness is None:
            # It must stand out among the lines of current, and its name must not hide it.
            pad = pv.Tube(
                pointa=1e3 * np.array(needle.base),
                pointb=1e3 * np.array(needle.tip),
                radius=max(500 * needle.diameter, 2 * wire),
            )
            place = tuple(1e3 * x for x in needle.base)
        plotter.add_mesh(pad, color=colour, opacity=0.7, ambient=0.5)
        # VTK's font has no minus sign, and it reads text between dollar signs as mathematics.
        name = terminal.name.replace("−", "-").replace("$", r"\$")
        style = {"text_color": colour, "shape_color": "white", "font_size": _FONT + 6}
        plotter.add_point_labels([place], [name], **style, **_LABEL)


def _add_setting(
    plotter: pv.Plotter, scan: Scan, surface: pv.PolyData, view: np.ndarray, title: str, **skin: object
) -> None:
    """The translucent body, the axes, the title and the camera."""
    plotter.add_mesh(surface, color="#9fb4c7", smooth_shading=True, ambient=0.3, **skin)
    _add_axes(plotter, np.reshape(surface.bounds, (3, 2)), view, surface.length, scan.magnet.names)
    _add_title(plotter, title)
    plotter.view_vector(view, viewup=(0, 0, 1), bounds=surface.bounds)
    plotter.camera.zoom(0.92)
    plotter.camera.SetWindowCenter(0, -0.08)


def _add_title(plotter: pv.Plotter, title: str) -> None:
    heading = plotter.add_text(title, position=(0.5, 0.94), viewport=True, font_size=_FONT // 2 + 1)
    heading.prop.justification_horizontal = "center"


def _add_axes(
    plotter: pv.Plotter, bounds: np.ndarray, view: np.ndarray, size: float, names: list[str]
) -> None:
    """Rulers on three edges of the bounding box. VTK's own put their ticks at odd numbers, which collide."""
    x, y = np.where(view[:2] > 0, 1, -1)
    for axis, outward in enumerate(np.array([(0, y, 0), (x, 0, 0), (x, -y, 0)])):
        low, high = bounds[axis]
        ticks = round_ticks(low, high, max(2, round(9 * (high - low) / size)))
        points = np.tile(np.where(outward > 0, bounds[:, 1], bounds[:, 0]), (len(ticks) + 3, 1))
        points[:, axis] = *ticks, (low + high) / 2, low, high
        marks, step = points[:-3], size * outward / np.linalg.norm(outward)
        lines = np.vstack([points[-2:], np.hstack([marks, marks + 0.012 * step]).reshape(-1, 3)])
        plotter.add_lines(lines, color="black", width=2)
        title = points[-3] + 0.13 * step if axis < 2 else points[-1] + (0, 0, 0.04 * size)
        places = np.vstack([marks + 0.045 * step, title])
        texts = [*(f"{tick + 0:g}" for tick in ticks), f"{names[axis]} (mm)"]
        centred = {"justification_horizontal": "center", "justification_vertical": "center"}
        plotter.add_point_labels(places, texts, font_size=_FONT, shape=None, bold=False, **centred, **_LABEL)
