"""The edges of an MR image that guides the fit."""

import numpy as np
from scipy import ndimage

from ..scan.body import Volume

_BLUR = 0.4  # pixels; more would calm the noise further, but merge the two edges of a thin layer
# An edge's slope, over the median slope and as a part of the median signal. Four medians are 2.7 standard
# deviations of the noise. The second limit keeps a guide with no noise from having edges everywhere.
_ABOVE_NOISE, _FAINTEST = 4.0, 0.02


def guide_slopes(guide: Volume, points: np.ndarray, pixel: float, inside: np.ndarray) -> np.ndarray:
    """The guide's gradient (3, points), in units of the slope from which an edge counts. Beyond it, 0.

    `pixel` is the scan's, and `inside` flags the guide's voxels in the body.
    """
    grid, values = guide.grid, np.nan_to_num(guide.values.astype(float))
    # Detail finer than the scan's pixel would alias, and the least blur calms the noise.
    values = ndimage.gaussian_filter(
        values,
        _BLUR * np.maximum(pixel / grid.spacing, 1) * (grid.spacing < 1.5 * pixel),
        mode="nearest",
    )
    # Differences lie between the voxels, and so does the edge that they show.
    differences = [np.diff(values, axis=axis) / h for axis, h in enumerate(grid.spacing)]
    sizes = np.concatenate([np.abs(d[np.delete(inside, 0, axis)]) for axis, d in enumerate(differences)])
    # Most voxels have no edge, so the median is the noise's and the texture's.
    level = max(
        _ABOVE_NOISE * np.median(sizes), _FAINTEST * np.median(np.abs(values[inside])) / pixel, 1e-300
    )
    index = grid.to_index(points).T
    slopes = np.zeros(index.shape)
    for axis, image in enumerate(differences):
        if image.size:
            slopes[axis] = ndimage.map_coordinates(
                image, index - np.eye(3)[:, [axis]] / 2, order=1, mode="nearest"
            )
    covered = (np.abs(index.T + 0.5 - np.divide(grid.shape, 2)) <= np.divide(grid.shape, 2)).all(axis=1)
    return grid.axes @ slopes * covered / level
