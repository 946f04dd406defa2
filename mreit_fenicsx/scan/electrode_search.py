"""Finding an electrode on the rim of a slice from Bz, which steps across it by μ₀ times the current."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..constants import MU0
from .grid import Grid
from .harmonics import harmonic_polynomials
from .injection import Electrode
from .mask import CROSS

_REACH = 0.45  # of the body's radius: how far from its stated place an electrode is sought
_DEGREE = 4  # of the stray field about it
_MISMATCH, _GAINS = 0.5, (0.5, 2.0)  # within which a step counts as an electrode's


@dataclass(frozen=True)
class Sighting:
    """Bz steps at `position` (x, y) by `gain` times what an entering current gives."""

    position: tuple[float, float]
    gain: float


def find_electrode(
    bz: np.ndarray, mask: np.ndarray, grid: Grid, electrode: Electrode, current: float
) -> Sighting | None:
    """The step that best explains a harmonic `bz` near the electrode. `current` is per unit thickness."""
    z, known = grid.centres() @ (1, 1j, 0), np.isfinite(bz)
    stated, radius = complex(*electrode.position[:2]), np.sqrt(mask.sum() * grid.spacing[:2].prod() / np.pi)
    near = known & (np.abs(z - stated) < electrode.width + 1.3 * _REACH * radius)
    if np.count_nonzero(near) < 10 * _DEGREE:
        return None
    strays = np.linalg.qr(harmonic_polynomials((z[near] - stated) / radius, _DEGREE))[0]

    # The rim's pixels, moved out to the outline, and its direction anticlockwise.
    rim = mask & ~ndimage.binary_erosion(mask, CROSS) & (np.abs(z - stated) < _REACH * radius)
    blurred = ndimage.gaussian_filter(1.0 * mask, (3, 3, 0), mode="constant")
    slopes = np.stack(np.gradient(blurred, *grid.spacing[:2], axis=(0, 1)), axis=-1)[rim]
    outward = np.exp(1j * np.angle(-slopes @ ((1, 1j, 0) @ grid.axes[:, :2])))
    places = z[rim] + outward * grid.spacing[:2].mean() / 2
    if not len(places):
        return None

    # The stream function of a strip on the edge of a half plane.
    steps = (
        -MU0 * current / np.pi * np.arcsin((z[near, None] - places) / (0.5j * electrode.width * outward)).real
    )
    steps, data = (values - strays @ (strays.T @ values) for values in (steps, bz[near]))
    sizes = np.linalg.norm(steps, axis=0)
    explained = data @ steps / sizes
    best = np.abs(explained).argmax()
    gain, rest = explained[best] / sizes[best], data - steps[:, best] * explained[best] / sizes[best]
    image = np.zeros(bz.shape)
    image[near] = rest
    # Noise averages out of the mismatch, and a wrong shape does not.
    mismatch = np.linalg.norm(ndimage.gaussian_filter(image, (1.5, 1.5, 0))[near]) / abs(explained[best])
    if mismatch > _MISMATCH or not _GAINS[0] < abs(gain) < _GAINS[1]:
        return None
    return Sighting((places[best].real, places[best].imag), float(gain))
