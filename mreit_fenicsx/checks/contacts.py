"""Checks that the electrodes touch the body, and not each other."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..electrodes.contact import points_across
from ..electrodes.shapes import Footprint
from ..electrodes.skin import Skin, quadrature
from ..electrodes.surfaces import BodySurface
from ..errors import InputError
from ..messages import about, millimetres
from ..scan.electrode import Electrode, MeshElectrode, Needle, Pad
from ..scan.injection import Injection
from .misplacement import misplacement

if TYPE_CHECKING:
    from ..scan.scan import Scan

_CAP = 0.015  # metres that a position may be off the skin: a cap, a holder, and the error of a digitiser
_CAP_SHARE = 0.1  # of the body's length, if that is less, as on a small animal
_ALONG = 65  # points on a needle's axis; they are closer than the voxels of a body that it fits in
_FRAME = "Positions are in the image's world frame (RAS), not in DICOM's LPS or voxel indices."


class _Shaft(NamedTuple):
    """The bare part of a needle: points along its `axis`, and its `radius`."""

    axis: np.ndarray
    radius: float

    def distance(self, points: np.ndarray) -> float:
        """The distance from the shaft's surface to the nearest of the points (n, 3)."""
        offsets, span = points - self.axis[0], self.axis[-1] - self.axis[0]
        along = (offsets @ span / (span @ span or 1)).clip(0, 1)
        return np.linalg.norm(offsets - along[:, None] * span, axis=1).min(initial=np.inf) - self.radius


def check_contacts(scan: Scan, injection: Injection, surface: BodySurface) -> None:
    """Raise InputError if one of an injection's electrodes misses the body, or touches another of them."""
    connections, shapes = injection.connections, []
    try:
        for role, _, electrode, _ in connections:
            called = f"{role} ({electrode.name})" if electrode.name else role
            shapes.append(
                _shaft(electrode, surface, called)
                if isinstance(electrode, Needle)
                else _laid(electrode, surface, called)
            )
    except InputError as error:
        seen = misplacement(scan, injection)
        raise InputError(f"{error}{seen.advice if seen else ''}") from None
    for (one, first), (other, second) in combinations(zip(connections, shapes, strict=True), 2):
        upright = isinstance(one.electrode, Electrode) and isinstance(other.electrode, Electrode)
        # Upright pads may overlap by less than a facet: case files rely on that.
        if one.electrode == other.electrode or _touch(first, second, surface.skin, finely=not upright):
            harm = ", which would short the current" if one.side != other.side else ""
            raise InputError(
                f"{one.role} and {other.role} touch{harm}. Check base_mm, tip_mm and diameter_mm."
                if isinstance(first, _Shaft) or isinstance(second, _Shaft)
                else f"{one.role} and {other.role} overlap on {surface.name}{harm}. "
                "Check their positions and widths, or their groups."
            )


def _laid(pad: Pad, surface: BodySurface, called: str) -> Footprint:
    """The footprint of a pad that is on the skin."""
    skin = surface.skin
    if isinstance(pad, MeshElectrode):
        if not len(skin.groups.get(pad.group, ())):
            raise InputError(
                f"the group '{pad.group}' lies inside the mesh. An electrode must be on its surface."
            )
        return surface.footprint(pad)
    position = surface.local(pad.position)
    if isinstance(pad, Electrode):
        # The surface is known to half a voxel, or to the radius of a facet.
        shape, slack = (
            surface.footprint(pad),
            skin.radii.max() / (2**0.5 if skin.corners.shape[1] == 4 else 1),
        )
        if (shape.beyond(skin.centres[shape.facets]) <= slack).any():
            return shape
        nearest = _nearest_facet(position, skin, strip=pad.height is None)
    else:
        facet, nearest = skin.nearest(position)
        allowed = min(_CAP, _CAP_SHARE * np.ptp(skin.centres, axis=0).max()) + skin.radii[facet]
        if np.linalg.norm(nearest - position) <= allowed:
            with about(called):
                return surface.footprint(pad)
    strip = isinstance(pad, Electrode) and pad.height is None
    axes = len(pad.position) if surface.tilted or (skin.dim == 3 and not strip) else 2
    distance = np.linalg.norm((nearest - position)[: 2 if strip else 3])
    inside = ", inside the body" * (
        not isinstance(pad, Electrode) and bool(surface.contains(position[None])[0])
    )
    raise InputError(
        f"{called} at {millimetres(pad.position)} is {1e3 * distance:.3g} mm from {surface.name}{inside}, "
        f"too far for the electrode to touch it. "
        f"The nearest point is {millimetres(surface.world(nearest)[:axes])}. {_FRAME}"
    )


def _nearest_facet(position: np.ndarray, skin: Skin, *, strip: bool) -> np.ndarray:
    """The centre of the nearest facet. A strip is as tall as the body, and lies on its side."""
    facets = np.flatnonzero(skin.outer)
    if strip:
        normals = np.abs(skin.vector_areas(facets))
        facets = facets[normals.argmax(axis=1) != 2]
    offsets = (skin.centres[facets] - position)[:, : 2 if strip else 3]
    return skin.centres[facets[np.linalg.norm(offsets, axis=1).argmin()]]


def _shaft(needle: Needle, surface: BodySurface, called: str) -> _Shaft:
    """The shaft of a needle that is in the body. Its ends may stand out by its radius and a facet's."""
    skin = surface.skin
    ends = (needle.base, needle.tip) if skin.dim == 3 else (needle.position,) * 2
    base, tip = map(surface.local, ends)
    shaft = _Shaft(np.linspace(base, tip, _ALONG), needle.diameter / 2)
    inside = surface.contains(shaft.axis)
    where = f"{called}, the needle from {millimetres(needle.base)} to {millimetres(needle.tip)},"
    if not inside.any():
        raise InputError(f"{where} is outside the body. {_FRAME}")
    outside = np.linalg.norm(tip - base) * np.mean(~inside)
    if outside > 2 * (shaft.radius + np.median(skin.radii)):
        first, last = (millimetres(point.round(5)) for point in shaft.axis[inside][[0, -1]])
        raise InputError(
            f"{where} is outside the body for {1e3 * outside:.3g} mm of its length. "
            f"Give only the bare part that is in tissue, which begins at {first} and ends at {last}."
        )
    return shaft


def _touch(first: Footprint | _Shaft, second: Footprint | _Shaft, skin: Skin, *, finely: bool) -> bool:
    """Pads are compared at the centres of their facets, or `finely` at the points that give their areas."""
    if isinstance(first, _Shaft):
        if isinstance(second, _Shaft):
            return first.distance(second.axis) <= second.radius
        across = points_across(second, skin)
        points = (quadrature(skin.corners.shape[1], across) @ skin.corners[second.facets]).reshape(-1, 3)
        return first.distance(points[second.beyond(points) < 0]) <= skin.radii[second.facets].max() / across
    if isinstance(second, _Shaft):
        return _touch(second, first, skin, finely=finely)
    across = max(points_across(first, skin), points_across(second, skin)) if finely else 1
    shared = np.intersect1d(first.facets, second.facets)
    points = quadrature(skin.corners.shape[1], across) @ skin.corners[shared]
    return bool(((first.beyond(points) < 0) & (second.beyond(points) < 0)).any())
