"""Whether the body moved between two MR images."""

import itertools

import numpy as np
from scipy import ndimage

from ..messages import warn

NOTABLE = 0.2  # pixels; a shift changes each pixel on an edge by this part of the edge's height
_ALIKE = 0.2  # images that differ by less than this part have not moved far
_BLURS = (2, 6, 18)  # pixels; a difference follows the gradient only for shifts about as small as the blur


def warn_of_motion(before: np.ndarray, after: np.ndarray, between: str) -> None:
    if (pixels := displacement(before, after)) > NOTABLE:
        warn(
            f"the body moved by about {pixels:.1f} pixels between {between}, "
            "which puts false edges into the result. Register the images, or repeat the scan."
        )


def displacement(before: np.ndarray, after: np.ndarray) -> float:
    """How far, in pixels, the edges in two magnitude images (x, y, z) moved with the body.

    It is 0 unless a rigid motion explains most of their difference, which noise and contrast do not.
    """
    both = np.isfinite(before) & np.isfinite(after)
    before, after = np.where(both, before, 0.0), np.where(both, after, 0.0)
    if not (before.any() and after.any()):
        return 0.0
    after *= np.linalg.norm(before) / np.linalg.norm(after)
    found = _displacement(before, after, _BLURS[0])
    for narrower, blur in itertools.pairwise(_BLURS):
        if 0 < found < 2 * narrower or np.linalg.norm(after - before) < _ALIKE * np.linalg.norm(before):
            break
        # In a wide blur, a change of contrast looks like a small shift.
        found = shift if (shift := _displacement(before, after, blur)) > blur / 2 else found
    return found


def _displacement(before: np.ndarray, after: np.ndarray, blur: float) -> float:
    before, after = (ndimage.gaussian_filter(x, (blur, blur, 0), mode="constant") for x in (before, after))
    mean, change = (before + after) / 2, (after - before).ravel()
    x, y, z = (index - (n - 1) / 2 for index, n in zip(np.indices(mean.shape), mean.shape, strict=True))
    dx, dy = np.gradient(mean, axis=(0, 1))
    # Within a slice, a nod shows as a shift that grows along z.
    modes = np.reshape([dx, dy, x * dy - y * dx, z * dx, z * dy], (5, -1)).T
    moved = modes @ np.linalg.lstsq(modes, change, rcond=1e-6)[0]
    if moved @ moved <= 0.5 * change @ change:
        return 0.0
    # Only the part of a displacement that crosses an edge shows, and that is half of its square.
    return float(np.sqrt(2 * moved @ moved / np.sum(dx**2 + dy**2)))
