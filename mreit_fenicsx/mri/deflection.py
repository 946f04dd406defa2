"""The current that the Laplacian of Bz shows in each slice."""

import numpy as np
from scipy.sparse.linalg import splu

from ..constants import MU0
from ..scan.grid import Grid
from .laplacian import stencil
from .sharing import Map


def deflected_currents(laplacians: np.ndarray, mask: np.ndarray, grid: Grid, share: Map = map) -> np.ndarray:
    """The curls (injections, x, y, z, world component), over μ₀, of fields with these in-plane Laplacians.

    The fields are 0 on the rim of the `mask`, through which they so drive no current. NaN counts as 0.
    """
    alike: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(np.isfinite(laplacians).any(axis=(0, 1, 2))).tolist():
        alike.setdefault(mask[..., k].tobytes(), []).append(k)

    def solve(slices: list[int]) -> np.ndarray:
        operator, inner = stencil(mask[..., slices[0]], grid.spacing[:2])
        fields = np.zeros((*inner.shape, len(laplacians), len(slices)))
        if inner.any():
            matrix = operator[:, inner[mask[..., slices[0]]]].tocsc()
            loads = np.nan_to_num(np.moveaxis(laplacians[..., slices], 0, 2)[inner])
            factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            fields[inner] = factors.solve(loads.reshape(len(loads), -1)).reshape(loads.shape)
        return np.moveaxis(fields, 2, 0)

    fields = np.zeros(laplacians.shape)
    for slices, found in zip(alike.values(), share(solve, alike.values()), strict=True):
        fields[..., slices] = found
    x, y = np.gradient(fields, *grid.spacing[:2], axis=(1, 2))
    return np.stack([y * mask, -x * mask], axis=-1) @ (grid.axes[:, :2].T / MU0)
