"""Cosine waves in each slice: the basis in which smooth noise has independent amplitudes."""

import numpy as np
from scipy import sparse

from ...backend.fenicsx import MPI
from ...backend.parallel import extremes, total
from ...problem.samples import Samples

# Of the samples' extent, on each side. Cosines mirror the noise in their box's walls, which doubles its
# variance there.
_MARGIN = 0.1
_SHORTEST = 4.0  # samples in a wavelength. Shorter waves are left to tell the level of the white noise.
_COLUMNS = 32  # at a time, so that their images stay in the cache


class Waves:
    """The products cos(k₁x) cos(k₂y), each with a mean square of 1 in a box about the samples.

    They are in the order of their wave numbers `k`, and each of the `slices` with samples has its own.
    Samples that lie on no grid count as at the nearest point of one. All methods are collective.
    """

    def __init__(self, comm: MPI.Comm, samples: Samples) -> None:
        voxels, steps = samples.lattice()
        low, high = np.array([extremes(comm, axis) for axis in voxels.T], dtype=int).T
        self._comm, self.slices = comm, np.unique(np.concatenate(comm.allgather(np.unique(voxels[:, 2]))))
        self.slice_of = np.searchsorted(self.slices, voxels[:, 2])
        sides = (high - low + 1)[:2]
        self._shape = (len(self.slices), *sides)
        self._cells = np.ravel_multi_index((self.slice_of, *(voxels - low).T[:2]), self._shape)
        ones, count = np.ones(len(voxels)), len(voxels)
        self._binned = sparse.csr_array(
            (ones, (self._cells, np.arange(count))), (np.prod(self._shape), count)
        )
        box = (1 + 2 * _MARGIN) * sides * steps
        self.area, self.extent, self.step = box.prod(), (sides * steps).max(), steps.max()
        self._phases = [np.pi * ((np.arange(n) + 0.5) / n + _MARGIN) / (1 + 2 * _MARGIN) for n in sides]
        orders = np.indices(sides).reshape(2, -1)
        k = np.hypot(*(np.pi * orders / box[:, None]))
        order = np.argsort(k, kind="stable")[: np.count_nonzero(k < 2 * np.pi / (_SHORTEST * self.step))]
        self.k, self._orders = k[order], orders[:, order]
        self._norms = np.sqrt(2.0) ** np.count_nonzero(self._orders, axis=0)

    def sums(self, columns: np.ndarray, count: int) -> np.ndarray:
        """Those of `columns` (samples, n) times each of the first `count` waves, as (slices, count, n)."""
        a, b = self._orders[:, :count]
        sums = np.empty((len(self.slices), count, columns.shape[1]))
        for start in range(0, columns.shape[1], _COLUMNS):
            some = slice(start, start + _COLUMNS)
            sums[..., some] = self._transformed(columns[:, some], a.max(), b.max())[:, a, b]
        return total(self._comm, sums) * self._norms[:count, None]

    def at_samples(self, amplitudes: np.ndarray) -> np.ndarray:
        """The fields (samples, n) with these amplitudes (slices, count, n): the transpose of `sums`."""
        slices, count, columns = amplitudes.shape
        a, b = self._orders[:, :count]
        x, y = self._cosines(a.max(), b.max())
        fields = np.empty((len(self._cells), columns))
        for start in range(0, columns, _COLUMNS):
            some = amplitudes[..., start : start + _COLUMNS] * self._norms[:count, None]
            table = np.zeros((slices, len(x), len(y), some.shape[2]))
            table[:, a, b] = some
            images = x.T @ (y.T @ table).reshape(slices, len(x), -1)
            fields[:, start : start + _COLUMNS] = images.reshape(-1, some.shape[2])[self._cells]
        return fields

    def products(self, weights: np.ndarray, count: int, chosen: np.ndarray) -> np.ndarray:
        """The Gram matrices (count, count) of the waves times `weights`, in the slices that are `chosen`.

        A product of two cosines is a sum of two, so one transform of the squared weights gives them all.
        """
        a, b = self._orders[:, :count]
        tables = total(self._comm, self._transformed(weights[:, None] ** 2, 2 * a.max(), 2 * b.max()))
        (sum_a, less_a), (sum_b, less_b) = (
            (n[:, None] + n, abs(n[:, None] - n)) for n in (np.arange(a.max() + 1), np.arange(b.max() + 1))
        )
        products = np.empty((len(chosen), count, count))
        for product, table in zip(products, tables[chosen, ..., 0], strict=True):
            rows = table[sum_a] + table[less_a]
            product[:] = (rows[..., sum_b] + rows[..., less_b])[a[:, None], a, b[:, None], b]
        products *= np.outer(self._norms[:count], self._norms[:count]) / 4
        return products

    def in_slices(self, values: np.ndarray) -> np.ndarray:
        """The sum of `values` over the samples of each slice."""
        return total(self._comm, np.bincount(self.slice_of, values, len(self.slices)))

    def images(self, values: np.ndarray) -> np.ndarray:
        """All ranks' `values` as (slices, x, y), and 0 where there is no sample."""
        return total(self._comm, self._binned @ values).reshape(self._shape)

    def _transformed(self, columns: np.ndarray, highest_x: int, highest_y: int) -> np.ndarray:
        x, y = self._cosines(highest_x, highest_y)
        slices, width, height = self._shape
        images = (self._binned @ columns).reshape(slices, width, -1)
        return y @ (x @ images).reshape(slices, len(x), height, -1)

    def _cosines(self, *highest: int) -> list[np.ndarray]:
        return [np.cos(np.outer(np.arange(n + 1), p)) for n, p in zip(highest, self._phases, strict=True)]
