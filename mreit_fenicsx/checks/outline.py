"""Whether a mask lies where the images show the body."""

import numpy as np
from scipy import ndimage

from ..mri.mask import CROSS, SQUARE
from ..scan.body import Volume
from ..scan.grid import Grid

_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
# A shift must win this share of what it would win if the mask were exact. An outline that is drawn a pixel
# too far inside, or a rim that is dark in places, wins less than all; a mask that is merely small wins none.
_WON = 0.25
# Of the body in the slices. A shift across them that mends less is within the partial volume of its outline.
_NOTABLE = 0.02
_MOST_POINTS = 50_000  # a sample of so many gives a share of the body to 0.2%, a tenth of `_NOTABLE`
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


def shift_across(body: Volume, grid: Grid, shown: np.ndarray) -> np.ndarray | None:
    """The shift (m) across the slices that puts the `body` on the voxels that are `shown`, if one does.

    Only a body that ends or tapers in the slices tells of it, and only by what is shown outside it: within
    it, tissue may be dark.
    """
    index = np.argwhere(np.broadcast_to(shown.any(axis=(0, 1)), grid.shape))
    index = index[np.random.default_rng(0).permutation(len(index))[:_MOST_POINTS]]
    points, seen, normal = grid.to_world(index), shown[*index.T], grid.axes[:, 2]
    now = body.at(points) != 0
    if (astray := np.count_nonzero(seen & ~now)) <= _NOTABLE * np.count_nonzero(now):
        return None
    step, height = (
        1 / np.abs(normal @ body.grid.axes / body.grid.spacing).max(),
        np.ptp(body.grid.corners @ normal),
    )
    shifts = np.outer(sorted(np.arange(-(most := int(height / step / 2)), most + 1), key=abs), step * normal)
    shift = min(shifts, key=lambda shift: np.count_nonzero((body.at(points - shift) != 0) != seen))
    moved = body.at(points - shift) != 0
    left = np.count_nonzero(seen & ~moved) + np.count_nonzero(moved & ~now & ~seen)
    return shift if left < _WON * astray else None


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
