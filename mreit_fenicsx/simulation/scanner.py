"""What a scanner adds to the body's Bz: a stray field, a wrapped phase and noise."""

import numpy as np

from ..constants import GAMMA
from ..scan.grid import Grid

VOID = 0.05  # below this share of the full signal a voxel shows no Bz
INJECTION_TIME = 30e-3  # seconds, at most: a usual echo time


def stray_field(grid: Grid, rng: np.random.Generator) -> np.ndarray:
    """A random field of order 1, harmonic in the plane and in space: a cubic, and a wire beside the image."""
    w = _plane(grid)
    cubic = np.polyval(rng.normal(size=4) + 1j * rng.normal(size=4), w).real
    wire = np.log(abs(w - 1.5 * np.exp(2j * np.pi * rng.random())))
    return cubic / 3 + wire


def far_field(grid: Grid, rng: np.random.Generator) -> np.ndarray:
    """A random field of order 1, as from distant currents: harmonic in space, and of the second degree."""
    points = grid.centres() - grid.centres().mean(axis=(0, 1, 2))
    points /= np.linalg.norm(points, axis=-1).max()
    curvature = rng.normal(size=(3, 3))
    curvature -= np.trace(curvature) / 3 * np.eye(3)
    return rng.normal() + np.vecdot(points, rng.normal(size=3) + points @ curvature)


def noisy_bz(bz: np.ndarray, signal: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """Bz with a noise that grows as the signal falls, and NaN in voids."""
    return bz + noise * rng.normal(size=bz.shape) / np.where(signal < VOID, np.nan, signal)


def injection_time(fields: list[np.ndarray], mask: np.ndarray) -> float:
    """The usual time, halved until neighbouring voxels differ by little enough phase to be unwrapped."""
    steps = (np.diff(np.where(mask, bz, np.nan), axis=axis) for bz in fields for axis in range(3))
    steepest = max(np.nanmax(abs(step), initial=0) for step in steps)
    time = INJECTION_TIME
    while 2 * GAMMA * time * steepest > np.pi / 2:
        time /= 2
    return time


def mr_images(
    bz: np.ndarray, signal: np.ndarray, grid: Grid, time: float, noise: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The complex images for the current and its reverse, whose Bz has `noise` where `signal` is 1."""
    w = _plane(grid)
    background = rng.uniform(-np.pi, np.pi) + rng.normal() * 3 * w.real + 2 * w.imag + 5 * abs(w) ** 2
    channel = np.sqrt(2) * GAMMA * time * noise

    def image(phase: np.ndarray) -> np.ndarray:
        real, imaginary = channel * rng.normal(size=(2, *bz.shape))
        return signal * np.exp(1j * (background + phase)) + real + 1j * imaginary

    return image(GAMMA * time * bz), image(-GAMMA * time * bz)


def _plane(grid: Grid) -> np.ndarray:
    """x + iy of each voxel, shifted and scaled into the unit disc."""
    w = grid.centres() @ [1, 1j, 0]
    w -= w.mean()
    return w / abs(w).max()
