"""A phantom in the scanner: the grid that it is solved on, and the voxels that are measured."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..scan.body import Volume
from ..scan.grid import Grid
from .averaging import RefinedVoxels
from .fine_phantom import FinePhantom
from .phantoms import Phantom, sample
from .protocol import Slices

FEWEST_VOXELS = 16  # a square of 4 × 4, of which all but four are rim


@dataclass(frozen=True, eq=False)
class ImagedPhantom:
    """A phantom as it is imaged: its `body`, the `voxels` of the scan, and the MR `signal` in them."""

    body: FinePhantom
    voxels: RefinedVoxels
    signal: np.ndarray

    @classmethod
    def on_one_grid(cls, phantom: Phantom, grid: Grid, refinement: int | None) -> "ImagedPhantom":
        """A phantom whose body is shown by the scan's own voxels."""
        body = FinePhantom.sampled(phantom, grid, refinement)
        voxels = body.voxels
        if (count := voxels.mask.sum()) < FEWEST_VOXELS:
            raise InputError(
                f"The body fills only {count} voxels. Raise pixels, or narrow the field of view."
            )
        return cls(body, voxels, voxels.average(_signal(phantom, voxels)))

    @classmethod
    def on_two_grids(
        cls, phantom: Phantom, body: FinePhantom, view: Grid, slices: Slices | None
    ) -> "ImagedPhantom":
        """The `body` is shown on its own voxels. The scan fills `view`, or is `slices` with its pixels."""
        if slices is None:
            voxels = body.voxels_of(view, None)
        else:
            weights = _signal(phantom, body.voxels)
            if not weights.any():
                raise InputError(
                    "No part of the body gives an MR signal. Give one to a tissue that conducts."
                )
            height = round(float(np.average(body.voxels.points[..., 2], weights=weights)), 3)
            voxels = body.voxels_of(slices.grid(view, height), slices.thickness)
        # Bz is a mean over the whole box, which must therefore lie in the body.
        shown = Volume(body.voxels.mask, body.voxels.grid).at(voxels.grid.centres())
        signal = _signal(phantom, voxels)
        bright = voxels.mean(signal > 0)
        seen = (bright > 0.5) & (voxels.share == 1) & shown
        if (counts := seen.sum(axis=(0, 1))).sum() < FEWEST_VOXELS or (slices and not counts.all()):
            raise InputError(
                f"The slices hold {', '.join(map(str, counts))} voxels with an MR signal, which is too few. "
                "Bring them closer together, change their height, or raise pixels."
            )
        return cls(body, voxels, np.divide(voxels.mean(signal), bright, out=np.zeros(seen.shape), where=seen))

    @property
    def has_anatomy(self) -> bool:
        """Whether the body is shown on a grid of its own."""
        return self.voxels is not self.body.voxels

    @property
    def measured(self) -> np.ndarray:
        """The voxels in which Bz is computed."""
        return self.signal > 0 if self.has_anatomy else self.voxels.mask


def _signal(phantom: Phantom, voxels: RefinedVoxels) -> np.ndarray:
    return voxels.inside * (sample(phantom.signal, voxels.points, "signal") if phantom.signal else 1.0)
