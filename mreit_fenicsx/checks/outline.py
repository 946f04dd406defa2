"""Whether a mask lies where the images show the body."""

import numpy as np
from scipy import ndimage

from ..mri.mask import CROSS, SQUARE

_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
# A shift must win this share of what it would win if the mask were exact. An outline that is drawn a pixel
# too far inside, or a rim that is dark in places, wins less than all; a mask that is merely small wins none.
_WON = 0.25
_ROUGHER = 5.0  # the phase of noise is at least this much rougher than that of tissue


def mask_shift(mask: np.ndarray, shown: np.ndarray) -> np.ndarray | None:
    """The pixels (x, y) by which to move `mask` onto the voxels that are `shown`, or None if it fits them."""
    mask = mask & shown.any(axis=(0, 1))

    def overlap(image: np.ndarray, shift: np.ndarray) -> int:
        return int(np.count_nonzero(np.roll(mask, shift, (0, 1)) & image))

    shift = np.zeros(2, int)
    first = best = overlap(shown, shift)
    while max(scores := [overlap(shown, shift + step) for step in _STEPS]) > best:
        shift, best = shift + _STEPS[np.argmax(scores)], max(scores)
    return shift if best - first > _WON * (np.count_nonzero(mask) - overlap(mask, shift)) else None


def bright_part(magnitude: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The voxels that tissue fills by half or more, if it is as bright as is usual within the `mask`."""
    magnitude = np.nan_to_num(magnitude)
    inside = magnitude[mask & (magnitude > 0)]
    return magnitude > (np.median(inside) / 2 if inside.size else np.inf)


def smooth_part(bz: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The voxels whose Bz is neither blank nor, as it is in air, mere noise."""
    known = np.isfinite(bz)
    if np.count_nonzero(known & ~mask) < np.count_nonzero(~known & ~mask):
        return known
    rough = np.abs(ndimage.laplace(bz, axes=(0, 1)))
    inside, outside = (rough[part & np.isfinite(rough)] for part in (mask, ~mask))
    if not (inside.size and outside.size and np.median(outside) > _ROUGHER * np.median(inside)):
        return known
    smooth = rough < np.sqrt(np.median(inside) * np.median(outside))
    # The Laplacian of the outermost pixels reaches into the air, and some of the air is smooth by chance.
    return ndimage.binary_dilation(ndimage.binary_opening(smooth, SQUARE), CROSS)
