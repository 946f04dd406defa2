"""Whether conductivities are those that tissue can have, and agree with what else was stated."""

import re
from collections.abc import Sequence

import numpy as np

from ..anatomy.reference import in_reference
from ..scan.scale import describe_scale, has_given_rim, scale_sources
from ..scan.scan import Scan
from ..scan.tissues import called, tissue_of

# The least and the most, in S/m, in the table that McCann, Pisano and Beltrachini keep of their review
# (Brain Topography 32, 825, 2019). Bone spans its compact and spongy layers, and muscle goes with the scalp.
# They have no fat, whose range is about the usual 0.025.
_REPORTED = {
    "skull|bone": (0.0008, 0.29),
    "csf|cerebrospinal": (1.39, 1.8),
    "(gr[ae]y|white)(matter)?|brain|cortex|gm|wm": (0.054, 0.92),
    "scalp|muscle": (0.137, 2.1),
    "fat|adipose": (0.005, 0.125),
    "blood": (0.43, 0.76),
}
_MARGIN = 2.0  # on those, for other temperatures, species and fibre directions
_CSF = _REPORTED["csf|cerebrospinal"]
_BULK = (0.01, 2.0)  # Most of a body conducts better than compact bone, and worse than CSF.
_SOFT = (0.1, 1.0)  # what lies between fat and the fluids, and makes up most of any limb, trunk or brain
# Between the quartiles of a reference. Noise and the blur of a nearby edge stay well below a factor of 2.
_UNEVEN = 2.0
VOLTAGE_SPREAD = 1.2  # a pad's edge is singular, so voxels give its voltage no better


def image_doubts(scan: Scan, conductivity: np.ndarray) -> list[str]:
    """What an image of σ, 0 where there is none, says against the scale that it was given."""
    seen = conductivity > 0
    if has_given_rim(scan) or not seen.any():
        return []
    doubts = bulk_doubts(scan, float(np.median(conductivity[seen])))
    doubts = doubts or _stray_reference(scan, conductivity)
    if scan.reference and scan.reference.position and (own := conductivity[in_reference(scan) & seen]).size:
        low, high = np.quantile(own, [0.25, 0.75])
        if high > _UNEVEN * low:
            doubts.append(
                f"The reference ({describe_scale(scan)}) spans tissues of {low:.2g} and {high:.2g} S/m, "
                "so all values may be off by one factor. Check its radius_mm, and its position_mm, "
                "whose x and y have other signs in DICOM."
            )
    return doubts


def _stray_reference(scan: Scan, conductivity: np.ndarray) -> list[str]:
    """Whether a reference that is said to be soft tissue makes most of the body a fluid, or fat."""
    reference = scan.reference
    if not (reference and _SOFT[0] <= reference.conductivity <= _SOFT[1]):
        return []
    median, quartile = np.quantile(conductivity[conductivity > 0], [0.5, 0.75])
    if median > max(_SOFT[1], _UNEVEN * reference.conductivity):
        found = f"half of the body is above {median:.2g} S/m, as only fluids are"
    elif quartile < min(_SOFT[0], reference.conductivity / _UNEVEN):
        found = f"three quarters of the body are below {quartile:.2g} S/m, as only fat, lung and bone are"
    else:
        return []
    key = "position_mm, whose x and y have other signs in DICOM" if reference.position else "label"
    return [
        f"The reference ({describe_scale(scan)}) may lie in another tissue: on its scale, {found}. "
        f"Check its {key}."
    ]


def bulk_doubts(scan: Scan, median: float) -> list[str]:
    """Warnings of the body's median σ. It may be near any stated value, as in a phantom of brine."""
    if _BULK[0] < median < _BULK[1] or any(0.5 < median / value < 2 for value in _stated(scan)):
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
    """The tissues whose `values` are out of range by more than their relative uncertainties."""
    doubts = []
    for label, value, factor in zip(labels, values, np.exp(spreads), strict=True):
        name = re.sub("(?<=[a-z])(?=[A-Z])", " ", tissue_of(label, scan.tissues).name or "")
        words = re.findall("[a-z]+", name.lower())
        spans = [span for kind, span in _REPORTED.items() if any(re.fullmatch(kind, word) for word in words)]
        if spans:
            low, high = np.min(spans) / _MARGIN, np.max(spans) * _MARGIN
            usual = f"such tissue has {low:.2g} to {high:.2g} S/m"
        else:  # It may be air, or a brine like one that was stated.
            low, high = 0.0, _MARGIN * max([_CSF[1], *_stated(scan)])
            usual = f"no tissue has more than CSF, with {_CSF[1]:g} S/m"
        if not low / factor <= value < high * factor:
            doubts.append(
                f"Label {called(label, scan.tissues)} has {value:.2g} S/m, but {usual}. "
                "Check the labels' numbers, the reference, the values that are held, and current_mA."
            )
    return doubts


def _stated(scan: Scan) -> list[float]:
    values = [scan.background, *(known.conductivity for known in (scan.reference, *scan.tissues) if known)]
    return [value for value in values if value]


def voltage_doubts(scan: Scan, needed: Sequence[float]) -> list[str]:
    """Where a known tissue gives the scale: the stated voltages that are not those `needed` on it."""
    doubts, source = (
        [],
        {"tissue": "tissue that is held", "reference": "reference"}.get(scale_sources(scan)[0]),
    )
    for number, (injection, own) in enumerate(zip(scan.injections, needed, strict=True), 1):
        stated = injection.voltage
        if stated and source and not 1 / VOLTAGE_SPREAD < stated / own < VOLTAGE_SPREAD:
            doubts.append(
                f"injection {number}: the {source} gives the scale, on which the current needs "
                f"{own:.2g} V, but voltage_V is {stated:.2g}. "
                + (
                    f"The other {stated - own:.2g} V are taken to be across the contacts."
                    if stated > own
                    else "Contacts can only add to it, so check that tissue, voltage_V and current_mA."
                )
            )
    return doubts
