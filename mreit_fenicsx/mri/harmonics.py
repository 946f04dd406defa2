"""Fields that are harmonic inside a body, as those of all outside currents are."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_SOURCES = 96  # line currents; they take up a wire beyond about a 15th of the radius, which is their spacing
_DEGREE = 8  # the terms of a wire's field at twice the body's radius halve, so the first left out is 2⁻⁹


def harmonic_polynomials(z: np.ndarray, degree: int) -> np.ndarray:
    """The real and imaginary parts of z⁰ … z^degree, with shape (points, 2 · degree + 1)."""
    powers = np.vander(z, degree + 1, increasing=True)
    return np.hstack([powers.real, powers.imag[:, 1:]])


class StrayFields:
    """A basis of them: polynomials for far currents, and line currents all round the body for near ones.

    `outline` holds the ends of the boundary's edges as complex numbers, with shape (edges, 2), each
    with the body on its left. `spacing` is that of the samples, which cannot show finer detail.
    """

    def __init__(self, outline: np.ndarray, spacing: float) -> None:
        middles, edges = outline.mean(axis=1), outline[:, 1] - outline[:, 0]
        self._centre = middles.mean()
        self._radius = np.abs(middles - self._centre).max()
        gap = max(np.abs(edges).sum() / _SOURCES, 2 * spacing)
        # Points along the edges, and their outward normals averaged over a staircase's steps.
        counts = np.ceil(4 * np.abs(edges) / gap).astype(int)
        edge = np.repeat(np.arange(len(edges)), counts)
        along = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge] + 0.5) / counts[edge]
        rim = outline[edge, 0] + along * edges[edge]
        tree = KDTree(_real(rim))
        steps = (edges / counts)[edge]
        normals = np.array(
            [-1j * steps[near].sum() for near in tree.query_ball_point(_real(rim), 1.01 * gap)]
        )
        candidates = rim + 1.5 * gap * np.exp(1j * np.angle(normals))
        clear = tree.query(_real(candidates))[0] > 1.01 * gap
        self._sources = _thinned(candidates[clear], 0.7 * gap)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The basis at `points` (n, 2), with shape (n, functions)."""
        z = points[:, 0] + 1j * points[:, 1]
        logarithms = cdist(points / self._radius, _real(self._sources) / self._radius, "sqeuclidean")
        polynomials = harmonic_polynomials((z - self._centre) / self._radius, _DEGREE)
        return np.hstack([polynomials, np.log(logarithms, out=logarithms)])


def _real(z: np.ndarray) -> np.ndarray:
    return np.column_stack([z.real, z.imag])


def _thinned(points: np.ndarray, distance: float) -> np.ndarray:
    """The points, with only the first of any that are closer than `distance`."""
    kept = np.ones(len(points), dtype=bool)
    for i, near in enumerate(KDTree(_real(points)).query_ball_point(_real(points), distance)):
        if kept[i]:
            kept[[j for j in near if j > i]] = False
    return points[kept]


def solid_harmonics(points: np.ndarray, degree: int) -> np.ndarray:
    """The harmonic polynomials of degree 1 to `degree` at `points` (n, 3), at most 1 in the unit ball."""
    z, squares, w = points[:, 2], np.vecdot(points, points), points[:, 0] + 1j * points[:, 1]
    columns = []
    for order in range(degree + 1):
        # Legendre's recurrence, in Schmidt's normalisation.
        before, now = 0 * w, w**order * np.sqrt(np.prod(1 - 0.5 / np.arange(2, order + 1)))
        for n in range(order, degree + 1):
            columns += [now.real, now.imag][: 0 if n == 0 else 1 + (order > 0)]
            following = (2 * n + 1) * z * now - np.sqrt(n**2 - order**2) * squares * before
            before, now = now, following / np.sqrt((n + 1) ** 2 - order**2)
    return np.array(columns).reshape(len(columns), len(points)).T
