"""What a scan says of its tissues before any fit."""

import numpy as np

from ..anatomy.labels import rim_label
from ..anatomy.reference import in_reference
from ..anatomy.segmentation import INSULATOR, Segmentation
from ..errors import InputError, warn
from ..methods.regions.records import Knowledge
from ..scan.scale import scale_sources
from ..scan.scan import Scan

_VAGUE = 3.0  # the spread of ln σ that only keeps a tissue that the data do not see from running away
_TYPICAL, _INSULATING = 0.3, 1e-5  # S/m


def knowledge_of(scan: Scan, tissues: Segmentation, label_image: np.ndarray) -> tuple[Knowledge, int | None]:
    """That of each of the tissues, and the label whose conductivity fixes the scale, if one does."""
    labels, reference, source = list(tissues.labels), scan.reference, scale_sources(scan)[0]
    given = {tissue.label: (tissue.conductivity, tissue.uncertainty or 0.0) for tissue in scan.tissues}
    held = any(not uncertainty for _, uncertainty in given.values())
    typical = (reference.conductivity if reference else scan.background) or _TYPICAL
    anchor, mixture, powers = None, None, None
    if reference is not None and reference.label is None:
        mixture = _mixture(scan, tissues, label_image)
    elif source in ("reference", "background"):
        anchor = reference.label if reference and reference.label else _rim(scan, label_image)
        given[anchor] = (typical, 0.0)
    elif source == "voltage" and held:
        warn("The tissues held fixed give the scale, so voltage_V was not used.")
    elif source == "voltage":
        powers = np.array(
            [(i.voltage or np.nan) * i.current / (scan.thickness or 1) for i in scan.injections]
        )
    if absent := sorted(set(given) - set(labels)):
        raise InputError(
            f"Label {absent[0]} is given a conductivity, but is absent from the body, "
            f"whose labels are {', '.join(str(label) for label in labels if label != INSULATOR)}."
        )
    given[INSULATOR] = (_INSULATING, 0.0)
    values, uncertainties = np.array([given.get(label, (typical, np.nan)) for label in labels]).T
    spread = np.nan_to_num(np.sqrt(np.log1p((uncertainties / values) ** 2)), nan=_VAGUE)
    if mixture is not None and not spread[mixture > 0].any():
        mixture = None
    return Knowledge(
        mean=np.log(values), spread=spread, mixture=mixture, mixed_conductivity=typical, powers=powers
    ), anchor


def _rim(scan: Scan, label_image: np.ndarray) -> int:
    label, share = rim_label(label_image, scan.mask)
    if share < 0.8:
        warn(f"Label {label} is given the background conductivity, but has only {share:.0%} of the rim.")
    return label


def _mixture(scan: Scan, tissues: Segmentation, label_image: np.ndarray) -> np.ndarray:
    if scan.thickness is None and tissues.image is not None:
        places = tissues.image.values[in_reference(scan, tissues.image.grid)]
        counts = np.bincount(places, minlength=len(tissues.labels) + 1)[1:]
    else:
        inside = label_image[in_reference(scan) & scan.mask]
        counts = np.array([np.count_nonzero(inside == label) for label in tissues.labels])
    if not counts.any():
        raise InputError("The reference holds no voxel of the slices. Move it there, or name a label.")
    return counts / counts.sum()
