"""Voxels whose phase is no measurement, though their magnitude looks like signal."""

import numpy as np
from scipy import ndimage

from .mask import CROSS

_SAME = 1e-6  # radians; single precision keeps a constant phase to this
_LEVEL = 1e-4  # radians; the steps of 12-bit phase are over ten times this
_NEARBY = 0.06  # radians; three steps of phase in whole degrees
_FEWEST_SQUARES = 4  # as in 3×3 pixels, which chance does not make equal
_STANDS_OUT = 5  # times the squares at all nearby levels, among which a smooth phase shares them
_SCATTER = 4.5  # times the median deviation, which is three standard deviations
_LOST = 1 / 3  # of the other polarity's signal; noise alone stays below this wherever their mean is no void


def blanked(images: np.ndarray) -> np.ndarray:
    """Where the scanner stored a constant in place of the phase of the complex `images` (x, y, z, ...)."""
    volumes = np.nan_to_num(images).reshape(*images.shape[:3], -1)
    return np.stack([_blanked(volume) for volume in np.moveaxis(volumes, 3, 0)], 3).reshape(images.shape)


def _blanked(image: np.ndarray) -> np.ndarray:
    phase = np.where(image == 0, np.nan, np.angle(image))
    blank = np.zeros(image.shape, bool)
    for level in _constants(phase):
        blank |= np.abs(phase - level) < _LEVEL
    if not blank.any():
        return blank
    # Blanks are dim. A constant that holds the signal is a reference, whose phase was subtracted.
    size, rest = np.abs(image), (image != 0) & ~blank
    if not rest.any() or np.median(size[blank]) > 2 * np.percentile(size[rest], 99):
        return np.zeros_like(blank)
    # A lone voxel may have that phase by chance, and then fits its neighbours as well as others do.
    ring = CROSS & ~np.pad([[[True]]], [(1, 1), (1, 1), (0, 0)])
    around = ndimage.convolve(np.where(rest, image, 0), ring.astype(float), mode="constant")
    off = np.abs(np.angle(image * around.conj()))
    typical = np.median(off[rest & (size >= np.median(size[rest]))])
    return blank & (ndimage.binary_dilation(blank, ring) | (off > _SCATTER * typical))


def _constants(phase: np.ndarray) -> np.ndarray:
    """The phases that fill squares of four pixels far more often than the phases beside them do."""
    levels, counts = np.unique(_LEVEL * np.rint(_flat_squares(phase, _SAME) / _LEVEL), return_counts=True)
    below = np.r_[0, np.cumsum(counts)]
    first, last = (np.searchsorted(levels, levels + side * _NEARBY) for side in (-1, 1))
    nearby = below[last] - below[first] - counts
    return levels[(counts >= _FEWEST_SQUARES) & (counts > _STANDS_OUT * nearby)]


def _flat_squares(image: np.ndarray, tolerance: float) -> np.ndarray:
    """The value of each square of four pixels that are all alike."""
    corner, others = image[1:, 1:], (image[:-1, 1:], image[1:, :-1], image[:-1, :-1])
    return corner[np.all([abs(other - corner) <= tolerance for other in others], axis=0)]


def at_limits(field: np.ndarray) -> np.ndarray:
    """Where patches of a field map (x, y, z) hold its least or greatest value: blanked, or clipped."""
    flat, known = _flat_squares(field, 0), field[np.isfinite(field)]
    limits = [known.min(), known.max()] if flat.size else []
    if np.isin(known, limits).all():  # no field at all, which has its own error
        return np.zeros(field.shape, bool)
    return np.isin(field, [limit for limit in limits if np.count_nonzero(flat == limit) >= _FEWEST_SQUARES])


def lost_in_one(plus: np.ndarray, minus: np.ndarray, noise: float, body: np.ndarray) -> np.ndarray:
    """Where one of two magnitudes (x, y, z) has lost the signal that the other shows, as by dephasing."""
    both = body & (plus > 0) & (minus > 0)
    if not both.any():
        return both
    gain = np.sqrt(np.median(plus[both] / minus[both]))  # each file may have a scale of its own
    pair = np.where(both, [plus / gain, minus * gain], 0)
    lost = np.zeros(body.shape, bool)
    for width in (1, 3):  # a faint loss shows only in the mean of several voxels
        one, other = ndimage.uniform_filter(pair, (1, width, width, 1))
        weak, strong = np.minimum(one, other), np.maximum(one, other)
        lost |= (weak < _LOST * strong) & (strong - weak > 5 * np.sqrt(2) * noise / width)
    return lost
