"""The voxels of a body with their neighbours, dealt out to the ranks in slabs."""

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import share_of
from ..backend.unknowns import Unknowns
from ..scan.body import Volume


class Voxels:
    """The non-zero voxels of an image, in the order and the shares of their mesh. Creating it is collective.

    A voxel array is laid out by `cells`, whose ghosts are the neighbours of the owned voxels.
    `neighbours` (axis, lower or upper, owned) holds their places, and −1 beyond the surface.
    With an image of those `wanted`, the others are left out, and `kept` flags the rest of this rank's share.
    """

    def __init__(self, image: Volume, comm: MPI.Comm, wanted: np.ndarray | None = None) -> None:
        self.grid, inside = image.grid, np.pad(image.values != 0, 1).copy(order="C")
        self._shape, strides = inside.shape, np.array(inside.strides) // inside.itemsize
        places = np.flatnonzero(inside)
        share = share_of(comm, len(places))
        kept = np.ones(len(places), dtype=bool) if wanted is None else wanted[image.values != 0]
        self.kept, own, places = kept[share], places[share][kept[share]], places[kept]
        numbers = np.full(inside.size, -1, dtype=np.int32)
        numbers[places] = np.arange(len(places))
        neighbours = numbers[own + strides[:, None, None] * np.array([[-1], [1]])]
        self.cells = Unknowns.in_blocks(comm, len(own), neighbours[neighbours >= 0])
        self.neighbours = self.cells.local(neighbours)
        self._places = places[self.cells.global_nodes]

    def centres(self) -> np.ndarray:
        return self.grid.to_world(np.column_stack(np.unravel_index(self._places, self._shape)) - 1)

    def behind(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the centres of some outer faces, those on owned voxels: the voxel, the axis and the centre."""
        index, own = self.grid.to_index(faces) + 1, self._places[: self.cells.owned]
        axes = np.abs(index - np.rint(index)).argmax(axis=1)
        sides = np.rint(index + np.array([[[-0.5]], [[0.5]]]) * np.eye(3)[axes]).astype(int)
        places = np.ravel_multi_index(np.moveaxis(sides, -1, 0), self._shape)
        side, face = np.nonzero(np.isin(places, own))
        return np.searchsorted(own, places[side, face]), axes[face], faces[face]
