"""The repairs that reading a case file makes, for a scan that was built from arrays."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..messages import about, collected_warnings, warn
from ..mri.mask import main_body
from ..scan.injection import Injection
from ..scan.scan import Scan


def mended(scan: Scan) -> Scan:
    """The scan without loose specks in its mask or zeros that stand for voids. Its `warnings` tell of it."""
    if scan.origin is not None:
        return scan
    with collected_warnings() as messages:
        mask = scan.mask if scan.anatomy or scan.mesh else _connected(scan)
        injections = []
        for number, injection in enumerate(scan.injections, 1):
            with about(f"injection {number}"):
                injections.append(_with_voids(injection, mask))
    if not messages and np.array_equal(mask, scan.mask):
        return scan
    return replace(scan, mask=mask, injections=tuple(injections), warnings=(*scan.warnings, *messages))


def _connected(scan: Scan) -> np.ndarray:
    """The mask's main body, in each slice of a stack. No current reaches a loose part."""
    if scan.thickness is None:
        return main_body(scan.mask)
    return np.dstack([main_body(plane) if plane.any() else plane for plane in np.moveaxis(scan.mask, 2, 0)])


def _with_voids(injection: Injection, mask: np.ndarray) -> Injection:
    """NaN for patches of exact zeros, which no field has. A planned scan has nothing else, and keeps them."""
    blank = ndimage.binary_opening((injection.bz == 0) & mask, np.ones((2, 2, 1), bool))
    if not blank.any() or not np.nan_to_num(injection.bz[mask]).any():
        return injection
    warn(f"Bz is exactly 0 in patches of {blank.sum()} voxels, which were taken as voids. Use NaN.")
    return replace(injection, bz=np.where(blank, np.nan, injection.bz))
