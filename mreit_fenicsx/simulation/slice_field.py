"""Bz in a slice, of a current that is the same at every height."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..constants import MU0
from ..scan.grid import Grid
from .space_field import biot_savart

_TALL = 1e3  # a prism's height over its width, at which its ends change Bz by a millionth


def prism_bz(density: np.ndarray, grid: Grid) -> np.ndarray:
    """Bz by the Biot-Savart law, in an endless prism. Unlike `stream_bz` it allows sources in the body."""
    tall = grid.affine.copy()
    tall[:3, 2] *= _TALL * (grid.spacing * grid.shape)[:2].max() / grid.spacing[2]
    return biot_savart(density @ grid.axes.T, Grid(grid.shape, tall))


def stream_bz(density: np.ndarray, body: np.ndarray, grid: Grid) -> np.ndarray:
    """Bz with ∂Bz/∂y = μ0 Jx and ∂Bz/∂x = −μ0 Jy along the grid's axes, of zero mean over `body`.

    For the cell means of conservative fluxes the trapezoidal rule is exact, so any path inside the
    body gives the same sum. The paths here are those of a spanning tree.
    """
    cells = np.argwhere(body)
    number = np.cumsum(body).reshape(body.shape) - 1
    along_x, along_y = body[:-1] & body[1:], body[:, :-1] & body[:, 1:]
    first = np.concatenate([number[:-1][along_x], number[:, :-1][along_y]])
    second = np.concatenate([number[1:][along_x], number[:, 1:][along_y]])
    graph = sparse.csr_array((np.ones(first.size), (first, second)), shape=(len(cells),) * 2)
    _, parent = breadth_first_order(graph, 0, directed=False)
    parent[0] = 0

    step = (cells - cells[parent]) * grid.spacing
    mean = (density[body] + density[body][parent]) / 2
    rise = MU0 * (mean[:, 0] * step[:, 1] - mean[:, 1] * step[:, 0])
    while parent.any():  # each pass doubles the length of the paths summed
        rise, parent = rise + rise[parent], parent[parent]

    bz = np.zeros(body.shape)
    bz[body] = rise - rise.mean()
    return bz
