"""Phase unwrapping inside a mask."""

import numpy as np
from scipy import ndimage

from ..messages import warn

TURN = 2 * np.pi
SMALLEST_ISLAND = 9  # fewer voxels than this hold no Laplacian


def unwrap(phase: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The 3D `phase` made continuous over `valid`, and NaN elsewhere. Its median lies within ±π.

    Slices are unwrapped one by one and then matched, since thick slices can differ locally by over π.
    """
    result = np.full(phase.shape, np.nan)
    below = np.full(phase.shape[:2], np.nan)
    for k in np.flatnonzero(valid.any(axis=(0, 1))):
        plane = _unwrap_slice(phase[..., k], valid[..., k])
        result[..., k] = below = plane - _whole_turns(plane - below)
    return result - _whole_turns(result)


def count_jumps(phase: np.ndarray) -> int:
    """How many pairs of neighbours in a slice differ by more than π. Residues leave such pairs behind."""
    return sum(int(np.count_nonzero(np.abs(np.diff(phase, axis=axis)) > np.pi)) for axis in (0, 1))


def _unwrap_slice(phase: np.ndarray, valid: np.ndarray) -> np.ndarray:
    from skimage.restoration import unwrap_phase

    # scikit-image never returns from a NaN, even a masked one, and treats the array's border at random.
    padded = np.ma.array(np.pad(np.where(valid, phase, 0.0), 1), mask=~np.pad(valid, 1))
    plane = unwrap_phase(padded, rng=0).filled(np.nan)[1:-1, 1:-1]
    parts, count = ndimage.label(valid)
    return plane if count == 1 else _join_islands(plane, parts)


def _join_islands(plane: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Match each part that voids cut off to the largest part, across the narrowest gap."""
    sizes = np.bincount(parts[parts > 0])
    mainland = parts == sizes.argmax()
    gap, nearest = ndimage.distance_transform_edt(~mainland, return_indices=True)
    step = plane - plane[tuple(nearest)]
    joined = np.where(mainland, plane, np.nan)
    for part in np.flatnonzero(sizes >= SMALLEST_ISLAND):
        if part != sizes.argmax():
            island = parts == part
            joined[island] = plane[island] - _whole_turns(step[island & (gap <= gap[island].min() + 1)])
            warn("signal voids cut off a part of the body; its phase was continued across the gap.")
    return joined


def _whole_turns(angles: np.ndarray) -> float:
    known = angles[np.isfinite(angles)]
    return TURN * np.rint(np.median(known) / TURN) if known.size else 0.0
