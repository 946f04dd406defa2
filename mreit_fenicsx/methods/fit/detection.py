"""How small and faint a feature the penalty of `fit` could have flattened.

A round feature of the contrast c lowers ½ χ² by ½ c² I, where I is the χ² of its Bz at a unit of contrast.
It costs c λ P for its outline P. So the penalty takes λ P / I from it, and the noise moves it by 1 / √I.
"""

import numpy as np

from ...backend.parallel import total
from ...mri.mask import depths_in_slice
from ...scan.grid import Grid
from .optimiser import Optimiser

_WIDTHS = (4, 8, 16)  # samples
_PLACES = 5
_CLEAR_OF_RIM = 3  # samples
_TAKEN = 2.0  # times what the penalty takes: then half of the contrast is left


def detection_limits(optimiser: Optimiser, grid: Grid, seen: np.ndarray) -> dict[float, float]:
    """For round features of a few widths (m), the factor on σ from which one shows. Collective.

    It is the median over places among the voxels `seen`, and infinite if no contrast would do.
    """
    limits, pixel, depths = {}, optimiser.misfit.samples.spacing, depths_in_slice(seen)
    for width in _WIDTHS:
        if len(room := np.argwhere(depths > width / 2 + _CLEAR_OF_RIM)):
            places = grid.to_world(room[np.random.default_rng(0).integers(len(room), size=_PLACES)])
            half = np.median([_contrast(optimiser, place, width * pixel / 2) for place in places]) / 2
            # The field of a disc of k times the conductivity grows as 2 (k − 1) / (k + 1), and not as ln k.
            limits[width * pixel] = float((1 + half) / (1 - half)) if half < 1 else np.inf
    return limits


def _contrast(optimiser: Optimiser, centre: np.ndarray, radius: float) -> float:
    """That from which a disc or a ball shows, if Bz were linear in it."""
    misfit, space = optimiser.misfit, optimiser.penalty.space
    comm, dim = space.nodes.comm, space.dim
    outline = 2 * np.pi * radius if dim == 2 else 4 * np.pi * radius**2
    distances = np.linalg.norm((space.points - centre)[:, :dim], axis=1)
    feature = np.clip((radius - distances) / misfit.samples.spacing + 0.5, 0, 1)
    # Coarse cells may hold more or less of it than there is.
    held = total(comm, space.masses @ feature[: space.nodes.owned]) / (outline * radius / dim)
    whitened = [misfit.weighting(j, field) for j, field in enumerate(misfit.tangents(feature))]
    information = total(comm, np.sum(np.square(whitened)))
    if not information > 0:
        return np.inf
    information /= held**2
    return float(_TAKEN * optimiser.penalty.weight * outline / information + 2 / np.sqrt(information))
