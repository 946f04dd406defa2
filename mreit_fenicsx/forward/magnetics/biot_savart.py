"""The Biot-Savart law for the currents in a body and its pads, averaged over voxels of any tilt.

The currents are shared out to a lattice that has the voxels' centres among its points, and convolved with
the exact field of a voxel by FFT. Each rank convolves its own currents, so only samples are exchanged.
"""

import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from ...backend.fenicsx import MPI
from ...backend.parallel import extremes, gathered, share_of, total
from ...constants import MU0
from ...scan.grid import Grid
from .aliases import remove_aliases
from .convolution import Convolution

_NEAR = 12  # voxels, beyond which the mean over one is its centre's value to 0.2%
_NEAREST = 3.5  # voxels, within which the source's own shape counts too
_GAP = 0.2  # of the body's width: a feature's field is a dipole's, and has faded by then
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))


@dataclass(frozen=True, eq=False)
class Sources:
    """Carriers of current with these `volumes`, each spread evenly over the `points` (n, 3) that it owns.

    `covariance` (3, 3) is the shape of the bit of current that one point stands for.
    They are `scattered` if they lie on no lattice of their own. They are `averaging` if the true current
    may jump within them, and not only between them.
    """

    points: np.ndarray
    owners: np.ndarray
    volumes: np.ndarray
    covariance: np.ndarray
    scattered: bool = False
    averaging: bool = False


def lattice_for(grid: Grid, cell: float) -> Grid:
    """The slices, and enough planes between them for cells as thick as `cell`."""
    planes = int(np.ceil(grid.spacing[2] / max(cell, *grid.spacing[:2]) - 1e-3))
    shape = (*grid.shape[:2], (grid.shape[2] - 1) * planes + 1)
    return Grid(shape, grid.affine @ np.diag([1, 1, 1 / planes, 1]))


