"""The constant that a phase offset adds to Bz in each slice of a volume."""

import numpy as np
from scipy import ndimage

from .laplacian import laplacian

_BLUR = (1.5, 1.5, 0)  # pixels; the noise of ∇²Bz is fine-grained, so little of it survives


def slice_offsets(bz: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The offset of each slice of `bz` (x, y, z), up to a linear trend, which is harmonic.

    ∇²Bz vanishes wherever σ is uniform, and offsets raise it evenly by their second difference along z.
    So that is its most common value in the slice.
    """
    image = laplacian(bz, spacing)
    known = np.isfinite(image)
    weight = ndimage.gaussian_filter(known.astype(float), _BLUR, mode="constant")
    smooth = ndimage.gaussian_filter(np.nan_to_num(image), _BLUR, mode="constant")
    curvature = np.zeros(bz.shape[2])
    for k in np.flatnonzero(known.any(axis=(0, 1))):
        inside = known[..., k]
        curvature[k] = _mode(smooth[inside, k] / weight[inside, k]) * spacing[2] ** 2
    return np.r_[0, curvature.cumsum().cumsum()[:-1]]


def _mode(values: np.ndarray) -> float:
    """The mean of the densest half. Edges of σ lie in the other, on whichever side they fall."""
    values, half = np.sort(values), (len(values) + 1) // 2
    start = np.argmin(values[half - 1 :] - values[: len(values) - half + 1])
    return float(values[start : start + half].mean())
