"""The shapes in the picture of a volume, in mm."""

import numpy as np
import pyvista as pv
from scipy import ndimage

from ..scan.grid import Grid
from ..scan.injection import Electrode
from ..scan.scan import Scan
from .volume import to_pyvista

_LINES = 20


def body_surface(scan: Scan) -> pv.PolyData:
    padded = np.pad(scan.mask, 1).astype(np.float32)
    volume = pv.ImageData(dimensions=padded.shape, origin=(-1, -1, -1))
    volume.point_data["mask"] = padded.ravel(order="F")
    surface = volume.contour([0.5], compute_scalars=False, compute_normals=False)
    surface = surface.smooth_taubin(n_iter=20, pass_band=0.05)
    surface.points = 1e3 * scan.grid.to_world(surface.points)
    return surface


def electrode_surface(scan: Scan, electrode: Electrode | str, surface: pv.PolyData) -> pv.PolyData:
    """The part of the body's `surface` under an electrode."""
    if isinstance(electrode, str):
        assert scan.mesh is not None
        points, facets = scan.mesh.points, scan.mesh.groups[electrode]
        if points.shape[1] == 3:
            return pv.PolyData.from_regular_faces(1e3 * points, facets).clean()
        lines = pv.line_segments_from_points(np.pad(1e3 * points[facets.ravel()], [(0, 0), (0, 1)]))
        low, high = surface.bounds[4:]
        return lines.translate((0, 0, low)).extrude((0, 0, high - low), capping=False)
    offset = surface.points / 1e3 - (*electrode.position, 0.0)[:3]
    outside = np.hypot(offset[:, 0], offset[:, 1]) - electrode.width / 2
    if electrode.height is not None and scan.thickness is None:
        outside = np.maximum(outside, abs(offset[:, 2]) - electrode.height / 2)
    else:  # a strip as tall as the body lies on its side, not on its lids
        outside = np.where(abs(surface.point_normals[:, 2]) > 0.9, electrode.width, outside)
    pad = surface.copy()
    pad.point_data["outside"] = outside
    return pad.clip_scalar(scalars="outside", value=0.0)


def strongest_feature(sigma: np.ndarray) -> np.ndarray:
    """The index of a voxel deep inside the largest departure from the median, or else inside the body."""
    known = sigma > 0
    contrast = abs(np.log(sigma / np.median(sigma[known]), where=known, out=np.zeros(sigma.shape)))
    score = ndimage.gaussian_filter(contrast + 0.01 * known, np.array(sigma.shape) / 16, mode="constant")
    return np.array(np.unravel_index((score * known).argmax(), sigma.shape))


def planes_through(grid: Grid, sigma: np.ndarray, index: np.ndarray) -> list[pv.DataSet]:
    """Three slices of σ along the grid's axes, where it was reconstructed."""
    volume = to_pyvista(grid, {"conductivity": sigma})
    point = 1e3 * grid.to_world(index)
    return [volume.slice(normal, point).threshold(1e-30) for normal in volume.direction_matrix.T]


def crossings(grid: Grid, sigma: np.ndarray, index: np.ndarray) -> pv.PolyData:
    """The three lines in which those slices meet."""
    ends = np.tile(index.astype(float), (3, 2, 1))
    for axis in range(3):
        row = np.flatnonzero(np.moveaxis(sigma, axis, -1)[tuple(np.delete(index, axis))] > 0)
        ends[axis, :, axis] = row[0] - 0.5, row[-1] + 0.5
    return pv.line_segments_from_points(1e3 * grid.to_world(ends.reshape(-1, 3)))


def streamlines(grid: Grid, current: np.ndarray) -> pv.PolyData:
    """Lines along the current, through voxels chosen in proportion to its strength."""
    volume = to_pyvista(grid, {"current": current})
    share = np.cumsum(np.linalg.norm(volume.cell_data["current"], axis=1))
    if not share[-1] > 0:
        return pv.PolyData()
    seeds = np.searchsorted(share, share[-1] * np.random.default_rng(0).random(_LINES))
    index = np.column_stack(np.unravel_index(seeds, grid.shape, order="F"))
    return volume.cell_data_to_point_data().streamlines_from_source(
        pv.PolyData(1e3 * grid.to_world(index)), "current", max_length=2 * volume.length
    )
