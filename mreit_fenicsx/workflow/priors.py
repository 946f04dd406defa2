"""What a scan says of its tissues before any fit."""

import numpy as np

from ..anatomy.labels import rim_label
from ..anatomy.reference import in_reference
from ..anatomy.segmentation import INSULATOR, Segmentation
from ..errors import InputError, warn
from ..methods.regions.records import Priors
from ..mri.mask import fill_holes
from ..scan.scale import scale_sources
from ..scan.scan import Scan

_VAGUE = 3.0  # the spread of ln σ that only keeps a tissue that the data do not see from running away
_TYPICAL, _INSULATING = 0.3, 1e-5  # S/m


def priors_of(scan: Scan, tissues: Segmentation, label_image: np.ndarray) -> tuple[Priors, int | None]:
    """That of each of the tissues, and the label whose conductivity fixes the scale, if one does."""
    labels, reference, source = list(tissues.labels), scan.reference, scale_sources(scan)[0]
    named = [label for tissue in scan.tissues for label in tissue.labels]
    if scan.mesh is not None:  # One that was made from labels has no insulators, and one tag for tied ones.
        kept = [t for t in scan.tissues if t.conductivity != 0 and min(t.labels) not in tissues.input_labels]
        named = [label for tissue in kept for label in tissue.labels]
    if (
        reference
        and reference.label
        and (scan.mesh is None or tissues.standing_for(reference.label) not in labels)
    ):
        named.append(reference.label)
    if absent := sorted(set(named) - set(tissues.input_labels)):
        raise InputError(
            f"Label {absent[0]} is given as a tissue or the reference, but is absent from the body, "
            f"whose labels are {', '.join(map(str, tissues.input_labels))}."
        )
    given = {min(t.labels): (t.conductivity, t.uncertainty or 0.0) for t in scan.tissues if t.conductivity}
    typical = (reference.conductivity if reference else scan.background) or _TYPICAL
    anchor, mixture, powers = None, None, None
    if reference is not None and reference.label is None:
        mixture = _mixture(scan, tissues, label_image)
    elif source in ("reference", "background"):
        anchor = reference.label if reference and reference.label else _rim(scan, tissues, label_image)
        given[tissues.standing_for(anchor)] = (typical, 0.0)
    elif source == "voltage":
        powers = np.array(
            [(i.voltage or np.nan) * i.current / (scan.thickness or 1) for i in scan.injections]
        )
    given[INSULATOR] = (_INSULATING, 0.0)
    values, uncertainties = np.array([given.get(label, (typical, np.nan)) for label in labels]).T
    spread = np.nan_to_num(np.sqrt(np.log1p((uncertainties / values) ** 2)), nan=_VAGUE)
    if mixture is not None and not spread[mixture > 0].any():
        mixture = None
    return Priors(
        mean=np.log(values), spread=spread, mixture=mixture, mixed_conductivity=typical, powers=powers
    ), anchor


def _standing(tissues: Segmentation, labels: np.ndarray) -> np.ndarray:
    """Labels of the input, as those of the tissues that stand for them."""
    distinct, places = np.unique(labels, return_inverse=True)
    return np.array([tissues.standing_for(label) for label in distinct.tolist()], dtype=int)[places]


def _rim(scan: Scan, tissues: Segmentation, label_image: np.ndarray) -> int:
    """An insulating wall is no part of the rim, and nor is an insulator within."""
    image = _standing(tissues, label_image)
    conductor = scan.mask & (image != INSULATOR)
    if not conductor.any():
        raise InputError("The slices show only tissues that are held at 0. Give a reference by its label.")
    enclosed = scan.mask & fill_holes(conductor) & ~conductor
    label, share = rim_label(image, conductor | enclosed)
    if share < 0.8:
        warn(
            f"Label {tissues.called(label)} is given the background conductivity, "
            f"but has only {share:.0%} of the rim."
        )
    return label


def _mixture(scan: Scan, tissues: Segmentation, label_image: np.ndarray) -> np.ndarray:
    if scan.thickness is None and tissues.image is not None:
        places = tissues.image.values[in_reference(scan, tissues.image.grid)]
        counts = np.bincount(places, minlength=len(tissues.labels) + 1)[1:]
    else:
        inside = _standing(tissues, label_image[in_reference(scan) & scan.mask])
        inside = inside[inside != INSULATOR]
        counts = np.array([np.count_nonzero(inside == label) for label in tissues.labels])
    if not counts.any():
        raise InputError("The reference holds no voxel of the slices. Move it there, or name a label.")
    return counts / counts.sum()
