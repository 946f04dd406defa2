"""Telling dark tissue from the ghosts and halos that an MR image shows beside the body."""

import numpy as np
from scipy import ndimage

from ..messages import warn

BRIGHTEST_GHOST = 0.3  # of the tissue beside it; a higher limit would cut off more real, dark tissue
_NOTABLE = 0.03  # of the body; less is the blur of its outline


def without_ghosts(magnitude: np.ndarray, signal: np.ndarray, bright: np.ndarray) -> np.ndarray:
    """The part of `signal` that is tissue, given a smoothed `magnitude` (x, y, z) and its `bright` part.

    A coil's shading fades gradually, and dark tissue lies mostly within the outline of the bright.
    What is faint and lies beyond a sharp outline is a ghost.
    """
    tissue = np.zeros_like(signal)
    for k in np.flatnonzero(signal.any(axis=(0, 1))):
        tissue[..., k] = _tissue(magnitude[..., k], signal[..., k], bright[..., k])
    ghosts = ndimage.binary_opening(signal & ~tissue, np.ones((2, 2, 1), bool))
    if (share := ghosts.sum() / tissue.sum()) > _NOTABLE:
        warn(
            f"faint signal beside the body, {share:.0%} of its size, was taken for ghosts and left out. "
            "If it is tissue, give a mask."
        )
    return tissue


def _tissue(magnitude: np.ndarray, signal: np.ndarray, bright: np.ndarray) -> np.ndarray:
    from skimage.morphology import convex_hull_image

    if not bright.any():
        return signal
    nearby = ndimage.maximum_filter(magnitude, 5)
    level = signal & (magnitude >= 0.5 * nearby)
    tissue = ndimage.binary_fill_holes(ndimage.binary_propagation(bright & level, mask=level))
    hull = convex_hull_image(tissue)
    beside = nearby[tuple(ndimage.distance_transform_edt(~tissue, return_indices=True)[1])]
    # The opening cuts the outline's blur, which would join all faint parts into one.
    faint, count = ndimage.label(ndimage.binary_opening(signal & ~tissue, np.ones((2, 2), bool)))
    for part in (faint == number for number in range(1, count + 1)):
        within, beyond = part & hull, part & ~hull
        if within.sum() >= beyond.sum() or np.median((magnitude / beside)[part]) > BRIGHTEST_GHOST:
            tissue |= part
        elif within.any() and np.median(magnitude[within]) > 1.5 * np.median(magnitude[beyond]):
            tissue |= within  # dark tissue at the rim, which a ghost touches
    return tissue
