"""What was measured in an injection, as a Bz image or as MR images, and the Bz that follows from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...errors import InputError
from ...mri.mask import zero_fill
from ...mri.phase import bz_from_images, scatter_of_bz
from ...mri.resolution import sampled
from ...mri.voids import at_limits
from ...scan.grid import Grid
from .measurements import CaseImages, Wanted
from .mr_images import read_pair
from .schema import BZ_UNITS, ImageTable, InjectionTable, ascii_micro
from .times import injection_times

type Measurement = StoredBz | MrPair


class Field(NamedTuple):
    """Bz, and its `noise` and `scatter` if the images tell them, as `Injection` takes them."""

    bz: np.ndarray
    noise: np.ndarray | None = None
    scatter: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class StoredBz:
    """The image `name`, in tesla, and NaN where it is blank."""

    name: str
    bz: np.ndarray

    def field(self, mask: np.ndarray) -> Field:
        """Bz in the mask, and its noise if the images tell that."""
        bz = np.where(mask, self.bz, np.nan)
        if np.isnan(bz).all():
            raise InputError(
                f"{self.name} is zero or NaN all over the mask. Check that the two belong together."
            )
        if np.nanmax(bz) == np.nanmin(bz):
            raise InputError(
                f"{self.name} is constant inside the mask, so it is no Bz image. Check its name."
            )
        return Field(bz)

    def sampled(self, fine: Grid, coarse: Grid) -> Self:
        return replace(self, bz=sampled(self.bz, fine, coarse))


@dataclass(frozen=True, eq=False, kw_only=True)
class MrPair:
    """M⁺ and M⁻ (x, y, z, echoes) in the slices `slab`, and their injection `times`.

    `magnitude` is on the whole grid, or None if only phases were saved. `scatter` is that of Bz in the
    slab, if frames were repeated.
    """

    plus: np.ndarray
    minus: np.ndarray
    times: np.ndarray
    slab: slice
    magnitude: np.ndarray | None
    scatter: np.ndarray | None = None

    def field(self, mask: np.ndarray) -> Field:
        """Bz in the mask, and its noise if the images tell that."""
        bz, noise = bz_from_images(self.plus, self.minus, self.times.tolist(), mask[:, :, self.slab])
        if np.nanmax(bz) - np.nanmin(bz) <= 1e-18:
            raise InputError("plus and minus have the same phase, so Bz is constant. Check the files' names.")
        others = (None if x is None else _embedded(x, self.slab, mask.shape) for x in (noise, self.scatter))
        return Field(_embedded(bz, self.slab, mask.shape), *others)

    def sampled(self, fine: Grid, coarse: Grid) -> Self:
        # Exact zeros are blanks, which interpolation must not fill.
        plus, minus = (sampled(np.where(z == 0, np.nan, z), fine, coarse) for z in (self.plus, self.minus))
        if self.magnitude is None:
            plus, minus = np.exp(1j * np.angle([plus, minus]))
        scatter = None if self.scatter is None else np.nan_to_num(sampled(self.scatter, fine, coarse))
        return replace(self, plus=plus, minus=minus, scatter=scatter)


def read_measurement(table: InjectionTable, images: CaseImages) -> Measurement:
    if table.bz:
        stored = images.scalar(table.bz)
        bz = np.where(np.isfinite(stored) & ~zero_fill(stored), stored, np.nan)
        bz[at_limits(bz)] = np.nan
        return StoredBz(str(table.bz), bz * BZ_UNITS[_bz_unit(table.bz, table.bz_unit, images)])
    slab = images.slab(table.echoes[0])
    plus, minus, blank, phases = read_pair(table, images, slab)
    magnitude = None
    sizes = np.nan_to_num(np.abs([plus, minus]))
    if not np.allclose(sizes[sizes > 0], 1):
        magnitude = _embedded(np.sqrt(np.mean(sizes**2, axis=(0, 4))), slab, images.grid.shape)
    plus, minus = (np.where(blank, 0, image) for image in (plus, minus))
    times, scatter = injection_times(table, images), None
    if phases is not None and phases.any():
        scatter = scatter_of_bz(phases, np.abs(plus * minus), times)
    return MrPair(plus=plus, minus=minus, times=times, slab=slab, magnitude=magnitude, scatter=scatter)


def _bz_unit(key: ImageTable, stated: str | None, images: CaseImages) -> str:
    saved = ascii_micro(images[Wanted(key)].header.unit)
    if saved not in BZ_UNITS:
        if stated is None:
            raise InputError("the key 'bz_unit' is missing. Give T, uT, nT, pT or Hz.")
        return stated
    if stated not in (None, saved):
        raise InputError(
            f"bz_unit is '{stated}', but the header or sidecar of {key} says '{saved}'. Correct one."
        )
    return saved


def _embedded(image: np.ndarray, slab: slice, shape: tuple[int, ...]) -> np.ndarray:
    whole = np.full(shape, np.nan)
    whole[:, :, slab] = image
    return whole
