"""The current that Bz shows, beside the one that was stated."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..mri.harmonics import harmonic_polynomials
from ..mri.mask import core
from ..scan.scan import Scan

# Half way, in its logarithm, to a current that is 30% off. On random bodies the rim's gain errs by 3%.
_RIM_LIMIT = 1.3**0.5
# Lower ones leave the field of a wire beside the image. Higher ones mimic the steps, and so are less certain:
# they count only where they clearly bear the stated current out, as under a strong stray field.
_STRAY_DEGREES = (4, 6, 8)
# How σ shares the current out under an electrode shows this far from it: in pixels, and in the body's radii.
_NEAR_PIXELS, _NEAR_RADII = 4.0, 0.1
_SECTORS, _CLEARLY = 16, 3.0  # arcs of the rim whose errors count as independent; standard errors


@dataclass(frozen=True)
class Gain:
    """Bz over the field of the stated current, and the range in which a right current leaves that."""

    value: float
    low: float
    high: float

    def doubt(self, scan: Scan, j: int) -> str | None:
        """What it suggests of injection j, if it is out of range."""
        if self.value <= 0 or self.low < self.value < self.high:
            return None
        injection = scan.injections[j]
        stated = 1e3 * injection.current
        if scan.thickness is None:
            other, keys = "", ["the body's height (extent_z_mm)"]
            keys += ["the leads, which are not tracked"] * (not injection.tracked)
        else:
            other = f", or a thickness of {1e3 * scan.thickness / self.value:.3g} mm"
            keys = ["thickness_mm", "the mask's outline"]
        twofold = " Bz is half the difference of I+ and I−: that 2 may be missing, or used twice."
        return (
            f"The model cannot explain the size of Bz: it is {self.value:.2f} times that of {stated:g} mA, "
            f"so the contrast may be wrong. The data suggest about {stated * self.value:.2g} mA{other}. "
            f"Check the current (current_mA), injection_time_ms or bz_unit, {' and '.join(keys)}."
        ) + twofold * bool(abs(abs(np.log2(self.value)) - 1) < np.log2(self.high))


def rim_gain(scan: Scan, j: int, model: np.ndarray, contacts: np.ndarray) -> Gain | None:
    """That of injection j in a plane, or None if too little of the rim has Bz.

    By Ampère's law, Bz along the rim steps by μ₀ I / thickness at each electrode and is level between them,
    whatever σ is. `model` is a uniform body's Bz, and `contacts` are the electrodes' points.
    """
    bz, model, pixel = scan.injections[j].bz[..., 0], model[..., 0], scan.grid.spacing[:2].max()
    inside = core(scan.mask)
    index = np.argwhere(scan.mask & ~inside)
    points = scan.grid.to_world(index)[:, :2]
    z = (points - points.mean(axis=0)) @ (1, 1j)
    radius = np.abs(z).max()
    clear = KDTree(contacts[:, :2]).query(points)[0] > max(_NEAR_PIXELS * pixel, _NEAR_RADII * radius)
    outer, z = index[clear, :2].T, z[clear] / radius
    inner = ndimage.distance_transform_edt(~inside[..., 0], None, False, True)[:, *outer]
    deeper = np.clip(2 * inner - outer, 0, np.array(bz.shape)[:, None] - 1)
    # Both are continued to the rim, half a pixel beyond the outer pixels, since skin carries much current.
    fields = np.column_stack(
        [1.5 * bz[*outer] - 0.5 * bz[*inner], 2.5 * model[*inner] - 1.5 * model[*deeper]]
    )
    known = np.isfinite(fields).all(axis=1)
    if known.sum() < max(2 * _SECTORS, 0.75 * len(z)):
        return None
    (error, gain), *others = (_regression(fields[known], z[known], degree) for degree in _STRAY_DEGREES)
    for its_error, its_gain in others:
        if abs(its_gain - gain) > _CLEARLY * its_error and 1 / _RIM_LIMIT < its_gain < _RIM_LIMIT:
            error, gain = its_error, its_gain
    return Gain(gain, min(1 / _RIM_LIMIT, 1 - _CLEARLY * error), max(_RIM_LIMIT, 1 + _CLEARLY * error))


def _regression(fields: np.ndarray, z: np.ndarray, degree: int) -> tuple[float, float]:
    """The standard error and the gain of the first of two fields on the second, beside harmonics in z."""
    strays = harmonic_polynomials(z, degree)
    data, steps = (fields - strays @ np.linalg.lstsq(strays, fields)[0]).T
    gain = float(data @ steps / (steps @ steps))
    sectors = (_SECTORS * (np.angle(z) / (2 * np.pi) % 1)).astype(int)
    return float(np.linalg.norm(np.bincount(sectors, steps * (data - gain * steps))) / (steps @ steps)), gain
