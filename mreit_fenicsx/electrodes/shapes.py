"""The shape of each kind of pad on the skin. Solvers, checks and pictures all take it from here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..scan.electrode import Electrode, MeshElectrode, Pad, RectangularPad, RoundPad
from .skin import Skin, quadrature, sheets

_PARALLEL = 0.1  # the sine below which a direction is too near the skin's normal to orient a rectangle
_STEPS = (
    2.0  # facets' radii of a staircase, beyond a rectangle's edge, that help to show a small one's normal
)
_NEARLY_LEVEL = 0.05  # of a body's size: how far from its top a lid may be, as if turned by 3°
_SAMPLES = 4  # points across a mesh's facet, at which the skin under a rectangle is fitted
_ROUNDS = 4  # of that fit; on a ball, more move the area by less than 0.1%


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
    """The skin that a pad covers. In a plane every pad is as tall as the body, so only its width counts."""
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
        if not skin.staircase:  # A lid that was meshed from voxels, or that is turned, is only nearly level.
            normals = skin.vector_areas(np.arange(len(z)))
            level = np.abs(normals[:, 2]) > np.hypot(normals[:, 0], normals[:, 1])
            lid |= level & (
                np.minimum(z - z.min(), z.max() - z) < _NEARLY_LEVEL * np.ptp(skin.centres, axis=0).max()
            )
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
    """A rectangle's footprint. It bends with the skin under it, so the two are found in turn."""
    middle, centre = skin.nearest(_in_space(pad.position, skin))
    halves = np.array(pad.size[: skin.dim - 1]) / 2
    margin = _STEPS * skin.radii[middle] * skin.staircase
    reach = np.linalg.norm(halves) + margin + 2 * skin.radii
    near = skin.outer & (np.linalg.norm(skin.centres - centre, axis=1) < reach)
    values = quadrature(skin.corners.shape[1], 2 if skin.staircase else _SAMPLES)

    def within_disc(points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - centre, axis=-1) - halves.min()

    beyond: Callable[[np.ndarray], np.ndarray] = within_disc
    normal = None
    for _ in range(_ROUNDS):
        facets = _joined(skin, _touched(skin, beyond, near, margin), middle)
        points = values @ skin.corners[facets]
        under = (beyond(points) <= margin) | (facets == middle)[:, None]
        weights = (np.sqrt(np.linalg.norm(skin.vector_areas(facets), axis=1))[:, None] * under)[under]
        offsets = points[under] - centre
        if normal is None:
            spread = (offsets - offsets.mean(axis=0))[:, : skin.dim] * weights[:, None]
            normal = _in_space(np.linalg.svd(spread, full_matrices=False)[2][-1], skin)
        normal, curvatures = _quadric(offsets, weights, _sides(pad, centre, normal, skin.dim), normal)
        beyond = _bent(centre, _sides(pad, centre, normal, skin.dim), normal, curvatures, halves)
    return Footprint(_joined(skin, _touched(skin, beyond, near), middle), beyond, 2 * float(halves.min()))


def _quadric(
    offsets: np.ndarray, weights: np.ndarray, axes: np.ndarray, normal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A better normal, and the curvatures along the `axes`, of the skin at offsets from a pad's centre."""
    along, heights = offsets @ axes.T, offsets @ normal
    shares = along**2 / np.maximum(np.sum(along**2, axis=1, keepdims=True), 1e-300)
    # Unlike a parabola, a circle of curvature k is exactly height = k (along² + height²) / 2.
    terms = np.column_stack([along, (along**2 + shares * heights[:, None] ** 2) / 2, np.ones(len(along))])
    slopes, curvatures = np.linalg.lstsq(terms * weights[:, None], heights * weights)[0][:-1].reshape(2, -1)
    normal = normal - slopes @ axes
    return normal / np.linalg.norm(normal), curvatures


def _bent(
    centre: np.ndarray, axes: np.ndarray, normal: np.ndarray, curvatures: np.ndarray, halves: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """The function `beyond` of a rectangle whose sides follow the two circles of curvature."""
    # No rectangle lies flat on a sphere. This bends its edges so that it keeps its area there.
    bulge = curvatures.prod() / 2 if len(halves) == 2 else 0.0
    flat = np.abs(curvatures * halves) < 1e-6

    def beyond(points: np.ndarray) -> np.ndarray:
        local = np.tensordot(points - centre, np.vstack([axes, normal]).T, 1)
        along, heights = local[..., :-1], local[..., -1:]
        angles = np.arctan2(along * curvatures, 1 - heights * curvatures + bulge * along[..., ::-1] ** 2)
        return np.max(np.abs(np.where(flat, along, angles / np.where(flat, 1, curvatures))) - halves, axis=-1)

    return beyond


def _joined(skin: Skin, facets: np.ndarray, middle: int) -> np.ndarray:
    """The facets that are connected to `middle`. Those on the far side of a thin body are not."""
    sheet = sheets(skin.nodes(facets)[1])
    return facets[sheet == sheet[facets == middle]]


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


def _touched(
    skin: Skin, beyond: Callable[[np.ndarray], np.ndarray], allowed: np.ndarray, margin: float = 0.0
) -> np.ndarray:
    facets = np.flatnonzero(allowed)
    return facets[beyond(skin.centres.T.take(facets, axis=1).T) < margin + 2 * skin.radii[facets]]


def _in_space(position: tuple[float, ...] | np.ndarray, skin: Skin) -> np.ndarray:
    return np.array((*position[: skin.dim], 0.0)[:3])
