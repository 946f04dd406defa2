"""A scan's images made ready for a method: voids filled, noise known, Laplacians taken."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .denoise import denoised_laplacians
from .laplacian import inpaint
from .noise import estimate_noise
from .scan import Scan


@dataclass(frozen=True, eq=False)
class Measured:
    """`bz` and its `noise` (injections, x, y, z), both NaN where nothing was measured.

    `filled` is `bz` with its voids inpainted. `slices` flags those with data.
    `spacing` holds the steps of the Laplacian: two, or three in a volume.
    """

    scan: Scan
    bz: np.ndarray
    noise: np.ndarray
    filled: np.ndarray
    slices: np.ndarray
    spacing: np.ndarray

    @classmethod
    def of(cls, scan: Scan) -> "Measured":
        bz = np.array(
            [np.where(core(scan.mask), injection.bz, np.nan) for injection in scan.injections], dtype=float
        )
        noise = np.array(
            [
                estimate_noise(image) if i.noise is None else i.noise
                for image, i in zip(bz, scan.injections, strict=True)
            ]
        )
        bz[~np.isfinite(noise)] = np.nan
        noise[np.isnan(bz)] = np.nan
        slices = np.isfinite(bz).any(axis=(1, 2)).all(axis=0)
        if not slices.any():
            raise InputError("No slice has Bz for every injection. Give all injections the same slices.")
        volume = scan.thickness is None and _inner_slices(slices).any()
        filled = np.array([inpaint(image, core(scan.mask), scan.grid.spacing) for image in bz])
        return cls(scan, bz, noise, filled, slices, scan.grid.spacing[: 3 if volume else 2])

    @property
    def laplacian_slices(self) -> np.ndarray:
        """The slices in which ∇²Bz is known: in a volume, those between two others."""
        return _inner_slices(self.slices) if len(self.spacing) == 3 else self.slices

    def laplacians(self, denoising: float) -> np.ndarray:
        """∇²Bz of each injection, and NaN where it is unknown."""
        return denoised_laplacians(list(self.filled), list(self.noise), self.spacing, denoising)


def core(mask: np.ndarray) -> np.ndarray:
    """The mask less its outermost pixels, which lie partly outside the body and so bend Bz."""
    return ndimage.binary_erosion(mask, ndimage.generate_binary_structure(2, 1)[..., None])


def _inner_slices(slices: np.ndarray) -> np.ndarray:
    return ndimage.binary_erosion(slices)
