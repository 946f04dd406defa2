"""Bz in a slice, where it is the stream function of the current."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..constants import MU0
from ..scan.grid import Grid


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
