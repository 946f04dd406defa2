"""The shape of each kind of pad on the skin. Solvers, checks and pictures all take it from here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..scan.electrode import Electrode, MeshElectrode, Pad, RectangularPad, RoundPad
from .skin import Skin, sheets

_PARALLEL = 0.1  # the sine below which a direction is too near the skin's normal to orient a rectangle


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where a pad lies. It covers at most the skin's `facets`, and of them the points that are not `beyond`.

    `beyond` takes points (..., 3) on or near the skin to their distance from the pad's edge, which is
    negative under it. `size` is its least width.
    """

    facets: np.ndarray
    beyond: Callable[[np.ndarray], np.ndarray]
    size: float


def footprint(pad: Pad, skin: Skin) -> Footprint:
    """In a plane body every pad is as tall as the body, so only its width counts."""
    match pad:
        case MeshElectrode():
            return Footprint(skin.groups[pad.group], lambda x: np.full(x.shape[:-1], -np.inf), np.inf)
        case Electrode():
            return _upright(pad, skin)
        case RoundPad():
            return _round(pad, skin)
        case RectangularPad():
            return _rectangular(pad, skin)


def _upright(pad: Electrode, skin: Skin) -> Footprint:
    position, height = _in_space(pad.position, skin), pad.height if skin.dim == 3 else None

    def beyond(points: np.ndarray) -> np.ndarray:
        offsets = points - position
        across = np.hypot(offsets[..., 0], offsets[..., 1]) - pad.width / 2
        return across if height is None else np.maximum(across, np.abs(offsets[..., 2]) - height / 2)

    allowed = skin.outer
    if skin.dim == 3:
        # A pad on the wall ends at the body's top and bottom. It does not fold over them.
        z, distances = skin.centres[:, 2], np.linalg.norm(skin.centres - position, axis=1)
        lid = np.minimum(z - z.min(), z.max() - z) < 1e-9 * np.ptp(z)
        wall = np.where(lid, np.inf, distances).argmin()
        if height is None or distances[wall] < distances[lid].min() + 2 * skin.radii[wall]:
            allowed = allowed & ~lid
    return Footprint(_touched(skin, beyond, allowed), beyond, min(pad.width, height or np.inf))


def _round(pad: RoundPad, skin: Skin) -> Footprint:
    centre = skin.nearest(_in_space(pad.position, skin))[1]

    def beyond(points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - centre, axis=-1) - pad.diameter / 2

    return Footprint(_touched(skin, beyond, skin.outer), beyond, pad.diameter)


def _rectangular(pad: RectangularPad, skin: Skin) -> Footprint:
    """The skin under it is taken as a quadric, along whose two circles of curvature the sides are bent."""
    middle, centre = skin.nearest(_in_space(pad.position, skin))
    halves = np.array(pad.size[: skin.dim - 1]) / 2
    distances = np.linalg.norm(skin.centres - centre, axis=1)
    near = np.flatnonzero(skin.outer & (distances < np.linalg.norm(halves) + 2 * skin.radii))
    sheet = sheets(skin.nodes(near)[1])  # The far side of a thin body is near too, but not joined.
    near = near[sheet == sheet[near == middle]]
    offsets = skin.corners[near].reshape(-1, 3) - centre
    weights = np.sqrt(np.linalg.norm(skin.vector_areas(near), axis=1)).repeat(skin.corners.shape[1])
    spread = (offsets - offsets.mean(axis=0))[:, : skin.dim] * weights[:, None]
    normal = _in_space(np.linalg.svd(spread, full_matrices=False)[2][-1], skin)
    # Unlike a parabola, a circle of curvature k is exactly height = k (along² + height²) / 2.
    for _ in range(3):
        axes = _sides(pad, centre, normal, skin.dim)
        along, heights = offsets @ axes.T, offsets @ normal
        shares = along**2 / np.maximum(np.sum(along**2, axis=1, keepdims=True), 1e-300)
        terms = np.column_stack([along, (along**2 + shares * heights[:, None] ** 2) / 2, np.ones(len(along))])
        fitted = np.linalg.lstsq(terms * weights[:, None], heights * weights)[0]
        slopes, curvatures = fitted[:-1].reshape(2, -1)
        normal = normal - slopes @ axes
        normal /= np.linalg.norm(normal)

    def beyond(points: np.ndarray) -> np.ndarray:
        along, heights = (points - centre) @ axes.T, ((points - centre) @ normal)[..., None]
        # No rectangle lies flat on a sphere. The last term bends its sides so that it keeps its area there.
        cosines = 1 - heights * curvatures + curvatures.prod() * along[..., ::-1] ** 2 * (skin.dim - 2) / 6
        angles = np.arctan2(along * curvatures, cosines)
        flat = np.abs(curvatures * halves) < 1e-6
        arcs = np.where(flat, along, angles / np.where(flat, 1, curvatures))
        return np.max(np.abs(arcs) - halves, axis=-1)

    allowed = np.isin(np.arange(len(distances)), near)
    return Footprint(_touched(skin, beyond, allowed), beyond, 2 * float(halves.min()))


def _sides(pad: RectangularPad, centre: np.ndarray, normal: np.ndarray, dim: int) -> np.ndarray:
    """The directions of a rectangle's sides at its centre, as rows."""
    if dim == 2:
        return np.cross([[0.0, 0.0, 1.0]], normal)
    second = np.array([0.0, 0.0, 1.0]) if pad.towards is None else np.subtract(pad.towards, centre)
    first = np.cross(second, normal)
    if not np.linalg.norm(first) > _PARALLEL * np.linalg.norm(second):
        raise InputError(
            "the skin is level there, so z does not tell how the rectangle is turned. Give towards_mm."
            if pad.towards is None
            else "towards_mm lies straight above or below the pad. Give a point on the skin beside it."
        )
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])


def _touched(skin: Skin, beyond: Callable[[np.ndarray], np.ndarray], allowed: np.ndarray) -> np.ndarray:
    facets = np.flatnonzero(allowed)
    return facets[beyond(skin.centres[facets]) < 2 * skin.radii[facets]]


def _in_space(position: tuple[float, ...] | np.ndarray, skin: Skin) -> np.ndarray:
    return np.array((*position[: skin.dim], 0.0)[:3])
