"""Smooth random fields, as sums of hat functions with independent weights."""

import itertools

import numpy as np
from scipy import sparse

# Of the body's diameter. A segmentation errs by a bias of the whole surface, by broad distortions, and from
# place to place. Nothing favours one of these, so a constant and each lattice get a third of the variance.
_SPACINGS = (1 / 3, 1 / 8)


def hat_functions(points: np.ndarray, box: np.ndarray, diameter: float) -> sparse.csr_array:
    """The matrix (points, knots) that takes standard normal weights to a field of variance 1 at each point.

    The knots fill the `box` (2, dim), which holds the `points` (n, dim).
    """
    parts = [
        sparse.csr_array(np.ones((len(points), 1))),
        *(hats(points, box, s * diameter) for s in _SPACINGS),
    ]
    return sparse.hstack(parts, format="csr") / np.sqrt(len(parts))


def hats(points: np.ndarray, box: np.ndarray, spacing: float) -> sparse.csr_array:
    """The same for one lattice of knots, with this `spacing`."""
    corners = np.array(list(itertools.product((0, 1), repeat=points.shape[1])))
    counts = np.floor((box[1] - box[0]) / spacing).astype(int) + 2
    below, fractions = np.divmod((points - box.mean(axis=0)) / spacing + (counts - 1) / 2, 1)
    weights = np.abs(1 - corners - fractions[:, None]).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    knots = np.ravel_multi_index((below.astype(int)[:, None] + corners).T, counts, mode="clip").T
    starts = len(corners) * np.arange(len(points) + 1)
    return sparse.csr_array((weights.ravel(), knots.ravel(), starts), (len(points), counts.prod()))
