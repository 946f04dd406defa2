"""Bz from currents in space, by the Biot-Savart law."""

import numpy as np
from scipy import fft

from ..constants import MU0
from ..errors import InputError
from ..scan.grid import Grid


def biot_savart(current_density: np.ndarray, grid: Grid) -> np.ndarray:
    """Bz (T) at the voxels' centres, from a current density (*grid.shape, 3) in A/m² along x, y and z.

    It is exact for a density that is constant in each voxel, whatever the voxel's proportions.
    """
    density = np.asarray(current_density)
    if density.shape != (*grid.shape, 3):
        raise InputError(f"current_density has shape {density.shape}. Give one of shape {(*grid.shape, 3)}.")
    if not np.isfinite(density).all():
        raise InputError("current_density holds NaN or infinity. Set it to 0 outside the body.")
    axes = grid.affine[:3, :3] / grid.spacing
    # Padding to twice the size keeps the periodic images of the FFT apart.
    padded = [fft.next_fast_len(2 * n - 1, real=True) for n in grid.shape]

    def convolved(component: int, axis: int) -> np.ndarray:
        return fft.rfftn(density @ axes[:, component], padded) * fft.rfftn(_kernel(grid, axis, padded))

    field = fft.irfftn(convolved(0, 1) - convolved(1, 0), padded)
    return MU0 / (4 * np.pi) * field[tuple(slice(n) for n in grid.shape)]


def wire_bz(start: np.ndarray, end: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Bz (T) at `points` (..., 3) of one ampere that flows straight from `start` to `end`."""
    a, b = np.subtract(start, points), np.subtract(end, points)
    ra, rb = np.linalg.norm(a, axis=-1), np.linalg.norm(b, axis=-1)
    cross = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return MU0 / (4 * np.pi) * cross * (ra + rb) / (ra * rb * (ra * rb + np.vecdot(a, b)))


def _kernel(grid: Grid, axis: int, padded: list[int]) -> np.ndarray:
    """The integral of r[axis] / |r|³ over the voxel at each offset, in the FFT's order."""
    corners = np.ix_(*((np.arange(n + 1) - 0.5) * h for n, h in zip(grid.shape, grid.spacing, strict=True)))
    s, t, z = corners[axis], corners[1 - axis], corners[2]
    octant = (
        s * np.arctan(t * z / (s * np.sqrt(s**2 + t**2 + z**2)))
        - t * np.arcsinh(z / np.hypot(s, t))
        - z * np.arcsinh(t / np.hypot(s, z))
    )
    for along in range(3):
        octant = np.diff(octant, axis=along)
    offsets = np.ix_(*(fft.ifftshift(np.arange(n) - n // 2) for n in padded))
    # Offsets beyond the image meet only the padding, so any value serves there.
    index = tuple(np.minimum(abs(offset), n - 1) for offset, n in zip(offsets, grid.shape, strict=True))
    return np.sign(offsets[axis]) * octant[index]
