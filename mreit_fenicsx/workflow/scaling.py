"""Fixing the factor on σ that Bz leaves open, and judging a fit."""

from collections.abc import Callable

import numpy as np

from ..anatomy.reference import in_reference, reference_of
from ..checks.tissue_values import VOLTAGE_SPREAD
from ..errors import InputError, warn
from ..messages import collected_warnings
from ..scan.scale import describe_scale
from ..scan.scan import Scan

_POOR_MISFIT = 1.5  # from here on, what is unexplained is larger than the noise: 1.5² > 1 + 1
# Doubling σ moves the current under a pad by some percent, so a factor this near 1 moves it by a thousandth.
_SETTLED, _MOST_ROUNDS = 1.03, 6


def has_impedance(scan: Scan) -> bool:
    return any(c.electrode.contact_impedance for injection in scan.injections for c in injection.connections)


def first_scale(scan: Scan) -> float:
    """The conductivity to start from. Unless there is an impedance or a given rim, any would do."""
    reference = reference_of(scan)
    return reference.conductivity if reference and has_impedance(scan) else scan.background or 1.0


def on_scale[T](scan: Scan, solve: Callable[[float], tuple[T, float]]) -> tuple[T, float]:
    """What `solve` gives, and the factor on σ that it asks for.

    With a contact impedance that factor changes the current. So `solve` is called again, with the factor to
    apply first, until it asks for none.
    """
    factor = 1.0
    for _ in range(_MOST_ROUNDS):
        with collected_warnings() as messages:
            found, factor = solve(factor)
        if not has_impedance(scan) or abs(np.log(factor)) < np.log(_SETTLED):
            break
    else:
        messages.append(
            f"The scale of σ has not settled, and last moved by a factor of {factor:.2f}. "
            "Check the contact impedance, and give a reference."
        )
    for text in messages:
        warn(text)
    return found, factor


def scale_factor(scan: Scan, image: np.ndarray, voltages: np.ndarray) -> float:
    """The factor that the scan asks for, on an `image` of σ that is 0 where unknown.

    `voltages` (injections, 2) are those that the image needs, across the body and across the contacts.
    """
    if reference := reference_of(scan):
        return reference.conductivity / float(image[seen_reference(scan, image > 0)].mean())
    if scan.background is not None:
        return 1.0
    measured = np.array([injection.voltage or np.nan for injection in scan.injections])
    if (short := measured <= voltages[:, 1]).any():
        j = int(short.argmax())
        raise InputError(
            f"injection {j + 1}: the contact impedance alone takes {voltages[j, 1]:.3g} V, "
            f"and the voltage is {measured[j]:.3g} V. Check both, or give a reference."
        )
    factors = (voltages[:, 0] / (measured - voltages[:, 1]))[np.isfinite(measured)]
    if factors.max() > VOLTAGE_SPREAD * factors.min():
        warn(
            f"The voltages give scales of σ that differ by {factors.max() / factors.min() - 1:.0%}; "
            "their mean is used. Contact impedance may be part of them, which makes σ too low."
        )
    if np.nanmax(voltages[:, 1] / measured) > 0.5:
        warn("Most of the voltage is across the contacts, so it fixes σ poorly. Give a reference.")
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
