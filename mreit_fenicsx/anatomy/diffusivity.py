"""A scan's diffusion tensors as a pure number, the factor on σ in its conductivity."""

from collections.abc import Callable

import numpy as np

from ..mri.mask import core
from ..scan.diffusion import mean_eigenvalue
from ..scan.scale import has_given_rim
from ..scan.scan import Scan


def relative_tensors(scan: Scan, points: Callable[[], np.ndarray]) -> np.ndarray | None:
    """Those (3, 3, n) at the `points`, or None for an isotropic scan, which does not ask for them."""
    if scan.diffusion is None:
        return None
    return np.ascontiguousarray(scan.diffusion.at(points()).transpose(1, 2, 0)) / diffusivity_unit(scan)


def relative_diffusivity(scan: Scan) -> np.ndarray | float:
    """Their mean eigenvalue in each voxel, which takes σ to the mean conductivity."""
    if scan.diffusion is None:
        return 1.0
    return mean_eigenvalue(scan.diffusion.at(scan.grid.centres())) / diffusivity_unit(scan)


def diffusivity_unit(scan: Scan) -> float:
    """The mean over the rim if its conductivity is given, so that σ there is that. Or else over the body."""
    assert scan.diffusion is not None
    voxels = scan.mask & ~core(scan.mask) if has_given_rim(scan) else scan.mask
    return float(mean_eigenvalue(scan.diffusion.at(scan.grid.to_world(np.argwhere(voxels)))).mean())