class BiotSavart:
    """A `FieldLaw` for all ranks' `samples` (n, 3), means over a `voxel` about points of the `grid`.

    The wires in the pads, which `fed_by` adds, lie within a lattice step of the box round the points `reach`.
    """

    mu0 = MU0

    def __init__(
        self,
        comm: MPI.Comm,
        grid: Grid,
        lattice: Grid,
        samples: np.ndarray,
        voxel: np.ndarray,
        cells: Sources,
        reach: np.ndarray,
    ) -> None:
        self._comm, self._own = comm, share_of(comm, len(samples))
        self.lattice, indices = lattice, lattice.to_index(cells.points) + 1e-9
        targets = np.rint(lattice.to_index(samples)).astype(int)
        # A rank convolves only the box round its own cells. The last one has the pads too.
        around = lattice.to_index(reach) if comm.rank == comm.size - 1 else np.empty((0, 3))
        every = np.vstack([indices, around - 2, around + 2, targets[: not len(indices)]])
        self._low = low = np.floor(every.min(axis=0)).astype(int) - 1  # A spare plane serves differences.
        self._shape = tuple(np.floor(every.max(axis=0)).astype(int) + 3 - low)
        self._cells = _cloud_in_cell(cells, indices - low, self._shape)
        self._samples, self._grid = tuple(np.rint(grid.to_index(samples)).astype(int).T), grid
        self._cell_volumes = cells.volumes
        start, stop = (np.clip(end[:2], 0, grid.shape[:2]) for end in (low, low + self._shape))
        self._window = tuple(map(slice, start, stop))
        self._overlap = tuple(map(slice, (start - low[:2]).clip(0), (stop - low[:2]).clip(0)))
        # The part of each slice's thickness that each plane stands for.
        step = lattice.spacing[2]
        heights = step * (low[2] + np.arange(self._shape[2]))[:, None] - grid.spacing[2] * np.arange(
            grid.shape[2]
        )
        self._planes = np.clip((voxel[2] + step) / 2 - np.abs(heights), 0, min(step, voxel[2])) / voxel[2]
        self._pads: list[sparse.csr_array] = []
        self._wires: list[np.ndarray] = []
        self._own_wires: list[slice] = []

        self._targets = tuple((targets - targets.min(axis=0)).T)
        self._target_box = targets.min(axis=0), targets.max(axis=0) + 1
        fractions = indices % 1
        sums = total(comm, [*(fractions * (1 - fractions)).sum(axis=0), len(fractions)])
        # A carrier takes the current's mean and spreads it evenly again, and each adds its variance.
        own = 2 * np.diag(lattice.axes.T @ cells.covariance @ lattice.axes) / lattice.spacing**2
        self._blurs = None if cells.scattered else sums[:3] / sums[3] + cells.averaging * own
        self._voxel, self._covariance = voxel, cells.covariance
        self._convolution = self._convolved(*self._offsets(low, low + self._shape), np.complex128)

    def rough(self) -> "BiotSavart":
        """A quicker law for currents that close on themselves nearby, and features narrower than the body.

        It works in single precision, and repeats the body beyond a gap in place of padding it.
        """
        ends = np.column_stack([self._low, self._low + self._shape])
        low, high = np.array([extremes(self._comm, axis) for axis in ends], dtype=int).T
        first, exact = self._offsets(low, high)
        span = np.maximum(high, self._target_box[1]) - np.minimum(low, self._target_box[0])
        gaps = _GAP * np.max(span * self.lattice.spacing) / self.lattice.spacing
        periods = np.array([fft.next_fast_len(int(n), real=True) for n in span + gaps])
        wrapped, law = periods < exact, copy.copy(self)
        law._convolution = self._convolved(
            np.where(wrapped, -(periods // 2), first), np.where(wrapped, periods, exact), np.complex64
        )
        return law

    def _offsets(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first offset from a box of sources to the samples, and a number of them that holds all."""
        start, stop = self._target_box
        counts = stop - start + high - low + 1
        return start - high, np.array([fft.next_fast_len(n, real=True) for n in counts])

    def _convolved(self, first: np.ndarray, periods: np.ndarray, precision: type) -> Convolution:
        """With the kernel at so many offsets from the `first` on."""
        waves = np.ix_(*(fft.fftfreq(n) for n in periods[:2]), fft.rfftfreq(periods[2]))
        if self._blurs is None:  # Scattered points are blurred by the hat function in full.
            sharpening = math.prod(np.sinc(k) ** -2 for k in waves)
        else:  # Sharing out widens a point by f (1 − f) squared steps, which a second difference takes back.
            pairs = zip(self._blurs, waves, strict=True)
            sharpening = sum((blur * (1 - np.cos(2 * np.pi * k)) for blur, k in pairs), start=1)
        start, stop = self._target_box
        x, y = both = _kernel(self.lattice, first, periods, self._voxel, self._covariance)
        if self._blurs is None:
            remove_aliases(both, self.lattice, first, self._voxel, self._covariance)
        spectra = []
        for kernel, sign in ((y, 1), (x, -1)):
            spectrum = fft.rfftn(np.roll(kernel, first - (start - self._low), axis=(0, 1, 2)))
            spectrum *= sign * MU0 / (4 * np.pi) * sharpening
            spectra.append(spectrum.astype(precision, copy=False))
        return Convolution(spectra, list(periods), self._shape, stop - start)

    def fed_by(self, pads: Sequence[np.ndarray]) -> "BiotSavart":
        """The law with each injection's wires to this rank's nodes of its electrodes.

        A wire (3, 3) has two straight pieces.
        """
        law = copy.copy(self)
        law._pads, law._wires, law._own_wires = [], [], []
        for own in pads:
            parts = gathered(self._comm, own)
            wires = np.concatenate(parts)[:, [[0, 1], [1, 2]]].reshape(-1, 2, 3)
            before = sum(map(len, parts[: self._comm.rank]))
            law._pads.append(self._shares(_along(wires, self.lattice.spacing.min() / 2)))
            law._wires.append(wires)
            law._own_wires.append(slice(before, before + len(own)))
        return law

    def __call__(
        self, j: int, moments: np.ndarray, inflow: np.ndarray, first_moments: np.ndarray | None = None
    ) -> np.ndarray:
        """`first_moments` (2, 3, cells) are ∫ J ⊗ (x − centre), for a current that varies in the cells."""
        currents = self._on_lattice(j, moments[:2], np.concatenate(gathered(self._comm, inflow)))
        if first_moments is not None:
            for image, own in zip(currents, first_moments, strict=True):
                image -= self._divergence([(part @ self._cells).reshape(self._shape) for part in own])
        return self._field(currents)

    def motions(
        self, j: int, moments: np.ndarray, inflow: np.ndarray, shifts: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """The pads move with the body, and the leads stay where they are."""
        inflow, starts = np.concatenate(gathered(self._comm, inflow)), self._wires[j][::2, 0]
        currents, fields = np.array(self._on_lattice(j, moments, inflow)), []
        at_starts = self._shares(
            Sources(starts, np.arange(len(starts)), np.zeros(len(starts)), np.zeros((3, 3)))
        )
        points = self.lattice.to_world(np.moveaxis(np.indices(self._shape), 0, -1) + self._low)
        for shift, turn in zip(shifts, turns, strict=True):
            steps, stretches = (
                np.moveaxis(shift + points @ turn.T, -1, 0),
                (shift + starts @ turn.T).T * inflow,
            )
            changes = np.tensordot(turn[:2], currents, 1)
            for change, image, stretch in zip(changes, currents, stretches, strict=False):
                change += (stretch @ at_starts).reshape(self._shape) - self._divergence(steps * image)
            fields.append(self._field(changes))
        return np.array(fields)

    def _shares(self, wires: Sources) -> sparse.csr_array:
        if self._comm.rank < self._comm.size - 1:
            return sparse.csr_array((len(wires.volumes), self._cells.shape[1]))
        index = (self.lattice.to_index(wires.points) - self._low).clip(1, np.subtract(self._shape, 2.5))
        return _cloud_in_cell(wires, index, self._shape)

    def _steps(self, j: int) -> np.ndarray:
        return (self._wires[j][:, 1] - self._wires[j][:, 0]).T

    def _on_lattice(self, j: int, moments: np.ndarray, inflow: np.ndarray) -> list[np.ndarray]:
        pairs = zip(moments, self._steps(j) * inflow.repeat(2), strict=False)
        return [(cells @ self._cells + pads @ self._pads[j]).reshape(self._shape) for cells, pads in pairs]

    def _divergence(self, components: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """That of world components on the lattice, which are 0 on its outermost planes."""
        along_axes = np.tensordot(np.linalg.inv(self.lattice.affine[:3, :3]), components, 1)
        steps = [np.roll(part, -1, axis) - np.roll(part, 1, axis) for axis, part in enumerate(along_axes)]
        return np.sum(steps, axis=0) / 2

    def _field(self, currents: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return total(self._comm, self._convolution(currents)[self._targets].astype(float))[self._own]

    def transposed(self, j: int, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        image = np.zeros(np.subtract(*self._target_box[::-1]))
        image[self._targets] = np.concatenate(gathered(self._comm, load))
        moments, inflow = np.zeros((3, self._cells.shape[0])), np.zeros(self._pads[j].shape[0])
        on_lattice = self._convolution.transposed(image)
        for cells, weights, steps in zip(moments, on_lattice, self._steps(j), strict=False):
            values = weights.astype(float).ravel()
            cells[:] = self._cells @ values
            inflow += steps * (self._pads[j] @ values)
        return moments, total(self._comm, inflow[::2] + inflow[1::2])[self._own_wires[j]]

    def at_samples(self, integrals: np.ndarray) -> np.ndarray:
        return self.in_voxels(integrals)[self._samples][self._own]

    def in_voxels(self, integrals: np.ndarray) -> np.ndarray:
        """The mean of a quantity over every voxel of the slices, from its integrals over the cells."""
        image, own = np.zeros(self._grid.shape), (integrals @ self._cells).reshape(self._shape)
        image[self._window] = own[self._overlap] @ self._planes
        return total(self._comm, image) / self.lattice.spacing.prod()

    def spread(self, values: np.ndarray) -> np.ndarray:
        image, own = np.zeros(self._grid.shape), np.zeros(self._shape)
        image[self._samples] = np.concatenate(gathered(self._comm, values))
        own[self._overlap] = image[self._window] @ self._planes.T
        return self._cells @ own.ravel() * self._cell_volumes / self.lattice.spacing.prod()


def _along(wires: np.ndarray, step: float) -> Sources:
    counts = np.ceil(np.linalg.norm(wires[:, 1] - wires[:, 0], axis=1) / step + 1e-9).astype(int)
    owners = np.repeat(np.arange(len(wires)), counts)
    parts = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 0.5) / counts[owners]
    points = wires[owners, 0] + parts[:, None] * (wires[:, 1] - wires[:, 0])[owners]
    return Sources(points, owners, np.zeros(len(wires)), np.zeros((3, 3)))


def _cloud_in_cell(sources: Sources, index: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """The share (carrier, lattice point) that keeps each carrier's total and its centre."""
    below, fractions = np.floor(index).astype(np.int32), index % 1
    counts = np.bincount(sources.owners, minlength=len(sources.volumes))
    weights, places = 1 / counts[sources.owners, None], np.zeros((len(index), 1), dtype=np.int32)
    for axis, size in enumerate(shape):
        # Points on the lattice's planes, as those of an aligned body are, need no share beyond them.
        sides = np.arange(1 if fractions[:, axis].max(initial=0) < 1e-4 else 2, dtype=np.int32)
        shares = np.abs(1 - sides - fractions[:, axis, None]) if len(sides) == 2 else np.ones((len(index), 1))
        width = weights.shape[1] * len(sides)
        weights = (weights[:, :, None] * shares[:, None]).reshape(-1, width)
        places = (places[:, :, None] * np.int32(size) + (below[:, axis, None] + sides)[:, None]).reshape(
            -1, width
        )
    starts = (np.append(0, np.cumsum(counts)) * width).astype(np.int32 if places.size < 2**31 else np.int64)
    shares = sparse.csr_array(
        (weights.ravel(), places.ravel(), starts), shape=(len(sources.volumes), int(np.prod(shape)))
    )
    if len(index) > len(sources.volumes):
        shares.sum_duplicates()
    return shares


def _kernel(
    lattice: Grid, first: np.ndarray, shape: np.ndarray, voxel: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """World x and y of the mean of r / |r|³ over a voxel and a source, at each offset from the `first` on."""
    offsets = [h * (start + np.arange(n)) for h, start, n in zip(lattice.spacing, first, shape, strict=True)]
    x, y, z = np.ix_(*offsets)
    cubes = x**2 + y**2 + (z**2 + 1e-20)
    cubes *= np.sqrt(cubes)
    kernel = np.empty((2, *shape))
    for part, (a, b, c) in zip(kernel, lattice.axes[:2], strict=True):
        np.divide(np.add(a * x + b * y, c * z, out=part), cubes, out=part)
    widths = np.sqrt(np.diag(lattice.axes.T @ covariance @ lattice.axes))
    for reach, points in ((_NEAR, np.zeros((1, 3))), (_NEAREST, _CORNERS * widths)):
        near = [np.flatnonzero(np.abs(values) < reach * voxel.max()) for values in offsets]
        i, j, k = np.ix_(*near)
        means = [
            _voxel_mean([o[n] + shift for o, n, shift in zip(offsets, near, point, strict=True)], voxel)
            for point in points
        ]
        kernel[:, i, j, k] = np.tensordot(lattice.axes[:2], np.mean(means, axis=0), 1)
    return kernel


def _voxel_mean(offsets: list[np.ndarray], voxel: np.ndarray) -> np.ndarray:
    """That of r / |r|³, in closed form, for voxels at every combination of the offsets along the axes."""
    integral = np.zeros((3, *map(len, offsets)))
    for signs in _CORNERS:
        # The nudge keeps a corner off the planes through the source, where the terms are 0 · ∞.
        corner = np.ix_(*(o + s * (0.5 + 1e-9) * h for o, s, h in zip(offsets, signs, voxel, strict=True)))
        distance = np.sqrt(sum(c**2 for c in corner))
        for axis in range(3):
            a, b, c = (corner[(axis + turn) % 3] for turn in range(3))
            logs = b * np.arcsinh(c / np.hypot(a, b)) + c * np.arcsinh(b / np.hypot(a, c))
            integral[axis] += signs.prod() * (a * np.arctan(b * c / (a * distance)) - logs)
    return integral / voxel.prod()
