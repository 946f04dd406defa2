"""Bz from currents in space, by the Biot-Savart law."""

import numpy as np
from scipy import fft, ndimage

from ..constants import MU0
from ..errors import InputError
from ..scan.grid import Grid

MARGIN = 4  # voxels round the grid, so that the spline's ends are away from the body
BATCH = 2**15  # pairs of a wire and a point that are taken at once


def biot_savart(current_density: np.ndarray, grid: Grid) -> np.ndarray:
    """Compute the Bz of a current density, by the Biot-Savart law.

    It is exact for a density that is constant in each voxel, whatever the voxel's proportions.

    Args:
        current_density: in A/m², with shape (x, y, z, 3). The last axis holds the world's x, y and z.
        grid: where its voxels lie.

    Returns:
        Bz at the voxels' centres, in T, with shape `grid.shape`.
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

    # Bz is the field along the grid's third axis, unless the grid is tilted.
    spectrum = sum(
        axes[2, k] * (convolved((k + 1) % 3, (k + 2) % 3) - convolved((k + 2) % 3, (k + 1) % 3))
        for k in np.flatnonzero(axes[2]).tolist()
    )
    field = fft.irfftn(spectrum, padded)
    return MU0 / (4 * np.pi) * field[tuple(slice(n) for n in grid.shape)]


def biot_savart_at(current_density: np.ndarray, grid: Grid, points: np.ndarray) -> np.ndarray:
    """The Bz of `biot_savart` at any `points` (n, 3) within the grid, by a cubic spline."""
    density = np.pad(current_density, [(MARGIN, MARGIN)] * 3 + [(0, 0)])
    nx, ny, nz, _ = density.shape
    bz = biot_savart(density, Grid((nx, ny, nz), grid.affine))
    return ndimage.map_coordinates(bz, grid.to_index(points).T + MARGIN, mode="nearest")


def wire_bz(start: np.ndarray, end: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Bz (T) at `points` (..., 3) of one ampere that flows straight from `start` to `end`."""
    a, b = np.subtract(start, points), np.subtract(end, points)
    ra, rb = np.linalg.norm(a, axis=-1), np.linalg.norm(b, axis=-1)
    cross = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return MU0 / (4 * np.pi) * cross * (ra + rb) / (ra * rb * (ra * rb + np.vecdot(a, b)))


def star_bz(
    hub: np.ndarray, ends: np.ndarray, currents: np.ndarray, points: np.ndarray, radius: float
) -> np.ndarray:
    """Bz (T) at `points` (n, 3) of `currents` (A) that flow straight from `hub` to each of the `ends`.

    The wires have a soft core of the given `radius`, so that a point may lie on one.
    """
    spokes = (ends - hub).T
    turned = np.array([spokes[1], -spokes[0]]) * currents
    lengths = (spokes**2).sum(axis=0)
    parts = []
    for a in np.array_split(hub - points, 1 + len(points) * len(ends) // BATCH):
        # As in wire_bz, with b = a + spoke, so that matrix products do most of the work.
        aa = (a**2).sum(axis=1, keepdims=True) + radius**2
        ab = aa + a @ spokes
        ra, rb = np.sqrt(aa), np.sqrt(2 * ab - aa + lengths)
        product = ra * rb
        parts.append(np.vecdot(a[:, :2], (ra + rb) / (product * (product + ab)) @ turned.T))
    return MU0 / (4 * np.pi) * np.concatenate(parts)


def _kernel(grid: Grid, axis: int, padded: list[int]) -> np.ndarray:
    """The integral of r[axis] / |r|³ over the voxel at each offset, in the FFT's order."""
    corners = np.ix_(*((np.arange(n + 1) - 0.5) * h for n, h in zip(grid.shape, grid.spacing, strict=True)))
    s, t, z = corners[axis], *(corners[other] for other in range(3) if other != axis)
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
