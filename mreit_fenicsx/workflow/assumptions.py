"""What the models assume, and a scan does not bear out."""

import numpy as np

from ..scan.measured import Measured
from .parts import Part

_OUTSIDE_SHARE = 0.2  # of the energy of ∇²Bz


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
