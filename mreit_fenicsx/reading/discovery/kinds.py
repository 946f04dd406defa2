"""What an image is: from its header and its values, and from its name where they leave it open."""

from typing import Literal

import numpy as np

from ..case.phase_units import is_wrapped
from ..case.schema import TESLA_PER_UNIT, ascii_micro
from ..images.formats import Image
from ..images.header import Part, Purpose
from .names import PARTS, hinted

type Kind = Part | Purpose | Literal["complex", "bz", "mask", "labels", "other"]

_MOST_LABELS = 256  # as many as a byte holds
_TESLA = 1e-5  # only a field in tesla is this small


def kind_of(image: Image, name: str) -> Kind:
    values, header = image.values, image.header
    if not np.nan_to_num(values).any():
        return "other"
    if np.iscomplexobj(values):
        return header.purpose or "complex"
    single, hint = values.shape[3] == 1, hinted(name, "bz") or hinted(name, *PARTS)
    first = np.nan_to_num(values[..., 0], posinf=0, neginf=0).astype(float)
    levels = np.unique(first)
    signed = levels[0] < -0.05 * levels[-1]
    if single and not signed and not hint and _is_patchwork(first, levels):
        return "mask" if len(levels) <= 2 else "labels" if np.allclose(levels, levels.round()) else "other"
    purpose = header.purpose or ("B0 map" if header.unit in ("Hz", "rad/s") else None)
    # Only its name tells a map of the current's field from one of the magnet's.
    if purpose and (purpose, hint) != ("B0 map", "bz"):
        return purpose
    if single and (ascii_micro(header.unit) in TESLA_PER_UNIT or hint == "bz"):
        return "bz"
    # Scripts copy a magnitude's header to what they derive from it, so that one must fit the values.
    if header.part not in (None, "magnitude"):
        return header.part
    if is_wrapped(np.where(np.isfinite(values), values, 0).astype(float)) or hint == "phase":
        return "phase"
    if hint in ("real", "imaginary") and signed:
        return "real" if hint == "real" else "imaginary"
    if not signed and (hint or header.part or levels[-1] > _TESLA):
        return "magnitude"
    return "bz" if single else "other"


def _is_patchwork(values: np.ndarray, levels: np.ndarray) -> bool:
    """Whether most voxels of the body equal their neighbours."""
    lines = np.moveaxis(values, int(np.argmax(values.shape)), 0)
    inside = lines[1:] != 0
    return len(levels) <= _MOST_LABELS and np.sum((lines[1:] == lines[:-1]) & inside) > 0.6 * inside.sum()
