"""Whether conductivities are those that tissue can have, and agree with what else was stated."""

import re
from collections.abc import Sequence

import numpy as np

from ..anatomy.reference import in_reference
from ..scan.scale import describe_scale, has_given_rim, scale_sources
from ..scan.scan import Scan
from ..scan.tissues import called, tissue_of

# In S/m, below a kilohertz. Each is several times wider than the values in common use.
_RANGES = {
    "skull|bone": (0.0005, 0.3),
    "csf|cerebrospinal": (0.8, 3.0),
    "gr[ae]y|white|brain|gm|wm": (0.02, 1.2),
    "scalp|muscle": (0.02, 1.5),
    "fat": (0.003, 0.3),
    "blood": (0.2, 2.0),
}
_BULK = (0.01, 2.0)  # Most of a body conducts better than compact bone, and worse than CSF.
# Between the quartiles of a reference. Noise and the blur of a nearby edge stay well below a factor of 2.
_UNEVEN = 2.0
VOLTAGE_SPREAD = 1.2  # a pad's edge is singular, so voxels give its voltage no better


def image_doubts(scan: Scan, conductivity: np.ndarray) -> list[str]:
    """What an image of σ, 0 where there is none, says against the scale that it was given."""
    seen = conductivity > 0
    if has_given_rim(scan) or not seen.any():
        return []
    doubts = bulk_doubts(scan, float(np.median(conductivity[seen])))
    if scan.reference and scan.reference.position and (own := conductivity[in_reference(scan) & seen]).size:
        low, high = np.quantile(own, [0.25, 0.75])
        if high > _UNEVEN * low:
            doubts.append(
                f"The reference ({describe_scale(scan)}) spans tissues of {low:.2g} and {high:.2g} S/m, "
                "so all values may be off by one factor. Check its radius_mm, and its position_mm, "
                "whose x and y have other signs in DICOM."
            )
    return doubts


def bulk_doubts(scan: Scan, median: float) -> list[str]:
    """Those of the body's median σ. It may be near any value that was stated, as in a phantom of brine."""
    stated = [scan.background, *(known.conductivity for known in (scan.reference, *scan.tissues) if known)]
    if _BULK[0] < median < _BULK[1] or any(0.5 < median / value < 2 for value in stated if value):
        return []
    cause = {
        "voltage": "voltage_V and current_mA, and whether the contacts take much of the voltage",
        "tissue": "the labels and the values of the tissues that are held",
        "background": "background_conductivity_S_per_m",
        "reference": "that the reference lies in the right tissue: DICOM's x and y have other signs",
    }[scale_sources(scan)[0]]
    side = "below" if median <= _BULK[0] else "above"
    return [
        f"Half of the body is {side} {median:.2g} S/m, which tissue is not. "
        f"The scale is {describe_scale(scan)}. Check {cause}."
    ]


def tissue_doubts(scan: Scan, labels: Sequence[int], values: np.ndarray, spreads: np.ndarray) -> list[str]:
    """The named tissues whose `values` are out of range by more than their relative uncertainties."""
    doubts = []
    for label, value, factor in zip(labels, values, np.exp(spreads), strict=True):
        words = re.findall("[a-z]+", (tissue_of(label, scan.tissues).name or "").lower())
        ranges = [span for kind, span in _RANGES.items() if any(re.fullmatch(kind, word) for word in words)]
        if ranges and not np.min(ranges) / factor < value < np.max(ranges) * factor:
            doubts.append(
                f"Label {called(label, scan.tissues)} has {value:.2g} S/m, but such tissue has "
                f"{np.min(ranges):g} to {np.max(ranges):g} S/m. Check the labels' numbers, the reference, "
                "the values that are held, and current_mA."
            )
    return doubts


def voltage_doubts(scan: Scan, needed: Sequence[float]) -> list[str]:
    """Where a held tissue gives the scale: the stated voltages that are not those `needed` on that scale."""
    doubts = []
    for number, (injection, own) in enumerate(zip(scan.injections, needed, strict=True), 1):
        stated = injection.voltage
        if (
            stated
            and scale_sources(scan)[0] == "tissue"
            and not 1 / VOLTAGE_SPREAD < stated / own < VOLTAGE_SPREAD
        ):
            doubts.append(
                f"injection {number}: the tissue that is held gives the scale, on which the current needs "
                f"{own:.2g} V, but voltage_V is {stated:.2g}. "
                + (
                    f"The other {stated - own:.2g} V are taken to be across the contacts."
                    if stated > own
                    else "Contacts can only add to it, so check the tissue's value, voltage_V and current_mA."
                )
            )
    return doubts
