"""Fixing the factor on σ that Bz leaves open, and judging a fit."""

import numpy as np

from ..anatomy.reference import in_reference, reference_of
from ..errors import InputError, warn
from ..scan.scale import describe_scale
from ..scan.scan import Scan

_VOLTAGE_SPREAD = 1.2
_POOR_MISFIT = 1.5


def scale_factor(scan: Scan, image: np.ndarray, voltages: np.ndarray) -> float:
    """The factor that the scan asks for, on an `image` of σ that is 0 where unknown and needs `voltages`."""
    if reference := reference_of(scan):
        return reference.conductivity / float(image[seen_reference(scan, image > 0)].mean())
    if scan.background is not None:
        return 1.0
    factors = np.array([v / i.voltage for v, i in zip(voltages, scan.injections, strict=True) if i.voltage])
    if factors.max() > _VOLTAGE_SPREAD * factors.min():
        warn(
            f"The voltages give scales of σ that differ by {factors.max() / factors.min() - 1:.0%}; "
            "their mean is used. Contact impedance may be part of them, which makes σ too low."
        )
    return float(np.exp(np.log(factors).mean()))


def seen_reference(scan: Scan, seen: np.ndarray) -> np.ndarray:
    """The reference's voxels among those `seen`."""
    if not (voxels := in_reference(scan) & seen).any():
        raise InputError(
            f"The reference ({describe_scale(scan)}) lies outside the slices and the region that are "
            "reconstructed, so it cannot fix their scale. Choose one inside them."
        )
    return voxels


def misfit_warnings(misfit: float | None, suspect: str, place: str = "") -> None:
    if misfit is not None and misfit > _POOR_MISFIT:
        warn(
            f"{place}The model cannot explain the data: the misfit is {misfit:.1f} times the noise. Check "
            f"{suspect}, the electrodes, the currents, the phase unwrapping and the noise level."
        )
