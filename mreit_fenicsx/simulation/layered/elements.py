"""Conduction in the layers, by spherical harmonics round the origin and polynomials along each ray.

The elements are shells that follow the surfaces. A potential is an array (nodes, harmonics), whose nodes run
from the skin to the origin.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_legendre

from .body import LayeredBody
from .harmonics import SphereGrid, harmonics_at

_ORDER = 4  # of the polynomials
_FOLDS = 4.0  # of e, by which the finest harmonic may fall across the outermost element
_NODES = -np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)


class ShellElements:
    """The stiffness of the `body`'s layers, without its inclusions, for harmonics up to a `degree`.

    `radii` holds the coefficients of each surface, `surface_nodes` its node, and `sigma` σ beneath it.
    The mean potential of the skin is tied to 0, which makes the stiffness definite.
    """

    def __init__(self, body: LayeredBody, degree: int) -> None:
        self.grid = grid = SphereGrid(degree)
        self.radii = grid.coefficients(body.radii(grid.directions))
        self.sigma = body.sigma([layer.label for layer in body.layers])
        self._bounds, layers = _shells(self.radii, degree)
        self.surface_nodes = _ORDER * np.searchsorted(layers, np.arange(len(self.radii)))

        points, weights = roots_legendre(_ORDER + 1)
        shells = np.repeat(np.arange(len(layers)), len(points))
        points, weights = np.tile(points, len(layers)), np.tile(weights, len(layers))[:, None]
        self._value, self._slope = (self._along_rays(shells, points, derivative) for derivative in (0, 1))
        half = np.diff(self._bounds, axis=0)[shells] / 2
        middle = self._bounds[shells] + (points[:, None] + 1) * half
        r, stretch = grid.values(middle), grid.values(half)
        conductance = weights * self.sigma[layers[shells], None] * np.abs(stretch)
        self._radial, self._tangential = conductance * (r / stretch) ** 2, conductance
        self._tilt = grid.gradients(middle) / stretch

        radial = self._radial + self._tangential * np.sum(self._tilt**2, axis=0)
        self._means = [part @ grid.weights[:, None] / (4 * np.pi) for part in (radial, self._tangential)]
        self._tie = self.sigma[0] * self.radii[0, 0]
        orders = np.arange(degree + 1)[:, None, None]
        matrices = self._slope.T @ (self._means[0] * self._slope) + orders * (orders + 1) * (
            self._value.T @ (self._means[1] * self._value)
        )
        matrices[0, 0, 0] += self._tie
        self._inverses = np.linalg.inv(matrices)

    def stiffness(self, potential: np.ndarray) -> np.ndarray:
        """The integrals of σ ∇u · ∇v, for the `potential` u and each function v of the basis."""
        grid = self.grid
        along = grid.values(self._slope @ potential)
        across = self._tangential * (grid.gradients(self._value @ potential) - along * self._tilt)
        along = self._radial * along - np.sum(self._tilt * across, axis=0)
        load = self._slope.T @ grid.coefficients(along) + self._value.T @ grid.against_gradients(across)
        load[0, 0] += self._tie * potential[0, 0]
        return load

    def solve_rounded(self, load: np.ndarray) -> np.ndarray:
        """The potential of a `load` in the concentric spheres that are most like the layers."""
        return np.hstack([inverse @ load[:, n**2 : (n + 1) ** 2] for n, inverse in enumerate(self._inverses)])

    @property
    def rounded_gains(self) -> np.ndarray:
        """The potential (nodes, harmonics) in those spheres, for a load of 1 on each harmonic of the skin."""
        return self._inverses[self.grid.degrees, :, 0].T

    def interpolation(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the nodes (n, nodes) and of the harmonics (n, harmonics), at `points` (n, 3)."""
        r = np.linalg.norm(points, axis=1)
        harmonics = harmonics_at(self.grid.degree, points / r.clip(1e-300)[:, None])
        bounds = self._bounds @ harmonics.T
        shells = np.sum(bounds[1:-1] > r, axis=0)
        outer, inner = np.take_along_axis(bounds, np.array([shells, shells + 1]), axis=0)
        return self._along_rays(shells, 2 * (outer - r) / (outer - inner) - 1, 0), harmonics

    def _along_rays(self, shells: np.ndarray, points: np.ndarray, derivative: int) -> np.ndarray:
        """The nodes' polynomials (n, nodes), at `points` from −1 to 1 across these `shells`."""
        polynomials = legendre.legder(np.linalg.inv(legendre.legvander(_NODES, _ORDER)), derivative)
        rows = np.zeros((len(points), _ORDER * (len(self._bounds) - 1) + 1))
        columns = _ORDER * shells[:, None] + np.arange(_ORDER + 1)
        np.put_along_axis(rows, columns, legendre.legval(points, polynomials).T, axis=1)
        return rows


def _shells(radii: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the surfaces between the elements, and the layer of each element.

    Detail fades with depth, so an element may be thicker by its depth below the outer surface of its layer.
    """
    bounds, layers = [], []
    for layer, (outer, inner) in enumerate(zip(radii, [*radii[1:], 0 * radii[0]], strict=True)):
        first = _FOLDS * radii[0, 0] / degree + (radii[0, 0] - outer[0]) / 2
        count = int(np.ceil(np.log2(1 + (outer[0] - inner[0]) / first)))
        shares = (2.0 ** np.arange(count) - 1) / (2**count - 1)
        bounds += [outer + share * (inner - outer) for share in shares]
        layers += [layer] * count
    return np.array([*bounds, 0 * radii[0]]), np.array(layers)
