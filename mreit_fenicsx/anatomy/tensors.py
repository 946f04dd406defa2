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
    (a, d, e), (_, b, f), (_, _, c) = np.tensordot(axes, axes @ tensors, 1)
    minors = np.array([b * c - f**2, a * c - e**2, a * b - d**2])  # The inverse's diagonal is these over det.
    determinants = a * minors[0] + d * (e * f - d * c) + e * (d * f - b * e)
    return np.tensordot(axes.T[:, None] * axes.T, np.sqrt([a, b, c] * determinants / minors), 1)
