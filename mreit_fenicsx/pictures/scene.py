"""The 3D scene that `render_volume` runs as a program. It takes the pickled data and the PNG's path."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pyvista as pv

from ..scan.scan import Electrode, Scan
from .colours import Scale, injection_colour
from .electrodes import terminals
from .volume import empty_volume, flat

_SIZE, _LINES = (1800, 1400), 14


def render(scan: Scan, sigma: np.ndarray, currents: np.ndarray, converged: bool, path: Path) -> None:
    plotter = pv.Plotter(off_screen=True, window_size=_SIZE, theme=pv.themes.DocumentTheme())
    surface = body_surface(scan)
    plotter.add_mesh(surface, color="#9fb4c7", opacity=0.15, smooth_shading=True)
    scale = Scale.of("", sigma[sigma > 0], outliers=0.001)
    bar = {"title": "Conductivity (S/m)\n", "fmt": "%.2g", "title_font_size": 32, "label_font_size": 28}
    bar |= {"position_x": 0.3, "position_y": 0.02, "width": 0.4, "height": 0.08}
    for plane in conductivity_planes(scan, sigma):
        plotter.add_mesh(
            plane, cmap=scale.cmap, clim=(scale.low, scale.high), lighting=False, scalar_bar_args=bar
        )
    for terminal in terminals(scan, range(len(scan.injections))):
        pad, colour = (
            electrode_surface(scan, terminal.electrode, surface),
            injection_colour(terminal.injection),
        )
        if not pad.n_cells:
            continue
        plotter.add_mesh(pad, color=colour, opacity=0.75, ambient=0.4)
        place = np.array(surface.center) + 1.18 * (np.array(pad.center) - surface.center)
        name = terminal.name.replace("−", "-").replace("$", r"\$")
        options = {"font_size": 36, "shape_color": "white", "show_points": False, "always_visible": True}
        plotter.add_point_labels([place], [name], text_color=colour, **options)
    for j, current in enumerate(currents[:2]):
        if (lines := streamlines(scan, j, current, surface)).n_cells:
            plotter.add_mesh(lines.tube(radius=surface.length / 700), color=injection_colour(j))
    if not converged:
        plotter.add_text("NOT CONVERGED", color="#b2182b")
    titles = {f"{axis}title": f"{axis} (mm)" for axis in "xyz"}
    plotter.show_bounds(bounds=surface.bounds, location="outer", fmt="%.0f", font_size=14, **titles)
    plotter.view_vector((0.8, -1.0, 0.75), viewup=(0, 0, 1))
    plotter.screenshot(path)
    plotter.close()


def body_surface(scan: Scan) -> pv.PolyData:
    padded = np.pad(scan.mask, 1).astype(np.float32)
    volume = pv.ImageData(dimensions=padded.shape, origin=(-1, -1, -1))
    volume.point_data["mask"] = padded.ravel(order="F")
    surface = volume.contour([0.5], compute_scalars=False).smooth_taubin(n_iter=20, pass_band=0.05)
    surface.points = 1e3 * scan.grid.to_world(surface.points)
    return surface


def conductivity_planes(scan: Scan, sigma: np.ndarray) -> list[pv.DataSet]:
    """Three slices along the grid's axes, through the middle of what was reconstructed."""
    volume = empty_volume(scan.grid)
    volume.cell_data["conductivity"] = flat(sigma)
    centre = volume.cell_centers().points[flat(sigma) > 0].mean(axis=0)
    centre = 1e3 * scan.grid.to_world(scan.grid.to_index(centre / 1e3).round())
    planes = (volume.slice(normal, centre).threshold(1e-30) for normal in volume.direction_matrix.T)
    return [plane for plane in planes if plane.n_cells]


def electrode_surface(scan: Scan, electrode: Electrode | str, surface: pv.PolyData) -> pv.PolyData:
    if isinstance(electrode, str):
        assert scan.mesh is not None
        return pv.PolyData.from_regular_faces(1e3 * scan.mesh.points, scan.mesh.groups[electrode]).clean()
    offset = surface.points / 1e3 - (*electrode.position, 0.0)[:3]
    outside = np.hypot(offset[:, 0], offset[:, 1]) - electrode.width / 2
    if electrode.height is not None and scan.thickness is None:
        outside = np.maximum(outside, abs(offset[:, 2]) - electrode.height / 2)
    pad = surface.copy()
    pad.point_data["outside"] = outside
    return pad.clip_scalar(scalars="outside", value=0.0)


def streamlines(scan: Scan, j: int, current: np.ndarray, surface: pv.PolyData) -> pv.PolyData:
    volume = empty_volume(scan.grid)
    volume.cell_data["current"] = flat(current)
    strength = np.linalg.norm(flat(current), axis=1)
    if not strength.any():
        return pv.PolyData()
    seeds = np.random.default_rng(j).choice(len(strength), _LINES, p=strength / strength.sum())
    source = pv.PolyData(volume.cell_centers().points[seeds])
    return volume.cell_data_to_point_data().streamlines_from_source(
        source, "current", max_length=2 * surface.length
    )


if __name__ == "__main__":
    scan, sigma, currents, converged = pickle.loads(Path(sys.argv[1]).read_bytes())
    render(scan, sigma, currents, converged, Path(sys.argv[2]))
