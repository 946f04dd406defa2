"""The voxels of a scan as samples of Bz, dealt out to the ranks."""

import numpy as np

from ..backend.fenicsx import MPI, PETSc
from ..backend.parallel import gathered, share_of
from ..mri.measured import Measured
from .samples import Samples


class Sampling:
    """The voxels that `usable` flags, by their `numbers`. `own` are this rank's."""

    def __init__(self, measured: Measured, usable: np.ndarray, comm: MPI.Comm) -> None:
        self._measured, self._comm, self._grid = measured, comm, measured.scan.grid
        self.numbers = np.flatnonzero(usable)
        self.own = self.numbers[share_of(comm, len(self.numbers))]

    def points(self, numbers: np.ndarray) -> np.ndarray:
        return self._grid.to_world(np.column_stack(np.unravel_index(numbers, self._grid.shape)))

    def links(self) -> np.ndarray:
        """The pairs (2, n) of all ranks' samples that are neighbours in a slice."""
        places = np.full(self._grid.shape, -1)
        places.flat[self.numbers] = np.arange(len(self.numbers))
        pairs = np.hstack(
            [
                np.reshape(pair, (2, -1))
                for pair in ((places[:-1], places[1:]), (places[:, :-1], places[:, 1:]))
            ]
        )
        return pairs[:, pairs.min(axis=0) >= 0]

    def take(self, images: np.ndarray) -> np.ndarray:
        """This rank's values of images whose last axes are the grid's."""
        return images.reshape(*images.shape[:-3], -1)[..., self.own]

    def samples(self, bz: np.ndarray, noise: np.ndarray, operator: PETSc.Mat | None = None) -> Samples:
        """Those of the images `bz` and `noise`. What is NaN or outside the roi does not count."""
        roi, bz, noise = self._measured.scan.roi, self.take(bz), self.take(noise)
        ignored = np.isnan(bz) | (False if roi is None else ~self.take(roi))
        scatters = [i.scatter for i in self._measured.scan.injections if i.scatter is not None]
        return Samples(
            operator=operator,
            points=self.points(self.own)[:, : 3 if operator is None else 2],
            bz=np.nan_to_num(bz),
            noise=np.where(ignored, np.inf, noise),
            spacing=float(np.sqrt(self._grid.spacing[:2].prod())),
            voxels=np.column_stack(np.unravel_index(self.own, self._grid.shape)),
            steps=self._grid.spacing[:2],
            scatter=np.where(ignored, 0, np.nan_to_num(self.take(np.array(scatters))))
            if len(scatters) == len(bz)
            else None,
        )

    def images(self, values: np.ndarray) -> np.ndarray:
        """Images (injections, x, y, z) of all ranks' values, and NaN where Bz is unknown. Collective."""
        images = np.full(self._measured.bz.shape, np.nan)
        images.reshape(len(images), -1)[:, self.numbers] = np.hstack(gathered(self._comm, values))
        return np.where(np.isnan(self._measured.bz), np.nan, images)
