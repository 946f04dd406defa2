"""Where the voxels of an image lie in the world."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Grid:
    """A block of voxels with orthogonal, right-handed axes, the third along +z (the direction of B0).

    `affine` maps an index (i, j, k, 1) to the voxel's centre, in metres.
    """

    shape: tuple[int, int, int]
    affine: np.ndarray

    @classmethod
    def centred(cls, shape: tuple[int, int, int], spacing: tuple[float, float, float]) -> "Grid":
        """A grid along x, y and z with the origin at its centre. `spacing` is in metres."""
        affine = np.diag([*spacing, 1.0])
        affine[:3, 3] = -0.5 * (np.array(shape) - 1) * spacing
        return cls(shape, affine)

    @property
    def spacing(self) -> np.ndarray:
        """The voxel's three edge lengths."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def to_world(self, index: np.ndarray) -> np.ndarray:
        """Positions (..., 3) of the possibly fractional indices (..., 3)."""
        return index @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_index(self, points: np.ndarray) -> np.ndarray:
        """Fractional indices (..., 3) of the positions (..., 3)."""
        return (points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T

    def centres(self) -> np.ndarray:
        """The position of every voxel, with shape (*shape, 3)."""
        return self.to_world(np.moveaxis(np.indices(self.shape), 0, -1))
