"""Where the voxels of an image lie in the world."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the voxels of an image lie in the world. Most are made by `Grid.centred`.

    Its axes are orthogonal and right-handed. The third is normal to the slices, and points towards +z, the
    direction of B0, as far as it can.

    Args:
        shape: the number of voxels along each of the three axes.
        affine: the 4 × 4 matrix from an index (i, j, k, 1) to that voxel's centre, in m. A NIfTI affine is
            in mm, so divide its first three rows by 1000.
    """

    shape: tuple[int, int, int]
    affine: np.ndarray

    @classmethod
    def centred(cls, shape: Sequence[int], spacing: float | Sequence[float] | np.ndarray) -> "Grid":
        """Make a grid along x, y and z, with the origin at its centre.

        Args:
            shape: the number of voxels along x, y and z. Two numbers make a single slice.
            spacing: the distance between voxels in m: one for all axes, or one for each.

        Returns:
            The grid, whose shape has three numbers.

        Example:
            >>> import mreit_fenicsx as mreit
            >>> grid = mreit.Grid.centred((3, 3), 2e-3)
            >>> grid.shape, grid.centres()[0, 0, 0].tolist()
            ((3, 3, 1), [-0.002, -0.002, 0.0])
        """
        if np.shape(shape) not in ((2,), (3,)) or np.shape(spacing) not in ((), (len(shape),), (3,)):
            raise InputError(
                f"The shape is {shape} and the spacing {spacing}. Give two or three numbers of voxels, "
                "and their edge in metres: one length, or one for each axis."
            )
        nx, ny, nz = (*shape, 1)[:3]
        edges = np.resize(np.asarray(spacing, dtype=float), 3)
        affine = np.diag([*edges, 1.0])
        affine[:3, 3] = -0.5 * (np.array([nx, ny, nz]) - 1) * edges
        return cls((nx, ny, nz), affine)

    @property
    def spacing(self) -> np.ndarray:
        """The distance between voxels along each of the three axes, in m."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def axes(self) -> np.ndarray:
        """The directions of the three axes, as the columns of a 3 × 3 matrix."""
        return self.affine[:3, :3] / self.spacing

    @property
    def tilt(self) -> float:
        """The angle between the slices' normal and B0, in radians."""
        x, y, z = self.affine[:3, 2]
        return float(np.arctan2(np.hypot(x, y), z))

    @property
    def steep(self) -> bool:
        """Whether the slices are so nearly upright that x and y do not fix a point in them."""
        return bool(self.tilt > np.pi / 3)

    @property
    def corners(self) -> np.ndarray:
        """The corners of the whole block, in m, with shape (8, 3)."""
        return self.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * self.shape - 0.5)

    def slice(self, k: int) -> "Grid":
        """Cut out one slice.

        Args:
            k: its index along the third axis.

        Returns:
            The grid of that slice alone.
        """
        affine = self.affine.copy()
        affine[:3, 3] += k * affine[:3, 2]
        return Grid((*self.shape[:2], 1), affine)

    def in_plane(self, position: tuple[float, ...]) -> np.ndarray:
        """The point of the first slice's plane that has these x and y, or is nearest to this (x, y, z).

        :meta private:
        """
        normal, point = self.axes[:, 2], np.array((*position, 0.0)[:3])
        along = normal if len(position) == 3 else np.array([0, 0, 1 / normal[2]])
        return point - along * (normal @ (point - self.affine[:3, 3]))

    def to_world(self, index: np.ndarray) -> np.ndarray:
        """Find where voxels lie.

        Args:
            index: indices (..., 3), which may be fractional.

        Returns:
            Positions (..., 3), in m.
        """
        return index @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_index(self, points: np.ndarray) -> np.ndarray:
        """Find the voxels in which points lie.

        Args:
            points: positions (..., 3), in m.

        Returns:
            Fractional indices (..., 3). A voxel's centre has whole ones.
        """
        return (points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T

    def centres(self) -> np.ndarray:
        """List the centres of all voxels.

        Returns:
            Positions (x, y, z, 3), in m.
        """
        return self.to_world(np.moveaxis(np.indices(self.shape), 0, -1))
