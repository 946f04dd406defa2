"""Smooth noise made by blurring white noise, which shares nothing with the cosines that model it."""

import numpy as np
from scipy import ndimage


def ripples(rng, shape, ranges):
    """A field of unit variance, which correlates as exp(−d² / (2 range²)) along each axis, in voxels."""
    widths = np.divide(ranges, np.sqrt(2))
    margins = np.ceil(4 * widths).astype(int)
    impulse = np.zeros(2 * margins + 1)
    impulse[tuple(margins)] = 1
    field = ndimage.gaussian_filter(rng.normal(size=shape + 2 * margins), widths)
    inner = tuple(slice(margin, margin + side) for margin, side in zip(margins, shape, strict=True))
    return field[inner] / np.linalg.norm(ndimage.gaussian_filter(impulse, widths, mode="constant"))
