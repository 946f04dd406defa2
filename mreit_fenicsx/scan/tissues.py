"""What a scan's tissues make of its labels: their names, their ties, and those that insulate."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .body import Tissue

_SPECKS = 0.01  # of the body, which an insulator may cut off; a segmentation leaves such specks in bone


def tissue_of(label: int, tissues: Sequence[Tissue]) -> Tissue:
    """The tissue that has this label. One that is not listed stands alone, and nothing is known of it."""
    return next((tissue for tissue in tissues if label in tissue.labels), Tissue(label))


def called(label: int, tissues: Sequence[Tissue]) -> str:
    """A label in a message, such as '3' or '7 (bone, tied to 8)'."""
    tissue = tissue_of(label, tissues)
    others = ", ".join(str(other) for other in tissue.labels if other != label and tissue.conductivity != 0)
    notes = ", ".join(filter(None, [tissue.name, others and f"tied to {others}"]))
    return f"{label} ({notes})" if notes else str(label)


def insulating(tissues: Sequence[Tissue]) -> list[int]:
    """The labels that are held at 0."""
    return [label for tissue in tissues if tissue.conductivity == 0 for label in tissue.labels]


def conducting(labels: np.ndarray, inside: np.ndarray, tissues: Sequence[Tissue]) -> np.ndarray:
    """The voxels that are left of a body, which is `inside`, when its insulators are cut out."""
    rest = inside & ~np.isin(labels, insulating(tissues))
    if not rest.any():
        raise InputError("every tissue is held at 0, so no current can flow. Leave one to be fitted.")
    parts = ndimage.label(rest)[0]
    kept = parts == np.bincount(parts[rest]).argmax()
    loose = labels[rest & ~kept]
    if loose.size > _SPECKS * np.count_nonzero(rest) or not np.isin(loose, labels[kept]).all():
        insulators = " and ".join(called(label, tissues) for label in insulating(tissues))
        cut_off = ", ".join(called(label, tissues) for label in np.unique(loose).tolist())
        raise InputError(
            f"with label {insulators} held at 0, the body falls apart: {loose.size} voxels of label "
            f"{cut_off} are cut off from its largest part. "
            "Hold what no current reaches at 0 too, or give the insulator a small conductivity."
        )
    return kept
