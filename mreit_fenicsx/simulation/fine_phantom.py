"""A phantom on a grid finer than the image, and the way back to the image's voxels."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..scan.grid import Grid
from .biot_savart import biot_savart, wire_bz
from .conduction import conduct
from .electrodes import lead
from .phantoms import Pair, Phantom, resampled, sample
from .stream import stream_bz

MAX_SLICE_CELLS, MAX_CELLS = 2048**2, 256 * 256 * 128
MAX_REGIONS = 32


@dataclass(frozen=True, eq=False)
class FinePhantom:
    """The conductivity `sigma` on the `fine` grid, whose cells subdivide the voxels of `image`."""

    sigma: np.ndarray
    fine: Grid
    image: Grid
    thickness: float | None

    @classmethod
    def sampled(cls, phantom: Phantom, image: Grid, refinement: int | None) -> "FinePhantom":
        """With no `refinement`, up to 4 cells along a pixel, or 2 in a volume, as the size allows."""
        nx, ny, nz = image.shape
        if phantom.thickness is None:
            if nz < 3:
                raise InputError(f"A volume needs at least 3 slices, not {nz}. Give more, or a thickness.")
            r = refinement or (2 if 8 * nx * ny * nz <= 2**21 else 1)
            shape = (r * nx, r * ny, r * nz)
        else:
            r = refinement or max(1, min(4, int(min(768, (MAX_CELLS / nz) ** 0.5) / (nx * ny) ** 0.5)))
            shape = (r * nx, r * ny, nz)
        if shape[0] * shape[1] > MAX_SLICE_CELLS or shape[0] * shape[1] * shape[2] > MAX_CELLS:
            raise InputError(
                f"The simulation would take {' × '.join(map(str, shape))} cells, past the limit of "
                f"{MAX_SLICE_CELLS:,} in a slice and {MAX_CELLS:,} in all. Use fewer pixels or slices."
            )
        fine = resampled(image, shape)
        sigma = sample(phantom.conductivity, fine.centres(), "conductivity")
        if phantom.thickness is None:
            return cls(_one_piece(sigma), fine, image, None)
        return cls(np.dstack([_one_piece(sigma[..., k]) for k in range(nz)]), fine, image, phantom.thickness)

    @property
    def inside(self) -> np.ndarray:
        return self.sigma > 0

    def mask(self) -> np.ndarray:
        """The voxels that the body fills at least half of."""
        return self._voxel_mean(self.inside) >= 0.5

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean of `values` over the body's part of each voxel, and 0 outside the mask."""
        share = self._voxel_mean(self.inside)
        total = self._voxel_mean(np.where(self.inside, values, 0))
        return np.divide(total, share, out=np.zeros(share.shape), where=share >= 0.5)

    def labels(self) -> np.ndarray | None:
        """Regions from 1 by rising conductivity, or None if there are too many to be tissues."""
        levels = np.unique(self.sigma[self.inside])
        if levels.size > MAX_REGIONS:
            return None
        mask = self.mask()
        winner = np.argmax([self._voxel_mean(self.sigma == level)[mask] for level in levels], axis=0)
        labels = np.zeros(mask.shape, dtype=np.uint8)
        labels[mask] = np.unique(winner, return_inverse=True)[1] + 1
        return labels

    def background(self) -> float | None:
        """The conductivity of the side wall, or None if it is not one value."""
        rim = self.sigma[self.inside & ~ndimage.binary_erosion(self.inside, np.ones((3, 3, 1)))]
        low, median, high = np.percentile(rim, [1, 50, 99])
        return float(median) if high < 1.02 * low else None

    def respond(self, pair: Pair) -> tuple[np.ndarray, float]:
        """Bz in the voxels and the voltage, for one ampere. A stack's voltage is its middle slice's."""
        if self.thickness is None:
            density, voltage = conduct(self.sigma, self.fine, *pair)
            bz = biot_savart(density @ (self.fine.affine[:3, :3] / self.fine.spacing).T, self.fine)
            points = self.fine.to_world(np.argwhere(self.inside))
            source, sink = (lead(electrode, self.inside, self.fine) for electrode in pair)
            bz[self.inside] += wire_bz(*sink, points) - wire_bz(*source, points)
            return self.average(bz), voltage

        plane = Grid((*self.fine.shape[:2], 1), self.fine.affine)
        slices = np.dsplit(self.sigma, self.fine.shape[2])
        fields, voltages = [], []
        for k, sigma in enumerate(slices):
            if k == 0 or not np.array_equal(sigma, slices[k - 1]):
                density, voltage = conduct(sigma, plane, *pair, self.thickness)
                bz = stream_bz(density, sigma > 0, plane)
            fields.append(bz)
            voltages.append(voltage)
        return self.average(np.dstack(fields)), voltages[len(slices) // 2]

    def _voxel_mean(self, values: np.ndarray) -> np.ndarray:
        blocks = [
            n for m, fine in zip(self.image.shape, self.fine.shape, strict=True) for n in (m, fine // m)
        ]
        return values.reshape(blocks).mean(axis=(1, 3, 5))


def _one_piece(sigma: np.ndarray) -> np.ndarray:
    """The conductivity without the specks that no current could reach."""
    pieces, count = ndimage.label(sigma > 0)
    if count == 0:
        raise InputError(
            "conductivity is 0 throughout the field of view or one of its slices. "
            "Make it positive inside the body, whose lengths are in metres."
        )
    sizes = np.bincount(pieces.ravel())[1:]
    if sizes.max() < 0.95 * sizes.sum():
        raise InputError(f"conductivity shows {count} separate bodies. Join them, or set all but one to 0.")
    return np.where(pieces == sizes.argmax() + 1, sigma, 0.0)
