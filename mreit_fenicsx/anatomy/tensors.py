"""Fields of symmetric tensors, with shape (dim, dim, ...)."""

import numpy as np


def tensor_power(tensors: np.ndarray, exponent: float) -> np.ndarray:
    """Of positive ones."""
    values, vectors = np.linalg.eigh(np.moveaxis(tensors, (0, 1), (-2, -1)))
    return np.moveaxis((vectors * values[..., None, :] ** exponent) @ vectors.mT, (-2, -1), (0, 1))


def laminated(tensors: np.ndarray | None, laminates: np.ndarray) -> np.ndarray:
    """The symmetric product of two fields of positive ones. None is the identity."""
    if tensors is None:
        return laminates
    root = tensor_power(laminates, 0.5)
    return np.einsum("ij...,jk...,kl...->il...", root, tensors, root, optimize=True)
