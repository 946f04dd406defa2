"""A body of voxels, dealt out to the ranks in slabs."""

import numpy as np
from scipy import ndimage

from ..backend.fenicsx import MPI
from ..backend.parallel import share_of, total
from ..backend.unknowns import Unknowns
from ..scan.body import Volume
from .terminals import Surface


class Voxels:
    """The non-zero voxels of an image. Creating it is collective.

    A cell array is laid out by `cells`, whose ghosts are the neighbours of the owned voxels.
    `neighbours` (axis, lower or upper, owned) holds their places, and −1 beyond the surface.
    `faces` lists the owned voxels' outer faces as rows of (axis, lower or upper, voxel).
    """

    def __init__(self, image: Volume, comm: MPI.Comm) -> None:
        self.image, self.grid = image, image.grid
        inside = np.pad(image.values != 0, 1).T.copy()  # z runs slowest, so a block of numbers is a slab
        self._shape = inside.shape
        self._strides = np.array(inside.strides[::-1]) // inside.itemsize
        places = np.flatnonzero(inside)
        numbers = np.full(inside.size, -1, dtype=np.int32)
        numbers[places] = np.arange(len(places))
        own = places[share_of(comm, len(places))]
        beside = own + self._strides[:, None, None] * np.array([[-1], [1]])
        neighbours = numbers[beside]
        self.cells = Unknowns.in_blocks(comm, len(own), neighbours[neighbours >= 0])
        self.neighbours = self.cells.local(neighbours)
        self._places = places[self.cells.global_nodes]

        air = ndimage.label(~inside)[0].ravel()
        self.faces = np.argwhere(neighbours < 0)
        self.faces = self.faces[air[beside[tuple(self.faces.T)]] == air[0]]  # not the walls of cavities
        axis, side, voxel = self.faces.T
        self.face_centres = self.grid.to_world(self.index(voxel) + np.eye(3)[axis] * (side[:, None] - 0.5))
        self.surface = Surface(self.cells.comm, self.face_centres, self.grid.spacing.max(), volume=True)

    def index(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The indices (n, 3) in the image."""
        return np.column_stack(np.unravel_index(self._places[cells], self._shape)[::-1]) - 1

    def centres(self) -> np.ndarray:
        return self.grid.to_world(self.index())

    def values(self, image: np.ndarray) -> np.ndarray:
        """The cell array of an image on the body's grid."""
        return image[tuple(self.index().T)]

    def to_image(self, values: np.ndarray) -> np.ndarray:
        """The image of the owned values, which is 0 outside the body. Collective."""
        image = np.zeros(self.grid.shape)
        image[tuple(self.index(slice(self.cells.owned)).T)] = values[: self.cells.owned]
        return total(self.cells.comm, image)
