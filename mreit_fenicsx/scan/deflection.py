"""The current that the Laplacian of Bz shows in each slice."""

import numpy as np
from scipy.sparse.linalg import spsolve

from ..constants import MU0
from .grid import Grid
from .laplacian import stencil


def deflected_current(laplacian: np.ndarray, mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The curl (x, y, z, world component), over μ₀, of the field that has this Laplacian within each slice.

    The field is 0 on the rim of the `mask`, through which it so drives no current. NaN counts as 0.
    """
    field = np.zeros(mask.shape)
    for k in np.flatnonzero(np.isfinite(laplacian).any(axis=(0, 1))):
        operator, inner = stencil(mask[..., k], grid.spacing[:2])
        if inner.any():
            load = np.nan_to_num(laplacian[..., k][inner])
            field[..., k][inner] = spsolve(operator[:, inner[mask[..., k]]].tocsc(), load)
    x, y = np.gradient(field, *grid.spacing[:2], axis=(0, 1))
    return (np.stack([y, -x], axis=-1) * mask[..., None] / MU0) @ (grid.affine[:3, :2] / grid.spacing[:2]).T
