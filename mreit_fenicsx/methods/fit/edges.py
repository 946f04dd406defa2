"""Where the penalty of `fit` expects edges. All is collective."""

import numpy as np

from ...problem.image_space import ImageSpace

_EMPHASIS = 8.0  # per unit of ln σ
_LONE_PASSES = 20  # reach about three samples


def structure(space: ImageSpace, gradient: np.ndarray, passes: int) -> np.ndarray:
    """The structure tensor (dim, dim, simplices): the local mean of ∇f ∇fᵀ."""
    tensor = np.empty((space.dim, *gradient.shape))
    for i, j in zip(*np.triu_indices(space.dim), strict=True):
        tensor[i, j] = tensor[j, i] = space.blurred(gradient[i] * gradient[j], passes)
    return tensor


def edge_metric(edges: np.ndarray, floor: float) -> np.ndarray:
    """The metric in which a step across an edge costs as little as `floor`, and one along it what it did.

    `edges` is a structure tensor in units of the slope from which an edge counts.
    """
    values, directions = np.linalg.eigh(edges.transpose(2, 0, 1))
    costs = floor + (1 - floor) / (1 + values.clip(0))
    return np.ascontiguousarray(((directions * costs[:, None]) @ directions.mT).transpose(1, 2, 0))


def laminates(space: ImageSpace, m: np.ndarray) -> np.ndarray:
    """The factor (dim, dim, cells) on exp(m) that makes a ramp conduct like the sharp edge it stands for.

    A place on a ramp holds both of the tissues that it joins: in parallel along the edge, and in series
    across it. An isotropic ramp would act as a coating, and the tissue inside would read too mild.
    """

    def in_cells(values: np.ndarray) -> np.ndarray:
        return space.to_cells @ space.nodes.with_ghosts(space.to_nodes(values))

    values, ends = space.to_cells @ m, []
    for sign in (-1, 1):
        # A mean that favours the extremes finds the tissues on either side.
        weights = np.exp(sign * _EMPHASIS * m)
        top, bottom = (in_cells(space.blurred(space.mean(v), 1)) for v in (weights * m, weights))
        ends.append(top / (bottom + 1e-300))
    low, high = np.minimum(ends[0] - values, -1e-6), np.maximum(ends[1] - values, 1e-6)
    share = -low / (high - low)
    along = share * np.exp(high) + (1 - share) * np.exp(low)
    across = 1 / (share * np.exp(-high) + (1 - share) * np.exp(-low))
    # Thin layers and small blobs have no plateaus to go by. There, slopes of opposite signs cancel nearby.
    gradient = space.gradient(m)
    net = np.linalg.norm([in_cells(space.blurred(slope, _LONE_PASSES)) for slope in gradient], axis=0)
    lone = (net / (in_cells(space.blurred(np.linalg.norm(gradient, axis=0), _LONE_PASSES)) + 1e-300)) ** 4
    along, across = along**lone, across**lone
    normals = np.array([[in_cells(a * b) for a in gradient] for b in gradient])
    return along * np.eye(space.dim)[..., None] + (across - along) * normals / (np.trace(normals) + 1e-300)
