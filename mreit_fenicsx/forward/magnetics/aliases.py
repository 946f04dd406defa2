"""The error of sampling the Biot-Savart kernel, which has a pole, on a lattice.

Currents that lie between the lattice's points need the kernel's long waves alone. Sampling folds its short
ones onto those. To leading order that adds a multiple of curl J to the field, which blurs Bz by as much as
the voxel itself does. A fit then overstates the contrast of small tissues.
"""

import numpy as np

from ...scan.grid import Grid

_FOLDS = 16  # along each axis; their sum falls as 1/n² and alternates, which leaves under 1%
_LONG = 1e-3  # a wave number, in cycles for each step, at which the aliases are still linear in it


def remove_aliases(
    kernel: np.ndarray, lattice: Grid, first: np.ndarray, voxel: np.ndarray, covariance: np.ndarray
) -> None:
    """Give the samples the first moments of the kernel itself, by changing the pole's six neighbours.

    Args:
        kernel: world x and y (2, *shape) of r / |r|³, at each offset on the `lattice` from the `first` on.
        voxel: the edges of the box over which it was averaged, in m.
        covariance: that (3, 3) of the source over which it was averaged too, by two points on each axis.
    """
    steps, folds = lattice.spacing, np.argwhere(np.ones((2 * _FOLDS + 1,) * 3)) - _FOLDS
    folds, widths = folds[folds.any(axis=1)], np.sqrt(np.diag(lattice.axes.T @ covariance @ lattice.axes))
    for axis, unit in enumerate(np.eye(3, dtype=int)):
        waves = (folds + _LONG * unit) / steps
        shapes = (np.sinc(waves * voxel) * np.cos(2 * np.pi * waves * widths)).prod(axis=1)
        # The transform of r / |r|³ is −2i k / |k|², and that of a first moment M is −2πi k M.
        moment = shapes @ (waves[:, axis] / np.vecdot(waves, waves)) * steps[axis] / (np.pi * _LONG)
        for side in (1, -1):
            place = side * unit - first
            if ((place >= 0) & (place < kernel.shape[1:])).all():
                kernel[:, *place] -= side * moment / (2 * steps[axis] * steps.prod()) * lattice.axes[:2, axis]
