"""What fixes the factor that Bz leaves open in σ."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from ..messages import millimetres
from .tissues import called

if TYPE_CHECKING:
    from .scan import Scan

type ScaleSource = Literal["reference", "background", "voltage", "tissue"]


def scale_sources(scan: Scan) -> list[ScaleSource]:
    """The facts of the scan that could fix its scale. The first does."""
    given: dict[ScaleSource, bool] = {
        "reference": scan.reference is not None,
        "background": scan.background is not None,
        "tissue": any(tissue.held for tissue in scan.tissues),
        "voltage": any(injection.voltage is not None for injection in scan.injections),
    }
    return [source for source, present in given.items() if present]


def has_given_rim(scan: Scan) -> bool:
    return scale_sources(scan)[0] == "background"


def describe_scale(scan: Scan) -> str:
    if reference := scan.reference:
        if reference.position is None or reference.radius is None:
            return f"{reference.conductivity:g} S/m in label {called(reference.label or 0, scan.tissues)}"
        place = f"within {1e3 * reference.radius:g} mm of {millimetres(reference.position)}"
        return f"{reference.conductivity:g} S/m {place}"
    if scan.background is not None:
        return f"{scan.background:g} S/m at the rim"
    return "from the voltage" if scale_sources(scan)[0] == "voltage" else "from the fixed tissues"
