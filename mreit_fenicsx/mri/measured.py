"""A scan's images made ready for a method: voids filled, noise known, Laplacians taken."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..scan.injection import Injection
from ..scan.scan import Scan
from .denoise import denoised_laplacians
from .laplacian import inpaint
from .mask import core
from .noise import estimate_noise
from .sharing import Map
from .slice_offsets import slice_offsets


@dataclass(frozen=True, eq=False)
class Measured:
    """A scan's data: `bz` and its `noise` (injections, x, y, z), NaN where nothing was measured.

    `filled` is `bz` with its voids inpainted. `slices` flags those with data.
    `spacing` holds the steps of the Laplacian: two, or three in a volume whose slices have no gaps.
    """

    scan: Scan
    bz: np.ndarray
    noise: np.ndarray
    filled: np.ndarray
    slices: np.ndarray
    spacing: np.ndarray

    @classmethod
    def of(cls, scan: Scan, share: Map = map) -> "Measured":
        inside = core(scan.mask)

        def prepared(injection: Injection) -> np.ndarray:
            bz = np.where(inside, injection.bz, np.nan).astype(float)
            noise = estimate_noise(bz) if injection.noise is None else injection.noise
            bz[~np.isfinite(noise)] = np.nan
            return np.array(
                [bz, np.where(np.isnan(bz), np.nan, noise), inpaint(bz, inside, scan.grid.spacing)]
            )

        bz, noise, filled = np.stack(list(share(prepared, scan.injections)), axis=1)
        slices = np.isfinite(bz).any(axis=(1, 2)).all(axis=0)
        if not slices.any():
            raise InputError("No slice has Bz for every injection. Give all injections the same slices.")
        volume = scan.thickness is None and not scan.has_gaps and _inner_slices(slices).any()
        spacing = scan.grid.spacing[: 3 if volume else 2]
        return cls(scan=scan, bz=bz, noise=noise, filled=filled, slices=slices, spacing=spacing)

    @property
    def laplacian_slices(self) -> np.ndarray:
        """The slices in which ∇²Bz is known: in a volume, those between two others."""
        return _inner_slices(self.slices) if len(self.spacing) == 3 else self.slices

    def laplacians(self, denoising: float, share: Map = map) -> np.ndarray:
        """∇²Bz of each injection, free of the slices' offsets, and NaN where it is unknown."""
        images = list(self.filled)
        if len(self.spacing) == 3:
            images = list(share(lambda image: image - slice_offsets(image, self.spacing), images))
        return denoised_laplacians(images, list(self.noise), self.spacing, denoising, share=share)


def _inner_slices(slices: np.ndarray) -> np.ndarray:
    return ndimage.binary_erosion(slices)
