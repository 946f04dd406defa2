"""Continuing the measured slices into the body beyond them.

Bz grows with the contrast and with the current alike, and a uniform current's field is a stray field. Left
free, the fit would lower σ beyond a slab to drive more current through it, and so save on contrast.
"""

import numpy as np

from ...backend.fenicsx import MPI
from ...backend.parallel import extremes, total
from ...scan.grid import Grid

_BLOCK = 2  # pixels
_NEAR = 2.5  # pixels, within which the data still see a plane


class Continuation:
    """A linear map of ln σ that gives each block of each far plane the mean that the slices have there.

    The cells have these `centres` and `volumes`, and `slices` flags the measured ones. All is collective.
    """

    def __init__(
        self, comm: MPI.Comm, centres: np.ndarray, volumes: np.ndarray, grid: Grid, slices: np.ndarray
    ) -> None:
        index, pixel = grid.to_index(centres) + 1e-3, grid.spacing[:2].mean()
        heights = index[:, 2] * grid.spacing[2]
        distances = (
            np.abs(heights[:, None] - np.flatnonzero(slices) * grid.spacing[2]).min(axis=1)
            - grid.spacing[2] / 2
        )
        places = np.floor(
            [*(index[:, :2].T + 0.5) / _BLOCK, (heights + grid.spacing[2] / 2) / max(pixel, grid.spacing[2])]
        ).astype(int)
        low, high = np.array([extremes(comm, 1.0 * axis) for axis in places], dtype=int).T
        self._comm, self._shape = comm, tuple(high - low + (1, 1, 3))
        # Along the last axis come the slices, the planes near them, and then each far one.
        places -= low[:, None]
        places[2] = np.select([distances < 0, distances < _NEAR * pixel], [0, 1], places[2] + 2)
        self._groups = np.ravel_multi_index(places, self._shape)
        sizes = self._sums(volumes)
        self._shares = volumes / np.maximum(sizes.ravel()[self._groups], 1e-300)
        self._moved = (sizes > 0) & (sizes[..., :1] > 0) & (np.arange(self._shape[2]) > 1)

    def __call__(self, m: np.ndarray) -> np.ndarray:
        means = self._sums(self._shares * m)
        return m - (self._moved * (means - means[..., :1])).ravel()[self._groups]

    def transposed(self, load: np.ndarray) -> np.ndarray:
        loads = self._moved * self._sums(load)
        loads[..., 0] = -loads.sum(axis=2)
        return load - self._shares * loads.ravel()[self._groups]

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return total(self._comm, np.bincount(self._groups, values, np.prod(self._shape))).reshape(self._shape)
