"""The inclusions, by Geselowitz's integral equation for the potential on their surfaces.

The potential is a part that the layers' elements hold, plus that of a sheet of dipoles on each inclusion.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from .body import LayeredBody
from .elements import ShellElements
from .harmonics import SphereGrid


class Inclusions:
    """Those of the `body`, among its layers' `elements`.

    `points` (n, 3) lie on their surfaces, one `grid` after another, and `jumps` holds each one's σ less its
    layer's. A `trace` is the whole potential at these points.
    """

    def __init__(self, body: LayeredBody, elements: ShellElements) -> None:
        # They are small and smooth, and their fields are smooth where they reach the layers' surfaces.
        degree = elements.grid.degree
        self.grid, self._far = SphereGrid(degree // 4), SphereGrid(degree // 2)
        self._elements, ways = elements, self.grid.directions
        centres = np.reshape([each.centre for each in body.inclusions], (-1, 1, 3))
        axes = np.reshape([each.axes for each in body.inclusions], (-1, 3, 3))
        self.points = (centres + ways @ axes.mT).reshape(-1, 3)
        areas = np.linalg.det(axes)[:, None, None] * self.grid.weights[:, None] * ways @ np.linalg.inv(axes)
        hosts = elements.sigma[sum(layer.inside(centres[:, 0]) for layer in body.layers) - 1]
        self.jumps = body.sigma(np.array([each.label for each in body.inclusions], int)) - hosts
        self._dipoles = ((self.jumps / hosts)[:, None, None] * areas / (4 * np.pi)).reshape(-1, 3)

        # A constant on a closed sheet has no field outside. Taking each point's own away removes the pole.
        kernel = self._potentials(self.points)
        own = np.kron(np.eye(len(axes)), np.ones((len(ways),) * 2))
        self._factors = lu_factor(np.diag(1 + np.sum(kernel * own, axis=1)) - kernel)
        self._nodes, self._harmonics = elements.interpolation(self.points)

        far = self._far
        radii = elements.radii[:, : len(far.degrees)]
        r = far.values(radii)[..., None]
        self._surfaces = r * far.directions
        normals = r * (
            self._surfaces - np.sum(far.gradients(radii)[..., None] * far.tangents[:, None], axis=0)
        )
        steps = np.diff(elements.sigma, prepend=0)
        self._loads = [
            -step * self._fluxes(*pair) for step, *pair in zip(steps, self._surfaces, normals, strict=True)
        ]
        self._on_skin = self._potentials(self._surfaces[0])

    def trace(self, potential: np.ndarray) -> np.ndarray:
        """The whole potential on the inclusions, given the elements' part."""
        return lu_solve(self._factors, np.vecdot(self._nodes, self._harmonics @ potential.T))

    def load(self, trace: np.ndarray) -> np.ndarray:
        """The load on the elements, which conserves the dipoles' current across the layers' surfaces."""
        load = np.zeros(self._elements.rounded_gains.shape)
        load[self._elements.surface_nodes] = self._coefficients([each @ trace for each in self._loads])
        return load

    def on_skin(self, trace: np.ndarray) -> np.ndarray:
        """The coefficients of the dipoles' potential on the skin."""
        return self._coefficients([self._on_skin @ trace])[0]

    def on_surfaces(self, trace: np.ndarray) -> np.ndarray:
        """The same on the surface of each layer."""
        return self._coefficients([self._potentials(points) @ trace for points in self._surfaces])

    def _coefficients(self, values: list[np.ndarray]) -> np.ndarray:
        missing = len(self._elements.grid.degrees) - len(self._far.degrees)
        return np.pad(self._far.coefficients(np.array(values)), [(0, 0), (0, missing)])

    def _potentials(self, points: np.ndarray) -> np.ndarray:
        """The matrix from a trace to the dipoles' potential at `points`."""
        squares, lever = self._pairs(points)
        return lever / (squares * np.sqrt(squares))

    def _fluxes(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The matrix from a trace to the derivative of that potential along the `normals`."""
        squares, lever = self._pairs(points)
        towards = normals @ self.points.T - np.vecdot(normals, points)[:, None]
        return (3 * lever * towards / squares - normals @ self._dipoles.T) / (squares * np.sqrt(squares))

    def _pairs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squares of the steps from `points` to the dipoles, and those steps times the dipoles."""
        squares = np.vecdot(points, points)[:, None] + np.vecdot(self.points, self.points)
        squares -= 2 * points @ self.points.T
        if points is self.points:
            np.fill_diagonal(squares, np.inf)
        return squares, np.vecdot(self.points, self._dipoles) - points @ self._dipoles.T
