"""What the models assume, and a scan does not bear out."""

import numpy as np

from ..mri.mask import depths_in_slice
from ..mri.measured import Measured
from ..scan.scale import has_given_rim
from ..scan.scan import Scan
from .parts import Part

_OUTSIDE_SHARE = 0.2  # of the energy of ∇²Bz
# In ln σ: how far a quarter of the rim, and how far a twentieth, may be from uniform.
_RIM_DRIFT, _RIM_STEP = 0.06, 0.3


def broken_assumptions(part: Part) -> list[str]:
    """Those that every method makes."""
    roi, edges = part.scan.roi, np.nansum(part.laplacians**2, axis=0)
    if roi is not None and edges[~roi].sum() > _OUTSIDE_SHARE * edges.sum() > 0:
        return [
            "Bz shows changes of σ outside the roi, where the background is assumed. They bend the "
            "current, so values inside are approximate. The roi's edge should lie in the background."
        ]
    return []


def missing_slices(measured: Measured) -> list[str]:
    """What Harmonic Bz must assume of a volume that Bz covers only in part."""
    scan = measured.scan
    if scan.thickness is None and len(measured.spacing) == 2:
        return [
            "Bz has fewer than three adjacent slices, so its curvature along z is unknown, and the values "
            "may be far off. The method `fit` models it."
        ]
    if scan.thickness is None and (scan.mask.any(axis=(0, 1)) & ~measured.slices).any():
        return [
            "Bz covers a slab of the body. Its first and last slice have no ∇²Bz, so σ there, and in the "
            "body beyond, is continued from the slices between them."
        ]
    return []


def rim_doubts(scan: Scan, image: np.ndarray, *, harmonic: bool) -> list[str]:
    """What an `image` of σ, 0 where there is none, says against the way its rim was treated."""
    depths = depths_in_slice(scan.mask)
    m = np.log(np.where(image > 0, image, np.nan))
    rim, edge, band = (
        m[(depths > a) & (depths <= b) & (image > 0)] for a, b in ((0, 1.5), (2.5, 3.3), (3, 4.5))
    )
    if not (rim.size and edge.size and band.size):
        return []
    steps, drifts = np.abs(edge - np.median(rim)), np.abs(band - np.median(rim))
    if has_given_rim(scan):
        if np.quantile(drifts, 0.75) > _RIM_DRIFT or np.quantile(steps, 0.95) > _RIM_STEP:
            return [
                "σ differs from the rim's within a few pixels of it. So the rim is not uniform, or the step "
                "from it is poorly determined, and all values may be off by tens of percent. In place of the "
                "background conductivity, give a `reference`: a tissue inside whose conductivity you know."
            ]
    elif harmonic and np.quantile(np.abs(rim - np.median(rim)), 0.9) > _RIM_STEP:
        return [
            "σ varies along the rim, where Harmonic Bz has no data, so its values cannot be trusted "
            "near the rim, and drift further in. Use the method `fit`."
        ]
    return []
