"""The current that Bz shows, beside the one that was stated."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..mri.harmonics import harmonic_polynomials, solid_harmonics
from ..mri.mask import core
from ..scan.scan import Scan

# Half way, in its logarithm, to a current that is 30% off. On random bodies the rim's gain errs by 3%.
_RIM_LIMIT = 1.3**0.5
_INNER_LIMIT = 1.22  # If the outer pixels of a volume have no Bz, it errs by 7%.
# A lead that is not tracked is taken to be straight, and so makes half of the field at its pad. Those of the
# simulator, which begin off the skin or bend away a few centimetres out, leave this gain.
_LOOSE_LEADS = 0.88
# Lower ones leave the field of a wire beside the image. Higher ones mimic the steps, and so are less certain:
# they count only where they clearly bear the stated current out, as under a strong stray field.
_STRAY_DEGREES = {2: (4, 6, 8), 3: (3, 5)}
# How σ shares the current out under an electrode shows this far from it: in pixels, and in the body's radii.
_NEAR_PIXELS, _NEAR_RADII = {2: 4.0, 3: 2.0}, 0.1
_REACH = 2.0  # voxels from a pad of a volume to the slices' rim; further off, its field is like a stray one
# Arcs of the rim whose errors count as independent: enough for a variance, and each many pixels long. Chance
# exceeds three standard errors once in 370.
_SECTORS, _CLEARLY = 16, 3.0


@dataclass(frozen=True)
class Gain:
    """Bz over the field of the stated current, and the range in which a right current leaves that."""

    value: float
    low: float
    high: float

    def doubt(self, scan: Scan, j: int) -> str | None:
        """A warning with the current that the gain suggests for injection j, if it is out of range."""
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


def rim_gain(scan: Scan, j: int, model: np.ndarray, contacts: list[np.ndarray]) -> Gain | None:
    """The gain of injection j on the rim, or None if too little of the rim has Bz.

    By Ampère's law, Bz along the rim of a plane steps by μ₀ I / thickness at each electrode and is level
    between them, whatever σ is. On the skin of a volume the field circles each pad, and no layer below the
    skin changes it. `model` is a uniform body's Bz, and `contacts` are the points of each electrode.
    """
    dim, pixel = 3 if scan.thickness is None else 2, scan.grid.spacing[:2].max()
    index, (outer, inner, steps) = _on_rim(scan.injections[j].bz, model, scan.mask)
    points, blank = scan.grid.to_world(index), np.isnan(outer) & (dim == 3)
    gaps = np.array([KDTree(pad[:, :dim]).query(points[:, :dim])[0] for pad in contacts])
    if dim == 3 and gaps.min(axis=1, initial=np.inf).max() > _REACH * scan.voxel.max():
        return None
    points, fields = points - points.mean(axis=0), np.column_stack([np.where(blank, inner, outer), steps])
    radius = np.hypot(*points.T[:2]).max()
    clear = gaps.min(axis=0) > max(_NEAR_PIXELS[dim] * pixel, _NEAR_RADII * radius)
    used = clear & np.isfinite(fields).all(axis=1)
    if used.sum() < max(2 * _SECTORS, 0.75 * clear.sum()):
        return None
    (error, gain), *others = (
        _regression(fields[used], points[used] / radius, index[used, 2] if dim == 3 else None, degree)
        for degree in _STRAY_DEGREES[dim]
    )
    high = _RIM_LIMIT + (_INNER_LIMIT - _RIM_LIMIT) * blank[used].mean()
    low = (1 if dim == 2 or scan.injections[j].tracked else _LOOSE_LEADS) / high
    for its_error, its_gain in others:
        if abs(its_gain - gain) > _CLEARLY * its_error and low < its_gain < high:
            error, gain = its_error, its_gain
    return Gain(gain, min(low, 1 - _CLEARLY * error), max(high, 1 + _CLEARLY * error))


def _on_rim(bz: np.ndarray, model: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The outer pixels (n, 3) of the measured slices, and there Bz with them, Bz without them and the model.

    All are continued to the rim, half a pixel beyond those pixels, since skin carries much current.
    """
    inside = core(mask)
    outer = np.argwhere(mask & ~inside & np.isfinite(model).any(axis=(0, 1))).T
    inner = ndimage.distance_transform_edt(~inside, (1, 1, sum(mask.shape)), False, True)[:, *outer]
    deeper = np.clip(2 * inner - outer, 0, np.array(bz.shape)[:, None] - 1)
    from_within = (2.5 * field[*inner] - 1.5 * field[*deeper] for field in (bz, model))
    return outer.T, [1.5 * bz[*outer] - 0.5 * bz[*inner], *from_within]


def _regression(
    fields: np.ndarray, points: np.ndarray, slices: np.ndarray | None, degree: int
) -> tuple[float, float]:
    """The standard error and the gain of the first of two fields on the second, beside stray fields.

    Those are harmonic at the `points`: in the plane, or in space with an offset in each of the `slices`.
    """
    z = points[:, :2] @ (1, 1j)
    if slices is None:
        strays = harmonic_polynomials(z, degree)
    else:
        strays = np.hstack([slices[:, None] == np.unique(slices), solid_harmonics(points, degree)])
    data, steps = (fields - strays @ np.linalg.lstsq(strays, fields)[0]).T
    gain = float(data @ steps / (steps @ steps))
    sectors = (_SECTORS * (np.angle(z) / (2 * np.pi) % 1)).astype(int)
    return float(np.linalg.norm(np.bincount(sectors, steps * (data - gain * steps))) / (steps @ steps)), gain
