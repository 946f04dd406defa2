"""Fixing the factor on σ that Bz leaves open, and judging a fit."""

import numpy as np

from ..errors import warn
from ..scan.scan import Scan

_VOLTAGE_SPREAD = 1.2
_POOR_MISFIT = 1.5


def scale_factor(scan: Scan, voltages: np.ndarray) -> float:
    """The factor on a conductivity that needs `voltages`, which makes it need the measured ones."""
    if scan.background is not None:
        return 1.0
    factors = np.array([v / i.voltage for v, i in zip(voltages, scan.injections, strict=True) if i.voltage])
    if factors.max() > _VOLTAGE_SPREAD * factors.min():
        warn(
            f"The voltages give scales of σ that differ by {factors.max() / factors.min() - 1:.0%}; "
            "their mean is used. Contact impedance may be part of them, which makes σ too low."
        )
    return float(np.exp(np.log(factors).mean()))


def misfit_warnings(misfit: float | None, suspect: str, place: str = "") -> None:
    if misfit is not None and misfit > _POOR_MISFIT:
        warn(
            f"{place}The model cannot explain the data: the misfit is {misfit:.1f} times the noise. Check "
            f"{suspect}, the electrodes, the currents, the phase unwrapping and the noise level."
        )
