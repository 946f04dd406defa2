"""Pads on a smooth skin, cut into patches that each carry an even current.

The harmonics cannot follow the current at a pad's edge. What they miss is so fine that the skin is a
half-space to it, whose potential is known. So the pads are as exact as their patches, at any degree.
"""

from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from ...electrodes.shapes import footprint
from ...electrodes.skin import Skin
from ...errors import InputError
from ...scan.electrode import Needle
from ..montage import Placed, check_electrode, named
from .body import LayeredBody

_RINGS, _SECTORS, _BENDS = 10, 24, 6  # of a pad, and of each sector's arcs
_SKIN_POINTS = 8000  # whose triangles lie within 0.03 mm of a head
_WIDEST = 2.0  # in the plane of the projection: a pad may reach a right angle from its centre


class Patches(NamedTuple):
    """One pad: the `directions` (n, 3) of its patches from the origin, their `points`, and their `areas`.

    `stretches` are lengths on the skin over those on the unit sphere. `nearness` (n, n) is the mean of
    1 / distance on that sphere, from each patch's point to the whole of each patch.
    `beyond` is the pad's, as a `Footprint` has it.
    """

    directions: np.ndarray
    points: np.ndarray
    areas: np.ndarray
    outwards: np.ndarray
    stretches: np.ndarray
    nearness: np.ndarray
    beyond: Callable[[np.ndarray], np.ndarray]


def faceted_skin(body: LayeredBody) -> Skin:
    """The skin in small triangles, on which the pads find their shapes."""
    steps = np.arange(_SKIN_POINTS) + 0.5
    z = 1 - 2 * steps / _SKIN_POINTS
    across = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * steps)
    directions = np.column_stack([across.real, across.imag, z])
    corners = body.skin(directions)[ConvexHull(directions).simplices]
    return Skin(corners, np.ones(len(corners), dtype=bool), staircase=False)


def lay(pads: Sequence[Placed], body: LayeredBody, skin: Skin) -> list[Patches]:
    """The patches of each of the `pads`, which must not overlap."""
    laid = [_patches(pad, body, skin) for pad in pads]
    for (one, own), (other, its) in permutations(zip(pads, laid, strict=True), 2):
        if (own.beyond(its.points) < 0).any():
            raise InputError(f"The {named(one)} overlaps the {named(other)}. Narrow them or move them apart.")
    return laid


def unresolved(
    laid: Sequence[Patches], harmonics: np.ndarray, degrees: np.ndarray, sigma: float
) -> np.ndarray:
    """The potentials (n, n) of an ampere through each patch, less what the `harmonics` at them hold of it.

    In a half-space that is 1 / (2πσ distance), and on the unit sphere 1 / distance is Σ Pₗ.
    """
    directions = np.vstack([pad.directions for pad in laid])
    nearness, first = 1 / cdist(directions, directions).clip(1e-300), 0
    for pad in laid:
        own = slice(first, first := first + len(pad.areas))
        nearness[own, own] = pad.nearness
    nearness -= harmonics * (4 * np.pi / (2 * degrees + 1)) @ harmonics.T
    stretches = np.concatenate([pad.stretches for pad in laid])
    return nearness / (2 * np.pi * sigma * np.sqrt(np.outer(stretches, stretches)))


def _patches(pad: Placed, body: LayeredBody, skin: Skin) -> Patches:
    assert not isinstance(pad, Needle)
    check_electrode(pad, 3)
    try:
        beyond = footprint(pad, skin).beyond
    except InputError as error:
        raise InputError(f"The {named(pad)} cannot be laid: {error}") from None
    centre = skin.nearest(np.array(pad.position))[1]
    if beyond(centre) >= 0:
        raise InputError(f"The {named(pad)} does not touch the body. Move it to the surface, or enlarge it.")
    frame = np.linalg.svd(centre[None])[2]
    frame[0] = centre / np.linalg.norm(centre)

    def directions(w: np.ndarray) -> np.ndarray:
        """The stereographic projection about the pad's centre, which keeps angles."""
        factor = 1 + np.abs(w) ** 2 / 4
        return np.stack([2 - factor, w.real, w.imag], axis=-1) / factor[..., None] @ frame

    outline = _outline(lambda w: beyond(body.skin(directions(w))) < 0)
    if np.abs(outline).max() > 0.99 * _WIDEST:
        raise InputError(f"The {named(pad)} wraps half of the body. Make it smaller.")
    w, areas, nearness = _cut(outline)
    factor, step = 1 + np.abs(w) ** 2 / 4, 1e-2
    points, *sides = body.skin(directions(w + step * np.array([[0], [1], [-1], [1j], [-1j]])))
    normals = np.cross(sides[0] - sides[1], sides[2] - sides[3]) / (2 * step) ** 2 * np.linalg.det(frame)
    scale = np.linalg.norm(normals, axis=1)
    nearness = nearness * np.sqrt(np.outer(factor, factor))
    return Patches(
        directions(w), points, areas * scale, areas @ normals, np.sqrt(scale) * factor, nearness, beyond
    )


def _outline(covered: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Where rays from 0 in the complex plane first leave what is `covered`."""
    rays = np.exp(2j * np.pi * np.arange(_SECTORS * _BENDS) / (_SECTORS * _BENDS))
    reached = np.zeros(len(rays))
    for step in _WIDEST / 8.0 ** np.arange(1, 7):
        under = covered((reached + step * np.arange(1, 8)[:, None]) * rays)
        reached += step * under.cumprod(axis=0).sum(axis=0)
    return reached * rays


def _cut(outline: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rings and sectors of a plane `outline`: their points, their areas, and their nearness."""
    rings = 1 - np.linspace(1, 0, _RINGS + 1) ** 3  # narrower at the edge, where the current crowds
    arcs = outline[(_BENDS * np.arange(_SECTORS)[:, None] + np.arange(_BENDS + 1)) % len(outline)]
    # A patch is the difference of two wedges.
    wedges = np.pad(arcs, [(0, 0), (1, 1)])
    starts, ends = wedges[:, :-1], wedges[:, 1:]
    triangles = (starts.conj() * ends).imag / 2
    areas = np.outer(np.diff(rings**2), triangles.sum(axis=1)).ravel()
    squares = np.vecdot(triangles, np.abs(starts) ** 2 + np.abs(ends) ** 2 + (starts.conj() * ends).real) / 6
    middles = np.vecdot(triangles, starts + ends)
    # Each point keeps its patch's second moment, which is what the body sees of a pad's size.
    points = np.sqrt(np.outer(np.diff(rings**4), squares).ravel() / areas)
    points = points * np.tile(middles / np.abs(middles), _RINGS)

    lengths, integrals = np.abs(ends - starts), [np.zeros((len(points), _SECTORS))]
    for ring in rings[1:]:
        # Each edge from its own frame: along it in the real part, and across it in the imaginary.
        seen = (ring * starts - points[:, None, None]) * (ends - starts).conj() / lengths
        gaps = np.abs(seen.imag).clip(1e-300)
        along = np.arcsinh((seen.real + ring * lengths) / gaps) - np.arcsinh(seen.real / gaps)
        integrals.append(-np.sum(seen.imag * along, axis=-1))
    return points, areas, np.hstack(np.diff(integrals, axis=0)) / areas  # type: ignore[call-overload]
