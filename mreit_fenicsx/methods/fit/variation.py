"""The penalty of `fit`."""

import numpy as np

from ...backend.parallel import total
from ...problem.image_space import ImageSpace


class TotalVariation:
    """weight · ∫ √(|B∇m|² + smoothing²) + ½ tikhonov · ∫ m², with the dual variable of Chan, Golub and Mulet.

    B is the `metric` (dim, dim, simplices), which makes a step of m cheaper across expected edges.
    Derivatives are at the m last given to `value`, and on the owned nodes. All methods are collective.
    """

    def __init__(self, space: ImageSpace) -> None:
        self.space, self.weight, self.smoothing, self.tikhonov = space, 1.0, 1.0, 0.0
        self.metric = np.broadcast_to(
            np.eye(space.dim)[..., None], (space.dim, space.dim, len(space.volumes))
        )
        self._dual = np.zeros((space.dim, len(space.volumes)))

    def value(self, m: np.ndarray) -> float:
        self._m, self._gradient = m[: self.space.nodes.owned], self._stretched(m)
        self._slope = self._length(self._gradient)
        own = (
            self.weight * self.space.volumes @ self._slope
            + self.tikhonov / 2 * self.space.masses @ self._m**2
        )
        return float(total(self.space.nodes.comm, own))

    def gradient(self) -> np.ndarray:
        flux = np.einsum("ijn,jn->in", self.metric, self.weight * self._gradient / self._slope)
        return self.space.divergence(flux) + self.tikhonov * self.space.masses * self._m

    def stiffness(self) -> np.ndarray:
        """The variation's second derivative in ∇m, with the dual in place of one factor B∇m / slope.

        With |dual| ≤ 1 it is positive, and far from the minimum it gives much better steps than the true one.
        """
        outer = np.einsum("in,jn->ijn", self._dual, self._gradient / (2 * self._slope))
        inner = (np.eye(self.space.dim)[..., None] - outer - outer.swapaxes(0, 1)) * (
            self.weight / self._slope
        )
        return np.einsum("ijn,jkn->ikn", np.einsum("ijn,jkn->ikn", self.metric, inner), self.metric)

    def gaussian(self, m: np.ndarray, slope: float) -> np.ndarray:
        """R of the quadratic penalty ½ ∫ |R∇m|² that pulls at m as this one would, smoothed at `slope`."""
        slopes = np.linalg.norm(self._stretched(m), axis=0)
        return self.metric * np.sqrt(self.weight / np.hypot(slopes, slope))

    def update_dual(self, m: np.ndarray, step: np.ndarray) -> None:
        """Newton's step on slope · dual = B∇m, cut back to the unit ball."""
        gradient, change = self._stretched(m), self._stretched(step)
        slope = self._length(gradient)
        dual = (gradient + change - self._dual * np.sum(gradient * change, axis=0) / slope) / slope
        self._dual = dual / np.maximum(np.linalg.norm(dual, axis=0), 1)

    def _stretched(self, m: np.ndarray) -> np.ndarray:
        return np.einsum("ijn,jn->in", self.metric, self.space.gradient(m))

    def _length(self, gradient: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("in,in->n", gradient, gradient) + self.smoothing**2)
