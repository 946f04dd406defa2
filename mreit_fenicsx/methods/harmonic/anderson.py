"""Anderson acceleration of a fixed-point iteration x ← g(x)."""

import numpy as np

from ...backend.parallel import total
from ...backend.space import Space

_DEPTH = 5
_GROWTH = 2.0  # a residual that grows by more than this shows that the history misleads
_LARGEST_WEIGHTS = 30.0  # their absolute sum, beyond which mixing only amplifies the inner errors


class Anderson:
    """Mixes the last few images so that their residuals cancel. Collective: one reduction per step."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._images, self._residuals = np.zeros((_DEPTH, space.size)), np.zeros((_DEPTH, space.owned))
        self._gram = np.zeros((_DEPTH, _DEPTH))
        self._count, self._last_norm = 0, np.inf

    def __call__(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        space, slot = self._space, self._count % _DEPTH
        residual = np.subtract(image[: space.owned], x[: space.owned], out=self._residuals[slot])
        self._images[slot] = image
        self._count += 1
        size = min(self._count, _DEPTH)
        products = total(space.comm, self._residuals[:size] @ residual)
        self._gram[slot, :size] = self._gram[:size, slot] = products
        norm, last_norm = np.sqrt(products[slot]), self._last_norm
        self._last_norm = norm
        if norm > _GROWTH * last_norm:
            self._count = 0
            return image
        gram = self._gram[:size, :size]
        scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        weights = scale * np.linalg.solve(scale[:, None] * gram * scale + 1e-10 * np.eye(size), scale)
        weights /= weights.sum()
        if np.abs(weights).sum() > _LARGEST_WEIGHTS:
            self._count = 0
            return image
        return weights @ self._images[:size]
