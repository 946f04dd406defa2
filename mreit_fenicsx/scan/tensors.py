"""Fields of symmetric tensors, with shape (dim, dim, ...)."""

import numpy as np


def tensor_power(tensors: np.ndarray, exponent: float) -> np.ndarray:
    """Of positive ones."""
    values, vectors = np.linalg.eigh(np.moveaxis(tensors, (0, 1), (-2, -1)))
    return np.moveaxis((vectors * values[..., None, :] ** exponent) @ vectors.mT, (-2, -1), (0, 1))
