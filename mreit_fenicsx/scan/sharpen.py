"""Undoing the blur of the way from voxels to nodes and back."""

import numpy as np
from scipy import ndimage


def sharpened(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Invert, to first order, the average [1, 2, 1] / 4 along each axis. The result is 0 outside.

    Each value stays within the range of its neighbours, so edges do not ring.
    """
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    image = image[tuple(nearest)]
    sharp = image - ndimage.laplace(image, mode="nearest") / 4
    return inside * np.clip(sharp, ndimage.minimum_filter(image, 3), ndimage.maximum_filter(image, 3))
