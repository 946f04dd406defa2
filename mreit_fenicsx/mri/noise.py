"""The noise of Bz, estimated from Bz itself."""

import numpy as np
from scipy import ndimage, special

from ..errors import InputError
from .mask import SQUARE, fill_holes

# The squared five-point Laplacian: it removes harmonic and smooth fields alike.
_DETAIL = np.array([[0, 0, 1, 0, 0], [0, 2, -8, 2, 0], [1, -8, 20, -8, 1], [0, 2, -8, 2, 0], [0, 0, 1, 0, 0]])
_QUANTILE = 0.35  # low, because edges of σ raise the upper ones
_BESIDE_VOID = 3.0  # pixels that lie partly in a void have little signal, and are too few to tell how little
_WINDOW = (13, 13, 1)  # pixels: 169 independent values would give the quantile to 11%, and a step is 41%
# Local noise levels to test, over the typical one: from 2 to 11, in steps of √2.
_LEVELS = 2 ** np.arange(1.0, 3.6, 0.5)


def estimate_noise(bz: np.ndarray) -> np.ndarray:
    """Estimate the noise of Bz from the image itself.

    It is one level, raised where a whole neighbourhood is at least twice as noisy, as in tissue with
    little MR signal. The noise must be independent between pixels: interpolated or zero-filled
    images look cleaner than they are.

    Args:
        bz: an image (x, y) or (x, y, z), in T, with NaN outside the body.

    Returns:
        The standard deviation of each voxel, in T. It is NaN where `bz` is.
    """
    if np.ndim(bz) == 2:
        return estimate_noise(np.atleast_3d(bz))[..., 0]
    kernel = _DETAIL[..., None] / np.linalg.norm(_DETAIL)
    detail = np.abs(ndimage.convolve(bz, kernel, mode="constant", cval=np.nan))
    usable = np.isfinite(detail)
    if np.count_nonzero(usable) < 20:
        raise InputError("Bz has too few connected pixels to estimate its noise. Check the mask.")
    detail /= special.ndtri(0.5 + _QUANTILE / 2)
    typical = np.quantile(detail[usable], _QUANTILE)
    for _ in range(2):  # The typical level is that of the quiet part, which is known only after a pass.
        factor = _local_factor(detail / max(typical, 1e-300), usable)
        if factor.max() == 1 or not (usable & (factor == 1)).any():
            break
        typical = np.quantile(detail[usable & (factor == 1)], _QUANTILE)
    known = np.isfinite(bz)
    voids = fill_holes(known) & ~known
    factor[ndimage.binary_dilation(voids, SQUARE)] *= _BESIDE_VOID
    return np.where(known, typical * factor, np.nan)


def _local_factor(detail: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The highest level that the quantile of `detail` exceeds about each voxel, or 1."""
    coverage = ndimage.uniform_filter(usable.astype(float), _WINDOW, mode="constant")
    factor = np.ones(detail.shape)
    for level in _LEVELS:
        quiet = ndimage.uniform_filter((detail < level).astype(float), _WINDOW, mode="constant")
        # Patches much smaller than the window are chance.
        noisier = ndimage.binary_opening(
            (quiet < _QUANTILE * coverage) & (coverage > 0.3), np.ones((5, 5, 1))
        )
        if not noisier.any():
            break
        factor[noisier] = level * 2**0.25
    return ndimage.maximum_filter(factor, (5, 5, 1))
