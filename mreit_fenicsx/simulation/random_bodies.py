"""Seeded random bodies, on which the checks' thresholds are chosen and their error rates measured."""

import numpy as np

from .phantoms import Phantom


def random_phantom(seed: int, *, volume: bool = False) -> Phantom:
    """A body 10 to 24 cm across, with a wavy outline and two to six inclusions of 1/5 to 5 times its σ.

    Every other seed has a layer of fat under a thin skin, which hides the most from a check at the rim.
    """
    rng = np.random.default_rng(seed)
    radius, background = rng.uniform(0.05, 0.12), rng.uniform(0.15, 0.6)
    waves = rng.uniform(0, [0.15, 0.05, 0.03]) * np.exp(2j * np.pi * rng.random(3))
    count = rng.integers(2, 7)
    centres = 0.7 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    heights, turns = rng.uniform(-0.3, 0.3, count), np.exp(1j * np.pi * rng.random(count))
    axes, factors = rng.uniform(0.08, 0.3, (count, 3)), 5 ** rng.uniform(-1, 1, count)
    skin, fat, fat_factor = rng.uniform([0.015, 0.05, 0.15], [0.03, 0.15, 0.5])
    height = rng.uniform(1.0, 1.4)

    def conductivity(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        w, z = (x + 1j * y) / radius, volume * z / radius
        outline = 1 + sum((wave * np.exp(1j * n * np.angle(w))).real for n, wave in enumerate(waves, 2))
        depth, sigma = outline - np.abs(w), np.ones(np.shape(w))
        for centre, level, turn, (a, b, c), factor in zip(
            centres, heights, turns, axes, factors, strict=True
        ):
            own = (w - centre) * turn
            sigma[(own.real / a) ** 2 + (own.imag / b) ** 2 + (volume * (z - level) / c) ** 2 < 1] = factor
        if seed % 2:
            sigma = np.select([depth < skin, depth < skin + fat], [1, fat_factor], sigma)
        return background * sigma * ((depth > 0) & (np.abs(z) < height / 2))

    view, width = 2.2 * radius * (1 + np.abs(waves).sum()), radius * rng.uniform(0.25, 0.45)
    return Phantom(
        conductivity,
        (view, view, height * radius) if volume else (view, view),
        thickness=None if volume else rng.uniform(0.02, 0.05),
        electrode_width=width,
        electrode_height=width if volume else None,
        angle=rng.uniform(0, np.pi),
    )
