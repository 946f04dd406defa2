"""From values at many points in each voxel to an image."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..scan.grid import Grid


@dataclass(frozen=True, eq=False)
class RefinedVoxels:
    """The voxels of `grid`, each cut into equal cells, of which those flagged `inside` are in the body.

    The cells of all voxels form one array, as in a finer image. `points` holds their centres.
    Slices with gaps have a `thickness`.
    """

    grid: Grid
    points: np.ndarray
    inside: np.ndarray
    thickness: float | None = None

    @cached_property
    def share(self) -> np.ndarray:
        """How much of each voxel the body fills."""
        return self.mean(self.inside)

    @property
    def mask(self) -> np.ndarray:
        return self.share >= 0.5

    @property
    def box(self) -> np.ndarray:
        """The edges of a voxel."""
        return np.array([*self.grid.spacing[:2], self.thickness or self.grid.spacing[2]])

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean of the cells' `values` over each voxel."""
        blocks = [n for m, cells in zip(self.grid.shape, values.shape, strict=True) for n in (m, cells // m)]
        return values.reshape(blocks).mean(axis=(1, 3, 5))

    def spread(self, image: np.ndarray) -> np.ndarray:
        """Each voxel's value in all of its cells."""
        return np.kron(image, np.ones(np.floor_divide(self.inside.shape, self.grid.shape), image.dtype))

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean over the body's part of each voxel, and 0 outside the mask."""
        total = self.mean(np.where(self.inside, values, 0))
        return np.divide(total, self.share, out=np.zeros(self.grid.shape), where=self.mask)

    def commonest(self, values: np.ndarray) -> np.ndarray:
        """The non-zero value that fills most of each voxel, and 0 outside the mask."""
        winner, lead = np.zeros(self.grid.shape, values.dtype), np.zeros(self.grid.shape)
        for value in np.unique(values[values != 0]):
            share = self.mean(values == value)
            winner[self.mask & (share > lead)] = value
            lead = np.maximum(lead, share)
        return winner


def cell_centres(grid: Grid, box: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The centres of the cells when a `box` of these edges about each voxel's centre has `cuts` per axis."""
    along = [
        np.add.outer(np.arange(n), fill * ((np.arange(cut) + 0.5) / cut - 0.5)).ravel()
        for n, fill, cut in zip(grid.shape, box / grid.spacing, cuts, strict=True)
    ]
    return grid.to_world(np.stack(np.meshgrid(*along, indexing="ij"), axis=-1))
