"""Undoing what a discretisation does to the edges of an image."""

import numpy as np
from scipy import ndimage

_RINGING = 0.5  # pixels. On random torsos, more blur takes as much from thin layers as from the overshoot.
_RAMP = 1 / 6  # squared pixels: the variance of a step that is shared out between two voxels, at any place
# In a plane, more steps raise the errors of thin layers as much as they lower those of edges.
_STEPS_IN_PLANE, _STEPS_IN_VOLUME = 1, 3


def sharpened(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Undo much of the average [1, 2, 1] / 4 along each axis, by van Cittert's steps. It is 0 outside.

    Each value stays within the range of its neighbours, so edges do not ring.
    """
    sharp = image = _continued(image, inside)
    low, high = ndimage.minimum_filter(image, 3), ndimage.maximum_filter(image, 3)
    for _ in range(_STEPS_IN_PLANE if image.shape[2] == 1 else _STEPS_IN_VOLUME):
        blurred = sharp
        for axis in range(3):
            blurred = ndimage.convolve1d(blurred, [0.25, 0.5, 0.25], axis, mode="nearest")
        sharp = np.clip(sharp + image - blurred, low, high)
    return inside * sharp


def without_ringing(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Steepen the edges in each slice, and clip each voxel to the local range of a slightly blurred copy.

    A fit leaves a ramp about a voxel wide. And whole voxels conduct too little along a staircase, which it
    makes up for by overshooting at the edge.
    """
    image = _continued(image, inside)
    blurred = ndimage.gaussian_filter(image, (_RINGING, _RINGING, 0))
    steeper = image - _RAMP / 2 * ndimage.laplace(image, axes=(0, 1))
    return np.clip(
        steeper, ndimage.minimum_filter(blurred, (3, 3, 1)), ndimage.maximum_filter(blurred, (3, 3, 1))
    )


def _continued(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return image[tuple(ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True))]
