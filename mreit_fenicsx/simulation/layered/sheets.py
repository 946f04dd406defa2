"""Bz of the current in a body of uniform tissues, which is that of sheets of current on their surfaces.

A surface across which σ rises inwards by Δσ carries Δσ n × ∇u, and B is μ0/4π times the integral of that
over the distance. The sheets are spread on a lattice, where that integral is a convolution.
"""

from collections.abc import Sequence
from itertools import product
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...constants import MU0
from .harmonics import SphereGrid

_MARGIN = 4  # cells, so that the spline's ends are away from the body
_COARSER = 2
_OWN_CELL = 2.8372975  # with this for 1/0, a cubic lattice sums f/r to fourth order: its Madelung constant


class Sheet(NamedTuple):
    """A surface, by the coefficients of its `places` (3, harmonics), of its `potential`, and Δσ."""

    places: np.ndarray
    potential: np.ndarray
    jump: float


def sheets_bz(sheets: Sequence[Sheet], points: np.ndarray, spacing: float) -> np.ndarray:
    """Bz at `points` (n, 3) in the body, from a lattice of this `spacing`."""
    places, currents = map(np.hstack, zip(*(_sampled(sheet, spacing) for sheet in sheets), strict=True))
    # What is some cells of a coarser lattice away from all the points is left to that.
    gap = _MARGIN * _COARSER * spacing
    near = np.all((points.min(axis=0) - gap < places.T) & (points.max(axis=0) + gap > places.T), axis=1)
    return sum(
        _convolved(places[:, part], currents[part], points.T, step)
        for part, step in ((near, spacing), (~near, _COARSER * spacing))
    )  # type: ignore[return-value]


def _convolved(places: np.ndarray, currents: np.ndarray, points: np.ndarray, spacing: float) -> np.ndarray:
    """μ0/4π times the sum of the `currents` over their distances from the `points` (3, n)."""
    both = np.hstack([places, points])
    corner = both.min(axis=1, keepdims=True) - _MARGIN * spacing
    shape = tuple(np.ceil(np.ptp(both, axis=1) / spacing).astype(int) + 2 * _MARGIN)
    padded = [2 * fft.next_fast_len(n, real=True) for n in shape]
    spectrum = fft.rfftn(_spread((places - corner) / spacing, currents, shape).astype(np.float32), padded)
    spectrum *= _kernel(padded)
    field = fft.irfftn(spectrum, padded, overwrite_x=True)[tuple(slice(n) for n in shape)]
    return MU0 / (4 * np.pi * spacing) * ndimage.map_coordinates(field, (points - corner) / spacing, float)


def _sampled(sheet: Sheet, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Points (3, n) of a sheet, at most `spacing` apart, and the z part of the current's moment at each."""
    degree = isqrt(len(sheet.potential)) - 1
    radius = np.linalg.norm(sheet.places[:, 1:4], 2) * np.sqrt(3 / (4 * np.pi))
    grid = SphereGrid(degree, max(degree + 1, int(np.ceil(np.pi * radius / spacing))))
    (u_south, z_south), (u_east, z_east) = grid.gradients(np.array([sheet.potential, sheet.places[2]]))
    return grid.values(sheet.places), sheet.jump * grid.weights * (u_south * z_east - u_east * z_south)


def _spread(index: np.ndarray, amounts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The `amounts` at fractional indices, shared by the weights of cubic interpolation."""
    cells, t = np.divmod(index, 1)
    weights = (
        np.array(
            [-t * (t - 1) * (t - 2) / 3, (t * t - 1) * (t - 2), -t * (t + 1) * (t - 2), t * (t * t - 1) / 3]
        )
        / 2
    )
    first, lattice = np.ravel_multi_index(tuple(cells.astype(int) - 1), shape), np.zeros(np.prod(shape))
    for i, j, k in product(range(4), repeat=3):
        shares = amounts * weights[i, 0] * weights[j, 1] * weights[k, 2]
        np.add.at(lattice, first + np.ravel_multi_index((i, j, k), shape), shares)
    return lattice.reshape(shape)


def _kernel(padded: list[int]) -> np.ndarray:
    """The real spectrum of 1/r, in cells. As that is even, a cosine transform of one octant gives it."""
    i, j, k = np.ix_(*(np.arange(n // 2 + 1) for n in padded))
    octant = fft.dctn(1 / np.maximum(np.sqrt(i**2 + j**2 + k**2), 1 / _OWN_CELL), 1).astype(np.float32)
    rows, columns = (np.minimum(np.arange(n), n - np.arange(n)) for n in padded[:2])
    return octant[rows][:, columns]
