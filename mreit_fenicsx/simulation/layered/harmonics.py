"""Functions on the unit sphere, as values on a grid and as coefficients of real spherical harmonics.

The harmonics are orthonormal, and sorted by degree, so a series is shortened by dropping its end.
"""

import numpy as np
from scipy.special import roots_legendre, sph_legendre_p_all


class SphereGrid:
    """Gauss's points on some `rings` of latitude, for harmonics up to a `degree`.

    `directions` (n, 3) are the points, `weights` their solid angles, and `tangents` (2, n, 3) the ways
    southwards and eastwards, along which gradients are given.
    """

    def __init__(self, degree: int, rings: int | None = None) -> None:
        # A quarter more than the least, as the values are multiplied by a body's shape.
        rings = rings or degree + 1 + degree // 4
        cosines, weights = roots_legendre(rings)
        polar, turns = np.arccos(cosines), np.pi * np.arange(2 * rings) / rings
        self.degree, self.degrees, self._rings = degree, _indices(degree)[0], rings
        self.weights = np.repeat(weights, len(turns)) * np.pi / rings
        theta, phi = (angle.ravel() for angle in np.meshgrid(polar, turns, indexing="ij"))
        self.directions = _unit(theta, phi)
        self.tangents = np.array([_unit(theta + np.pi / 2, phi), _unit(np.pi / 2, phi + np.pi / 2)])

        plain, south = sph_legendre_p_all(degree, degree, polar, diff_n=1)[:, :, : degree + 1]
        orders = np.arange(degree + 1)[:, None]
        waves = _waves(degree, turns)
        east = np.stack([-waves[:, 1], waves[:, 0]], axis=1) * orders[..., None]
        # For values, and for each part of a gradient: (order, degree, ring), and (order and phase, turn).
        self._tables = [
            (np.ascontiguousarray(legendre.swapaxes(0, 1)), along.reshape(-1, len(turns)))
            for legendre, along in ((plain, waves), (south, waves), (plain / np.sin(polar), east))
        ]

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """The functions (k, n) that have these `coefficients` (k, harmonics)."""
        return self._synthesis(coefficients, 0)

    def gradients(self, coefficients: np.ndarray) -> np.ndarray:
        """Their gradients (2, k, n) on the unit sphere."""
        return np.array([self._synthesis(coefficients, part) for part in (1, 2)])

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """The integrals (k, harmonics) of `values` (k, n) times each harmonic."""
        return self._analysis(values, 0)

    def against_gradients(self, vectors: np.ndarray) -> np.ndarray:
        """The integrals (k, harmonics) of `vectors` (2, k, n) times each harmonic's gradient."""
        return self._analysis(vectors[0], 1) + self._analysis(vectors[1], 2)

    def _synthesis(self, coefficients: np.ndarray, part: int) -> np.ndarray:
        (legendre, waves), (degrees, orders, phases) = self._tables[part], _indices(self.degree)
        size, count = self.degree + 1, len(coefficients)
        square = np.zeros((size, 2, count, size))
        square[orders, phases, :, degrees] = coefficients.T
        on_rings = square.reshape(size, -1, size) @ legendre
        return (on_rings.reshape(2 * size, -1).T @ waves).reshape(count, -1)

    def _analysis(self, values: np.ndarray, part: int) -> np.ndarray:
        (legendre, waves), (degrees, orders, phases) = self._tables[part], _indices(self.degree)
        size = self.degree + 1
        on_rings = waves @ (values * self.weights).reshape(-1, 2 * self._rings).T
        square = on_rings.reshape(size, -1, self._rings) @ legendre.mT
        return square.reshape(size, 2, -1, size)[orders, phases, :, degrees].T


def harmonics_at(degree: int, directions: np.ndarray) -> np.ndarray:
    """The harmonics (n, harmonics) in any unit `directions` (n, 3)."""
    (x, y, z), (degrees, orders, phases) = directions.T, _indices(degree)
    legendre = sph_legendre_p_all(degree, degree, np.arctan2(np.hypot(x, y), z))[0]
    return (legendre[degrees, orders] * _waves(degree, np.arctan2(y, x))[orders, phases]).T


def _indices(degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each harmonic's degree and order, and 0 if it is a cosine or 1 if a sine."""
    degrees = np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)
    signed = np.arange(len(degrees)) - degrees * (degrees + 1)
    return degrees, np.abs(signed), (signed < 0).astype(int)


def _waves(degree: int, turns: np.ndarray) -> np.ndarray:
    angles = np.outer(np.arange(degree + 1), turns)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    waves[1:] *= np.sqrt(2)
    return waves


def _unit(polar: np.ndarray | float, turn: np.ndarray) -> np.ndarray:
    sine = np.sin(polar)
    return np.stack(np.broadcast_arrays(sine * np.cos(turn), sine * np.sin(turn), np.cos(polar)), axis=-1)
