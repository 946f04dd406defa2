"""The shapes in the picture of a volume, in mm."""

import numpy as np
import pyvista as pv
from scipy import ndimage

from ...scan.grid import Grid
from ...scan.scan import Scan
from .vtk_images import to_pyvista

_LINES, _ARROWS = 20, 13  # of each current, and across a slice; more would hide the body


def shell(triangles: np.ndarray) -> pv.PolyData:
    """A surface from the corners of its triangles, in metres."""
    points = 1e3 * triangles.reshape(-1, 3)
    return pv.PolyData.from_regular_faces(points, np.arange(len(points)).reshape(-1, 3)).clean()


def strongest_feature(sigma: np.ndarray) -> np.ndarray:
    """The index of a voxel deep inside the largest departure from the median, or else inside the body."""
    known = sigma > 0
    contrast = abs(np.log(sigma / np.median(sigma[known]), where=known, out=np.zeros(sigma.shape)))
    score = ndimage.gaussian_filter(contrast + 0.01 * known, np.array(sigma.shape) / 16, mode="constant")
    return np.array(np.unravel_index((score * known).argmax(), sigma.shape))


def plane(scan: Scan, known: np.ndarray, axis: int, index: int) -> pv.DataSet:
    """A flat cut through the `known` voxels across an axis of the grid. Each cell has its `voxel`'s number.

    Its rim follows the body smoothly, which trims or draws out the outermost voxels a little.
    """
    numbers = np.arange(known.size).reshape(known.shape).take(index, axis)
    mask = scan.mask.take(index, axis)
    distance, nearest = ndimage.distance_transform_edt(~mask, return_indices=True)
    corners = np.insert(np.argwhere(np.ones(np.add(mask.shape, 1))) - 0.5, axis, index, axis=1)
    sheet = pv.StructuredGrid()
    sheet.points, sheet.dimensions = 1e3 * scan.grid.to_world(corners), (*np.add(mask.shape[::-1], 1), 1)
    sheet.cell_data["voxel"] = voxels = numbers[tuple(nearest)].ravel()
    filled = ndimage.gaussian_filter(np.pad(1.0 * mask, 1, mode="edge"), 1)
    sheet.point_data["filled"] = ndimage.uniform_filter(filled, 2)[1:, 1:].ravel()
    shown = sheet.extract_cells(known.ravel()[voxels] & (distance.ravel() < 2))
    return shown.clip_scalar(scalars="filled", value=filled.max() / 2, invert=False)


def crossings(grid: Grid, sigma: np.ndarray, index: np.ndarray) -> pv.PolyData:
    """The three lines in which the planes through a voxel meet."""
    ends = np.tile(index.astype(float), (3, 2, 1))
    for axis in range(3):
        row = np.flatnonzero(np.moveaxis(sigma, axis, -1)[tuple(np.delete(index, axis))] > 0)
        ends[axis, :, axis] = row[0] - 0.5, row[-1] + 0.5
    return pv.line_segments_from_points(1e3 * grid.to_world(ends.reshape(-1, 3)))


def streamlines(grid: Grid, current: np.ndarray) -> pv.PolyData:
    """Lines along the current, through voxels chosen in proportion to its strength."""
    # A line is about as thick as a 64th of the body, so it gains nothing from finer voxels.
    steps = np.ceil(np.array(grid.shape) / 64).astype(int)
    current = current[:: steps[0], :: steps[1], :: steps[2]]
    grid = Grid(current.shape[:3], grid.affine @ np.diag([*steps, 1]))
    volume = to_pyvista(grid, {"current": current})
    share = np.cumsum(np.linalg.norm(volume.cell_data["current"], axis=1))
    if not share[-1] > 0:
        return pv.PolyData()
    seeds = np.searchsorted(share, share[-1] * np.random.default_rng(0).random(_LINES))
    index = np.column_stack(np.unravel_index(seeds, grid.shape, order="F"))
    return volume.cell_data_to_point_data().streamlines_from_source(
        pv.PolyData(1e3 * grid.to_world(index)), "current", max_length=2 * volume.length
    )


def arrows(grid: Grid, current: np.ndarray, k: int) -> pv.PolyData:
    """The current in slice k. The longest arrows stand for its strongest tenth."""
    index = np.argwhere(current[:, :, k].any(axis=-1))
    if not len(index):
        return pv.PolyData()
    steps = np.ceil((np.ptp(index, axis=0) + 1) / _ARROWS)
    index = index[((index - index[len(index) // 2]) % steps == 0).all(axis=1)]
    vectors = current[*index.T, k]
    strength = np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors = (
        1e3 * (steps * grid.spacing[:2]).min() * vectors / np.maximum(strength, np.quantile(strength, 0.9))
    )
    tails = pv.PolyData(1e3 * grid.to_world(np.insert(index, 2, k, axis=1)) - vectors / 2)
    tails["current"] = vectors
    return tails.glyph(orient="current", scale="current", geom=pv.Arrow(tip_length=0.35, tip_radius=0.13))
