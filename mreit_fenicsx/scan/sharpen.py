"""Undoing what a discretisation does to the edges of an image."""

import numpy as np
from scipy import ndimage

_RINGING = 0.7  # pixels


def sharpened(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Invert, to first order, the average [1, 2, 1] / 4 along each axis. The result is 0 outside.

    Each value stays within the range of its neighbours, so edges do not ring.
    """
    image = _continued(image, inside)
    sharp = image - ndimage.laplace(image, mode="nearest") / 4
    return inside * np.clip(sharp, ndimage.minimum_filter(image, 3), ndimage.maximum_filter(image, 3))


def without_ringing(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Clip each voxel to the range that its slice, slightly blurred, has about it. Edges stay as steep.

    Whole voxels conduct too little along a staircase, and a fit makes up for it by overshooting at the edge.
    """
    blurred = ndimage.gaussian_filter(_continued(image, inside), (_RINGING, _RINGING, 0))
    return np.clip(
        image, ndimage.minimum_filter(blurred, (3, 3, 1)), ndimage.maximum_filter(blurred, (3, 3, 1))
    )


def _continued(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return image[tuple(ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True))]
