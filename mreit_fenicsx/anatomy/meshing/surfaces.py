"""The smooth surface that a staircase of voxels stands for."""

import numpy as np
from scipy import ndimage

# In voxels. The narrow blur keeps a sheet of one voxel, and leaves ripples of an eighth of one. The wide one
# leaves a third of that, but would close folds, so it serves only where it contradicts no voxel.
_NARROW, _WIDE = 0.6, 1.5
_CONTRADICTION = 0.25  # voxels: more than those ripples


class SmoothSurface:
    """That about the voxels where `votes` is 1, against those where it is −1. Those with 0 join the nearer.

    Points are in the image's own lengths, along its axes, from the centre of the voxel `origin`.
    """

    def __init__(self, votes: np.ndarray, spacing: np.ndarray, origin: np.ndarray) -> None:
        self.spacing, self._origin = spacing, origin
        sides = np.where(np.where(votes, votes, _blurred(votes, 1.0)) > 0, np.float32(1), np.float32(-1))
        narrow, wide = _blurred(sides, _NARROW), _blurred(sides, _WIDE)
        # Adding back what a second blur takes away undoes the shrinking of curved surfaces.
        wide = (2 * wide - _blurred(wide, _WIDE)) / np.float32((2 - 0.5**0.5) * _slope(_WIDE))
        wrong = ndimage.maximum_filter(sides * wide < -_CONTRADICTION, 3)
        share = np.minimum(3 * _blurred(wrong, 1.0), 1)
        self._depths = (share * narrow / np.float32(_slope(_NARROW)) + (1 - share) * wide).clip(-1.5, 1.5)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """How many voxels the points (n, 3) lie within it. Beyond about one, that is less than the truth."""
        index = (points / self.spacing + self._origin).T
        return ndimage.map_coordinates(self._depths, index, order=1, mode="nearest")

    def nearest(self, image: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The values at the points of an `image` like that of the votes."""
        return ndimage.map_coordinates(
            image, (points / self.spacing + self._origin).T, order=0, mode="nearest"
        )


def _blurred(image: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, width, output=np.float32, truncate=3, mode="nearest")


def _slope(width: float) -> float:
    """That of a step from −1 to 1, blurred by this width, by its voxels and by their interpolation."""
    return float(np.sqrt(2 / np.pi / (width**2 + 1 / 6)))
