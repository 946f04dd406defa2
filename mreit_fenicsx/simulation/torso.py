"""A seeded piece of a torso, on which the constants of `fit` in a slab are chosen."""

import numpy as np

from .phantoms import Phantom

# Typical conductivities at low frequencies, in S/m.
_FAT, _MUSCLE, _BONE, _BOWEL, _BLOOD, _GAS = 0.05, 0.35, 0.025, 0.5, 0.7, 0.005
_ORGANS = 0.08, 0.25  # from liver to kidney
_HEIGHT = 0.08


def random_torso(seed: int) -> Phantom:
    """Fat and a wall of muscle with slanting ribs, around a spine, organs, winding bowel, vessels and gas.

    Nearly all of it changes along z within a few centimetres, as an abdomen does.
    """
    rng = np.random.default_rng(seed)
    width, depth = rng.uniform([0.10, 0.075], [0.115, 0.09])
    fat, wall, taper = rng.uniform([0.07, 0.09, -0.1], [0.16, 0.15, 0.1])
    phases = rng.uniform(0, 2 * np.pi, 3)

    def places(count: int, reach: float) -> np.ndarray:
        return reach * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))

    organs = list(
        zip(
            places(6, 0.55),
            rng.uniform(-0.35, 0.35, 6),
            np.sort(rng.uniform(0.12, 0.45, (6, 3)), axis=0)[::-1],
            [*rng.uniform(*_ORGANS, 5), _GAS],
            strict=True,
        )
    )
    tubes = list(
        zip(
            places(7, 0.55),
            places(7, 1.2),
            places(7, 0.15),
            rng.uniform([0.07] * 4 + [0.03] * 3, [0.13] * 4 + [0.08] * 3),
            [_BOWEL] * 4 + [_BLOOD] * 3,
            strict=True,
        )
    )

    def conductivity(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        w, level = (x + 1j * y) / width, z / width
        angle, sigma = np.angle(w), np.full(np.shape(w), _FAT)
        for centre, height, (a, b, c), value in organs:
            own = w - centre
            sigma[(own.real / a) ** 2 + (own.imag / b) ** 2 + ((level - height) / c) ** 2 < 1] = value
        for centre, slant, bend, radius, value in tubes:
            sigma[np.abs(w - centre - slant * level - bend * np.sin(8 * level)) < radius] = value
        below = 1 + taper * level - (np.abs(x / width) ** 2.4 + np.abs(y / depth) ** 2.4) ** (1 / 2.4)
        below_fat = below - fat * (1 + 0.4 * np.sin(2 * angle + phases[0] + 2 * level))
        in_wall = below_fat / (wall * (1 + 0.3 * np.sin(3 * angle + phases[1] - 3 * level)))
        rib = (np.abs(in_wall - 0.55) < 0.3) & (
            np.sin(22 * level + 9 * np.abs(angle + np.pi / 2) + phases[2]) > 0.5
        )
        spine = np.abs(w + 0.5j * depth / width) < 0.14
        layers = [below < 0, np.abs(z) > _HEIGHT / 2, below_fat < 0, rib | spine, in_wall < 1]
        return np.select(layers, [0, 0, _FAT, _BONE, _MUSCLE], sigma)

    view = 2.2 * width, 2.2 * depth, _HEIGHT
    return Phantom(
        conductivity, view, electrode_width=0.045, electrode_height=0.045, angle=rng.uniform(0.5, 1)
    )
