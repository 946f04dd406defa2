"""Continuing the image into the body beyond the measured slices.

Bz grows with the contrast and with the current alike, and a uniform current's field is a stray field. Left
free, the fit would lower σ beyond a slab to drive more current through it, and so save on contrast.
"""

import numpy as np
from scipy import ndimage

from ...backend.fenicsx import MPI
from ...backend.parallel import extremes, total
from ...scan.grid import Grid

_BLOCK = 2  # pixels, so that a block holds cells of any mesh that resolves the image
_NEAR = 2.5  # pixels, within which the data still see a plane
_BROAD = 8.0  # pixels: a Gaussian's width. On random torsos 24 do as well, and 4 hold back what the data see.


class Continuation:
    """A linear map of ln σ, in blocks of the planes that were not measured.

    A far plane takes the values of the nearest one that the data see. Then the broad features of each plane,
    which decide its share of the current, are replaced by those of the slices' mean.
    The cells have these `centres` and `volumes`, and `slices` flags the measured ones. All is collective.
    """

    def __init__(
        self, comm: MPI.Comm, centres: np.ndarray, volumes: np.ndarray, grid: Grid, slices: np.ndarray
    ) -> None:
        self._comm, self._grid, self._slices = comm, grid, np.flatnonzero(slices)
        self._reach = 0.5 + _NEAR * grid.spacing[:2].mean() / grid.spacing[2]  # in slices
        places = (self._voxels(centres) // (_BLOCK, _BLOCK, 1)).T
        low, high = np.array([extremes(comm, axis) for axis in places], dtype=int).T
        self._shape = tuple(high - low + 1)
        self._blocks = np.ravel_multi_index(places - low[:, None], self._shape)
        sizes = self._sums(volumes)
        self._shares = volumes / sizes.ravel()[self._blocks]

        distances = np.abs(np.arange(low[2], high[2] + 1)[:, None] - self._slices).min(axis=1)
        unseen = (sizes == 0) | (distances >= self._reach)
        nearest = ndimage.distance_transform_edt(unseen, return_distances=False, return_indices=True)
        self._sources = np.ravel_multi_index(nearest, self._shape)
        measured = sizes * (distances == 0)
        columns = measured.sum(axis=2, keepdims=True)
        self._in_mean = measured / np.maximum(columns, 1e-300)
        self._weights = sizes * (distances > 0) * (columns > 0)
        self._norms = (distances > 0) / np.maximum(_blurred(self._weights), 1e-300)

    def is_within_reach(self, points: np.ndarray) -> np.ndarray:
        """Flags the points (..., 3) that lie among the slices or near them. No others need an unknown."""
        level = self._voxels(points)[..., 2]
        return (level > self._slices[0] - self._reach) & (level < self._slices[-1] + self._reach)

    def __call__(self, m: np.ndarray) -> np.ndarray:
        means = self._sums(self._shares * m)
        continued = means.ravel()[self._sources]
        departures = continued - np.sum(self._in_mean * means, axis=2, keepdims=True)
        changes = continued - self._norms * _blurred(self._weights * departures) - means
        return m + changes.ravel()[self._blocks]

    def transposed(self, load: np.ndarray) -> np.ndarray:
        sums = self._sums(load)
        broad = self._weights * _blurred(self._norms * sums)
        loads = np.bincount(self._sources.ravel(), (sums - broad).ravel(), sums.size).reshape(self._shape)
        loads += self._in_mean * broad.sum(axis=2, keepdims=True) - sums
        return load + self._shares * loads.ravel()[self._blocks]

    def _voxels(self, points: np.ndarray) -> np.ndarray:
        # Round-off must not split a plane of cells that lies between two slices.
        return np.floor(self._grid.to_index(points) + 0.501).astype(int)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return total(self._comm, np.bincount(self._blocks, values, np.prod(self._shape))).reshape(self._shape)


def _blurred(blocks: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(blocks, _BROAD / _BLOCK, mode="constant", axes=(0, 1), truncate=3)
