"""The checks of what is known beforehand: the reference and the tissues."""

from numbers import Real

import numpy as np

from ..errors import InputError, require_positive
from ..messages import about, millimetres
from ..scan.body import Reference, Tissue, Volume
from ..scan.scale import scale_sources
from ..scan.scan import Scan
from .values import check_name


def check_scale(scan: Scan) -> None:
    """Raise InputError unless something fixes the scale, and a reference is in the body."""
    if not scale_sources(scan):
        raise InputError(
            "Bz fixes the conductivity only up to a factor. Give a tissue of known conductivity (reference), "
            "the conductivity at the rim (background_conductivity_S_per_m), "
            "or the voltage of an injection (voltage_V)."
            + " In Python they are `reference`, `background` and `voltage`."
            * (scan.origin is None)
        )
    if scan.reference is not None:
        with about("reference"):
            _check_reference(scan.reference, scan)


def check_tissues(scan: Scan) -> None:
    """Raise InputError unless each tissue has labels of its own in the body, and a value that it can have."""
    seen: list[int] = []
    for tissue in scan.tissues:
        if not tissue.labels or not all(isinstance(n, Real) and n % 1 == 0 for n in tissue.labels):
            raise InputError(f"a tissue's label is {tissue.label!r}. Give a whole number, or a list of them.")
        with about(f"tissue {', '.join(map(str, tissue.labels))}"):
            _check_tissue(tissue, scan.reference)
            for label in tissue.labels:
                if label in seen:
                    raise InputError(f"label {label} is given twice. Keep it in one tissue, and once.")
                _check_label(label, scan)
                seen.append(label)


def _check_tissue(tissue: Tissue, reference: Reference | None) -> None:
    check_name(tissue.name)
    if tissue.uncertainty is not None:
        require_positive("uncertainty", tissue.uncertainty)
        if not tissue.conductivity:
            raise InputError("a prior needs a conductivity above 0. Give one, or remove the uncertainty.")
    if tissue.conductivity is None:
        return
    require_positive("conductivity", tissue.conductivity, or_zero=True)
    if reference is None or reference.label not in tissue.labels:
        return
    if tissue.conductivity == 0:
        raise InputError(
            f"it is held at 0, but label {reference.label} is the reference, which must conduct. "
            "Choose another reference, or take that label out of this tissue."
        )
    raise InputError(
        f"it is given twice, as a tissue and as the reference, label {reference.label}. Keep one value: "
        "a tissue with no conductivity may still name the reference, or tie other labels to it."
    )


def _check_reference(reference: Reference, scan: Scan) -> None:
    require_positive("conductivity", reference.conductivity)
    if reference.label is not None and reference.position is None and reference.radius is None:
        _check_label(reference.label, scan)
    elif reference.label is None and reference.position is not None and reference.radius is not None:
        require_positive("radius", reference.radius)
        _check_position(reference.position, scan)
    else:
        raise InputError("give a position and a radius, or else a label.")


def _check_label(label: int, scan: Scan) -> None:
    """A scan with no labels of its own may be given some later, so any number passes."""
    images = [scan.mesh.tags if scan.mesh else None, scan.anatomy.values if scan.anatomy else None]
    known = [image for image in images if image is not None and image.dtype != bool]
    if label < 1:
        raise InputError(f"label {label} is no tissue. Tissues are numbered from 1.")
    if known and not any((image == label).any() for image in known):
        present = ", ".join(str(n) for n in np.unique(np.concatenate(known, axis=None)) if n)
        raise InputError(f"label {label} is absent from the body, whose labels are {present}.")


def _check_position(position: tuple[float, ...], scan: Scan) -> None:
    if len(position) not in (2, 3) or not np.isfinite(position).all():
        raise InputError(f"the position is {millimetres(position)}. Give (x, y) or (x, y, z).")
    if len(position) == 2 and (scan.thickness is None or scan.grid.steep):
        raise InputError("x and y do not fix a point of this scan. Give the position as (x, y, z).")
    if scan.thickness is not None:
        planes = [scan.grid.slice(k).in_plane(position) for k in range(scan.grid.shape[2])]
        inside = any(Volume(scan.mask, scan.grid).at(np.array(planes)))
    elif scan.mesh is not None:
        inside = _in_mesh(np.array(position), scan)
    else:
        inside = any(scan.body.at(np.array([position])))
    if not inside:
        raise InputError(
            f"its centre, {millimetres(position)}, is outside the body. "
            "Positions are in the image's world frame (RAS), not voxel indices."
        )


def _in_mesh(point: np.ndarray, scan: Scan) -> bool:
    """Whether the point is within the bounding box of some cell."""
    assert scan.mesh is not None
    cells = scan.mesh.cells
    for beyond in (scan.mesh.points - point).T:
        cells = cells[(beyond <= 0)[cells].any(axis=1) & (beyond >= 0)[cells].any(axis=1)]
    return len(cells) > 0
