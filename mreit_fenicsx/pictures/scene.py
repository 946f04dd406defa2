"""The 3D scene that `render_volume` runs as a program. It takes the pickled data and the PNG's path."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pyvista as pv

from ..scan.scan import Scan
from . import solids
from .colours import Scale, injection_colour
from .electrodes import terminals
from .page import NOT_CONVERGED, RED, round_ticks

_SIZE, _FONT = (2160, 1150), 28
_TRACED = 2  # the lines of more injections would be a tangle
_LABEL = {"show_points": False, "always_visible": True}


def render(scan: Scan, sigma: np.ndarray, currents: np.ndarray, converged: bool, path: Path) -> None:
    """σ on the left. The electrodes and the current, which its planes would hide, on the right."""
    theme = pv.themes.DocumentTheme()
    plotter = pv.Plotter(off_screen=True, shape=(1, 2), border=False, window_size=_SIZE, theme=theme)
    surface, feature = solids.body_surface(scan), solids.strongest_feature(sigma)
    # Seen from the side opposite their crossing, the planes hide the least of each other.
    side = np.where(feature > np.argwhere(scan.mask).mean(axis=0), -1, 1)
    view = (scan.grid.affine[:3, :3] / scan.grid.spacing) @ (side[0], side[1], 1)
    # Turn half way to a diagonal of the world, so that no ruler is seen end on.
    view += np.copysign((0.7, 1, 0.7), view)

    _add_conductivity(plotter, scan, sigma, feature, surface.length)
    _add_setting(plotter, surface, view, "Conductivity (S/m)")
    plotter.subplot(0, 1)
    _add_currents(plotter, scan, currents, surface)
    _add_setting(plotter, surface, view, "Electrodes and current")
    if not converged:
        plotter.add_text(NOT_CONVERGED, position="lower_edge", color=RED, font_size=_FONT // 2)
    plotter.screenshot(path)
    plotter.close()


def _add_conductivity(
    plotter: pv.Plotter, scan: Scan, sigma: np.ndarray, at: np.ndarray, size: float
) -> None:
    scale = Scale.of("", sigma[sigma > 0], outliers=0.001)
    bar = {"title": "", "fmt": "%.3g", "label_font_size": _FONT}
    bar |= {"position_x": 0.2, "position_y": 0.02, "width": 0.6, "height": 0.06}
    for plane in solids.planes_through(scan.grid, sigma, at):
        limits = scale.low, scale.high
        plotter.add_mesh(plane, cmap=scale.cmap, clim=limits, lighting=False, scalar_bar_args=bar)
        # Shading would change the colours, so lines tell the planes apart.
        plotter.add_mesh(plane.extract_feature_edges(), color="black", line_width=1.5)
    plotter.add_mesh(solids.crossings(scan.grid, sigma, at).tube(radius=size / 900), color="white", ambient=1)


def _add_currents(plotter: pv.Plotter, scan: Scan, currents: np.ndarray, surface: pv.PolyData) -> None:
    for j, current in enumerate(currents[:_TRACED]):
        if (lines := solids.streamlines(scan.grid, current)).n_cells:
            plotter.add_mesh(lines.tube(radius=surface.length / 700), color=injection_colour(j), ambient=0.3)
    for terminal in terminals(scan, range(len(scan.injections))):
        colour = injection_colour(terminal.injection)
        if (pad := solids.electrode_surface(scan, terminal.electrode, surface)).n_cells:
            plotter.add_mesh(pad, color=colour, opacity=0.7, ambient=0.5)
            # VTK's font has no minus sign, and it reads text between dollar signs as mathematics.
            name = terminal.name.replace("−", "-").replace("$", r"\$")
            style = {"text_color": colour, "shape_color": "white", "font_size": _FONT + 6}
            plotter.add_point_labels([pad.center], [name], **style, **_LABEL)


def _add_setting(plotter: pv.Plotter, surface: pv.PolyData, view: np.ndarray, title: str) -> None:
    """The translucent body, the axes, the title and the camera."""
    plotter.add_mesh(surface, color="#9fb4c7", opacity=0.12, smooth_shading=True, ambient=0.3)
    _add_axes(plotter, np.reshape(surface.bounds, (3, 2)), view, surface.length)
    plotter.add_text(title, position=(0.36, 0.94), viewport=True, font_size=_FONT // 2 + 1)
    plotter.view_vector(view, viewup=(0, 0, 1), bounds=surface.bounds)
    plotter.camera.zoom(0.9)
    plotter.camera.SetWindowCenter(0, -0.14)


def _add_axes(plotter: pv.Plotter, bounds: np.ndarray, view: np.ndarray, size: float) -> None:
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
        texts = [*(f"{tick + 0:g}" for tick in ticks), f"{'xyz'[axis]} (mm)"]
        centred = {"justification_horizontal": "center", "justification_vertical": "center"}
        plotter.add_point_labels(places, texts, font_size=_FONT, shape=None, bold=False, **centred, **_LABEL)


if __name__ == "__main__":
    scan, sigma, currents, converged = pickle.loads(Path(sys.argv[1]).read_bytes())
    render(scan, sigma, currents, converged, Path(sys.argv[2]))
