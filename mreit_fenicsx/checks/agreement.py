"""Whether a Bz image is the field of the current and electrodes it is said to come from.

Near its electrodes, a current's field has sharp features that depend little on σ and that no smooth
stray field has. Their sign, size and place show mistakes that would otherwise give a plausible image.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..mri.harmonics import harmonic_polynomials
from ..scan.electrode import Needle
from ..scan.grid import Grid
from ..scan.scan import Scan
from .current import Gain, rim_gain
from .misplacement import Misplacement, misplacement

# Of the stray field. A higher one takes up a nearer wire's field, but also more of the electrodes' own. A
# plane tries several, as its harmonic polynomials are few.
_PLANE_DEGREES, _VOLUME_DEGREES = (4, 8, 12), (3,)
# Current spreads evenly from a needle, which gives Bz no sharp feature there. Its smooth part must count too.
_NEEDLE_DEGREES = (0, 1, 3)
# Gains that are refused. Where the shape matches, 4 is beyond a forgotten factor of 2, and short of a wrong
# unit. Whatever the shape, 50 is far more than σ could explain, and far less than a prefix's 1000.
_GROSS_FACTOR, _WILD_FACTOR = 4.0, 50.0
# How far the gain and the shape may be off. In a volume the unknown leads make a large part of Bz.
_PLANE_LIMITS, _VOLUME_LIMITS = (1.05, 0.2), (2.5, 1.0)
# The mismatch, in a plane and in a volume, from which the electrodes are sought. It is below that which
# warns, since a misplaced one may hide under that. The search is too slow to run always.
_SUSPECT = (0.1, 0.3)


@dataclass(frozen=True, eq=False)
class Agreement:
    """Bz ≈ gain · model + a stray field, which is a polynomial of `degree`.

    `difference` is what that leaves, in tesla. `mismatch` is its size, without the noise, over the model's.
    `seen` is where Bz itself shows the electrodes, if the stated ones explain it poorly.
    Between needles in a plane, Bz is `featureless`: a stray field can mimic it, so little is certain.
    `size` is the best measure of the current, and `mixed` tells of another injection's field in this Bz.
    """

    gain: float
    mismatch: float
    difference: np.ndarray
    degree: int
    volume: bool
    seen: Misplacement | None = None
    featureless: bool = False
    size: Gain | None = None
    mixed: str | None = None

    @property
    def fault(self) -> str | None:
        """What is certainly wrong, if anything."""
        return self._fault and (self.mixed or self._fault)

    @property
    def _fault(self) -> str | None:
        clear = not self.featureless and self.mismatch <= (1.0 if self.volume else 0.5)
        low, high = (
            (1 / _GROSS_FACTOR, _GROSS_FACTOR * (2 if self.volume else 1)) if clear else (0, _WILD_FACTOR)
        )
        if not low <= abs(self.gain) < high or abs(self.gain) * (1 + self.mismatch) < 1 / _WILD_FACTOR:
            return (
                f"Bz is {self.gain:.3g} times the field that this current gives. "
                "Check bz_unit, current_mA, injection_time_ms, thickness_mm and the voxel size."
            )
        if self.seen.sign < 0 if self.seen and self.seen.sign else clear and self.gain < 0:
            return (
                "Bz has the wrong sign, which would invert the contrast. "
                "Check whether source and sink or plus and minus are swapped, or an axis is mirrored. "
                f"For the opposite phase convention or direction of B0, set bz_sign = -1.{self._seen}"
            )
        return None

    def doubts(self, scan: Scan, j: int) -> list[str]:
        """What may be wrong with injection j, if nothing is certain."""
        if self.fault:
            return []
        if self.mixed:
            return [self.mixed]
        size = self.size.doubt(scan, j) if self.size and not self._seen else None
        return [text for text in (self._shape_doubt, size) if text]

    @property
    def _shape_doubt(self) -> str | None:
        if self.featureless:
            return (
                None
                if self.gain > 0 and self.mismatch <= 0.5
                else (
                    "Needles leave no sharp feature in the Bz of a 2D scan, and its smooth part is not the "
                    "model's. A stray field can do that. So the sign of Bz could not be verified, "
                    "and the contrast may be inverted."
                )
            )
        if self.unclear:
            verified = self.seen.sign if self.seen else self.gain > 0 and self.mismatch <= 0.5
            return (
                f"The model cannot explain Bz near the electrodes (mismatch {self.mismatch:.0%}). "
                "An electrode may be misplaced, the image may belong to another injection, "
                f"or leads or noise may dominate.{self._seen}"
            ) + (
                ""
                if verified
                else " So the sign of Bz could not be verified, and the contrast may be inverted."
            )
        if self._seen:
            return f"An electrode seems to be misplaced.{self._seen}"
        return None

    @property
    def best_gain(self) -> float:
        """The gain that measures the current best."""
        return self.size.value if self.size else self.gain

    @property
    def unclear(self) -> bool:
        return self.mismatch > (_VOLUME_LIMITS if self.volume else _PLANE_LIMITS)[1]

    @property
    def _seen(self) -> str:
        return self.seen.advice if self.seen else ""


def check_injection(
    scan: Scan, j: int, bz: np.ndarray, models: np.ndarray, noise: np.ndarray, contacts: list[np.ndarray]
) -> Agreement:
    """Injection j's `bz` against its own of all injections' `models`, and if need be its own steps.

    `contacts` holds the points at which each of its electrodes touches the body.
    """
    needles = [isinstance(connection.electrode, Needle) for connection in scan.injections[j].connections]
    volume, model = scan.thickness is None, models[j]
    if all(needles) and not volume:
        return replace(compare(bz, model, noise, scan.grid, (0,), volume=False), featureless=True)
    degrees = _PLANE_DEGREES if not volume else _NEEDLE_DEGREES if any(needles) else _VOLUME_DEGREES
    agreement = compare(bz, model, noise, scan.grid, degrees, volume=volume)
    size = None if any(needles) else rim_gain(scan, j, model, contacts)
    agreement = replace(agreement, size=size or _rough_gain(agreement))
    if agreement.mismatch <= _SUSPECT[agreement.volume]:
        return agreement
    mixed = _mixture(scan, j, bz, models, noise, agreement) if agreement.mismatch > 0.5 else None
    return replace(agreement, seen=misplacement(scan, scan.injections[j]), mixed=mixed)


def _outline_error(agreement: Agreement) -> float:
    """The outline is known to a pixel, which changes a harmonic of degree n by n pixels over the radius."""
    return (agreement.degree + 4) / np.sqrt(np.isfinite(agreement.difference).sum(axis=(0, 1)).max())


def _rough_gain(agreement: Agreement) -> Gain | None:
    """The gain of the whole image, which depends on σ where there is no Bz."""
    factor = (_VOLUME_LIMITS if agreement.volume else _PLANE_LIMITS)[0]
    factor *= 1 + agreement.mismatch + _outline_error(agreement)
    return None if agreement.unclear else Gain(agreement.gain, 1 / factor, factor)


def _mixture(
    scan: Scan, j: int, bz: np.ndarray, models: np.ndarray, noise: np.ndarray, own: Agreement
) -> str | None:
    """A message, if another injection's field explains over half of what injection j's `own` leaves."""

    def against_own(image: np.ndarray) -> Agreement:
        image = np.where(np.isfinite(bz), image, np.nan)
        return compare(image, models[j], noise, scan.grid, (own.degree,), volume=own.volume)

    for k in np.delete(np.arange(len(models)), j):
        other = against_own(models[k]).difference
        if (energy := np.nansum(other**2)) <= 1e-12 * np.nansum(models[k] ** 2):  # a repeat of injection j
            continue
        share = np.nansum(own.difference * other) / energy
        rest = against_own(bz - share * models[k])
        if abs(rest.gain) * rest.mismatch < 0.5 * abs(own.gain) * own.mismatch:
            return (
                f"Bz holds the field of injection {k + 1}, so images seem to be swapped between the two. "
                "Check the files of plus and minus, or of bz, and the electrodes of both. "
                "Transposed images do this too."
            )
    return None


def compare(
    bz: np.ndarray,
    model: np.ndarray,
    noise: np.ndarray,
    grid: Grid,
    degrees: tuple[int, ...],
    *,
    volume: bool,
) -> Agreement:
    """Fit `model` and polynomials to `bz`, with whichever degree leaves the gain most certain."""
    known = np.isfinite(bz) & np.isfinite(model)
    index = np.argwhere(known)
    points = (index - index.mean(axis=0)) * grid.spacing
    points /= np.abs(points).max()
    weights = 1 / np.maximum(noise[known] / (np.median(noise[known]) or 1), 1)
    fields = np.column_stack([bz[known], model[known]]) * weights[:, None]
    widths = (1.5, 1.5, 0)
    coverage = ndimage.gaussian_filter(known.astype(float), widths)[known]
    fits = []
    for degree in degrees:
        basis = (
            _monomials(points, degree) if volume else harmonic_polynomials(points[:, :2] @ (1, 1j), degree)
        )
        basis *= weights[:, None]
        data, signal = (fields - basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ fields, rcond=1e-13)[0]).T
        gain = float(data @ signal / (signal @ signal))
        difference = np.full(bz.shape, np.nan)
        difference[known] = (data - gain * signal) / weights
        smoothed = ndimage.gaussian_filter(np.nan_to_num(difference), widths)[known] / coverage
        mismatch = np.linalg.norm(weights * smoothed) / max(abs(gain) * np.linalg.norm(signal), 1e-300)
        fits.append(Agreement(gain, float(mismatch), difference, degree, volume))
    return min(fits, key=lambda fit: fit.mismatch)


def _monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """The monomials up to `degree` as columns. Each is one of a lower degree times a coordinate."""
    factors = [f for n in range(degree + 1) for f in itertools.combinations_with_replacement(range(3), n)]
    basis, axes = np.ones((len(factors), len(points))), points.T.copy()
    for row, own in zip(basis[1:], factors[1:], strict=True):
        np.multiply(basis[factors.index(own[:-1])], axes[own[-1]], out=row)
    return basis.T
