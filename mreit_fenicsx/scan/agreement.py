"""Whether a Bz image is the field of the current and electrodes it is said to come from.

Near its electrodes, a current's field has sharp features that depend little on σ and that no smooth
stray field has. Their sign, size and place show mistakes that would otherwise give a plausible image.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .grid import Grid
from .harmonics import harmonic_polynomials

_PLANE_DEGREES, _VOLUME_DEGREES = (4, 8, 12), (3,)
_GROSS_FACTOR = 4.0
# How far the gain and the shape may be off. In a volume the unknown leads make a large part of Bz.
_PLANE_LIMITS, _VOLUME_LIMITS = (1.05, 0.2), (2.5, 1.0)


@dataclass(frozen=True, eq=False)
class Agreement:
    """Bz ≈ gain · model + a stray field, which is a polynomial of `degree`.

    `difference` is what that leaves, in tesla. `mismatch` is its size, without the noise, over the model's.
    """

    gain: float
    mismatch: float
    difference: np.ndarray
    degree: int
    volume: bool

    @property
    def fault(self) -> str | None:
        """What is certainly wrong, if anything."""
        if self.mismatch > (1.0 if self.volume else 0.5):
            return None
        if not 1 / _GROSS_FACTOR < abs(self.gain) < _GROSS_FACTOR * (2 if self.volume else 1):
            return (
                f"Bz is {self.gain:.3g} times the field that this current gives. "
                "Check bz_unit, current_mA, injection_time_ms, thickness_mm and the voxel size."
            )
        if self.gain < 0:
            return (
                "Bz has the wrong sign, which would invert the contrast. "
                "Check whether source and sink or plus and "
                "minus are swapped, or an axis is mirrored. "
                "For the opposite phase convention, set bz_sign = -1."
            )
        return None

    @property
    def doubt(self) -> str | None:
        """What may be wrong, if nothing is certain."""
        factor, mismatch = _VOLUME_LIMITS if self.volume else _PLANE_LIMITS
        if self.fault:
            return None
        if self.mismatch > mismatch:
            return (
                f"The model cannot explain Bz near the electrodes (mismatch {self.mismatch:.0%}). "
                "An electrode may be "
                "misplaced, the image may belong to another injection, or leads or noise may dominate."
            )
        # The outline is known to a pixel, which changes a harmonic of degree n by n pixels over the radius.
        width = np.sqrt(np.isfinite(self.difference).sum(axis=(0, 1)).max())
        factor *= 1 + self.mismatch + (self.degree + 4) / width
        if not 1 / factor < self.gain < factor:
            return (
                f"The model cannot explain the size of Bz: it is {self.gain:.2f} times the field "
                "that this current "
                "gives, so the contrast may be wrong. Check the current, the thickness and the electrodes."
            )
        return None


def compare(bz: np.ndarray, model: np.ndarray, noise: np.ndarray, grid: Grid, *, volume: bool) -> Agreement:
    """Fit `model` and polynomials to `bz`, with the degree that leaves the gain most certain."""
    known = np.isfinite(bz) & np.isfinite(model)
    index = np.argwhere(known)
    points = (index - index.mean(axis=0)) * grid.spacing
    points /= np.abs(points).max()
    weights = 1 / np.maximum(noise[known] / (np.median(noise[known]) or 1), 1)
    fields = np.column_stack([bz[known], model[known]])
    widths = (1.5, 1.5, 0)
    coverage = ndimage.gaussian_filter(known.astype(float), widths)[known]
    fits = []
    for degree in _VOLUME_DEGREES if volume else _PLANE_DEGREES:
        basis = (
            _monomials(points, degree) if volume else harmonic_polynomials(points[:, :2] @ (1, 1j), degree)
        )
        weighted = basis.T * weights**2
        data, signal = (
            fields - basis @ np.linalg.lstsq(weighted @ basis, weighted @ fields, rcond=1e-13)[0]
        ).T
        gain = float((weights**2 * data) @ signal / ((weights**2 * signal) @ signal))
        difference = np.full(bz.shape, np.nan)
        difference[known] = data - gain * signal
        smoothed = ndimage.gaussian_filter(np.nan_to_num(difference), widths)[known] / coverage
        mismatch = np.linalg.norm(weights * smoothed) / max(
            abs(gain) * np.linalg.norm(weights * signal), 1e-300
        )
        fits.append(Agreement(gain, float(mismatch), difference, degree, volume))
    return min(fits, key=lambda fit: fit.mismatch)


def _monomials(points: np.ndarray, degree: int) -> np.ndarray:
    powers = [np.vander(axis, degree + 1, increasing=True).T for axis in points.T]
    exponents = (e for e in itertools.product(range(degree + 1), repeat=3) if sum(e) <= degree)
    return np.array([powers[0][a] * powers[1][b] * powers[2][c] for a, b, c in exponents]).T
