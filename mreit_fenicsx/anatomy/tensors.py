"""Fields of symmetric tensors, with shape (dim, dim, ...)."""

import numpy as np


def tensor_power(tensors: np.ndarray, exponent: float) -> np.ndarray:
    """Each of some positive tensors, raised to a power."""
    values, vectors = np.linalg.eigh(np.moveaxis(tensors, (0, 1), (-2, -1)))
    return np.moveaxis((vectors * values[..., None, :] ** exponent) @ vectors.mT, (-2, -1), (0, 1))


def laminated(tensors: np.ndarray | None, laminates: np.ndarray) -> np.ndarray:
    """The symmetric product of two fields of positive ones. None is the identity."""
    if tensors is None:
        return laminates
    root = tensor_power(laminates, 0.5)
    return np.einsum("ij...,jk...,kl...->il...", root, tensors, root, optimize=True)


def along_axes(tensors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Tensors (3, 3, n) whose axes are the orthogonal rows of `directions`, which couple fewer voxels.

    Each conducts along them as the given one does, half way between a fixed field and a fixed current.
    """
    axes = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    inverses = np.linalg.inv(tensors.transpose(2, 0, 1)).transpose(1, 2, 0)
    upper, lower = (np.einsum("ai,ijn,aj->an", axes, t, axes) for t in (tensors, inverses))
    return np.einsum("ai,an,aj->ijn", axes, np.sqrt(upper / lower), axes)
