"""A body of which only a slab was imaged, continued along z."""

import numpy as np

from ..errors import InputError
from .grid import Grid

_MOST_VOXELS = 1e8  # over 2 GB for their positions alone, as from a height in the wrong unit


def continuation(inside: np.ndarray, grid: Grid, low: float, high: float) -> tuple[Grid, np.ndarray]:
    """Level voxels from z = `low` to `high`, and the point of the slab `inside` that each one repeats."""
    filled = np.flatnonzero(inside.any(axis=(0, 1)))
    if grid.steep:
        raise InputError(
            "the slices are nearly upright, so they do not show how the body goes on. Give a mask."
        )
    centre = np.argwhere(inside).mean(axis=0)[:2]
    middles = grid.to_world(np.array([[*centre, k] for k in filled]))[:, 2]
    step = grid.spacing[2]
    if not (low < high and low - step / 2 <= middles[0] and middles[-1] <= high + step / 2):
        raise InputError(
            f"it must hold the slices, from z = {1e3 * middles[0]:.4g} to {1e3 * middles[-1]:.4g} mm. "
            "Give the lower end first, in the images' world frame, with z measured along B0."
        )
    if (high - low) / step * np.prod(grid.shape[:2]) > _MOST_VOXELS:
        raise InputError(f"it makes the body {high - low:.3g} m tall. Check its unit.")
    below, above = (max(round(gap / step - 0.5), 0) for gap in (middles[0] - low, high - middles[-1]))
    whole = _level(grid, middles[0] - below * step, below + round(np.ptp(middles) / step) + 1 + above)
    # Each point beyond the slab is taken along z, to the plane of the nearest slice.
    points = whole.centres()
    slices = grid.to_index(points)[..., 2]
    points[..., 2] += (slices.clip(filled[0], filled[-1]) - slices) * step / grid.axes[2, 2]
    return whole, points


def _level(grid: Grid, bottom: float, count: int) -> Grid:
    """`count` level slices from z = `bottom` up, which cover those of `grid` as seen along z."""
    across = grid.axes[:, 0] * (1, 1, 0) / np.hypot(*grid.axes[:2, 0])
    affine = np.eye(4)
    affine[:3, :3] = np.column_stack([across, np.cross((0, 0, 1), across), (0, 0, 1)]) * grid.spacing
    corners = grid.corners @ np.linalg.inv(affine[:3, :3]).T
    affine[:3, 3] = affine[:3, :3] @ (corners.min(axis=0) + 0.5)
    affine[2, 3] = bottom
    x, y, _ = np.ceil(np.ptp(corners, axis=0) - 1e-6).astype(int).tolist()
    return Grid((x, y, count), affine)
