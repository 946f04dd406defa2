"""The points of a discretised body that an electrode touches, and the area of contact that each has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..errors import InputError
from ..scan.electrode import MeshElectrode, Needle, Pad
from .shapes import Footprint, footprint
from .skin import Skin, quadrature

_POINTS_ACROSS = 8  # of the quadrature, across a facet or else the pad; an edge's error then averages out
_MOST_ACROSS = 64  # points across a facet or round a needle; it bounds the memory for a tiny pad
# Facets' radii, over which the normal of a staircase is averaged. A plane has fewer steps within as many.
_STEPS = {2: 11.0, 3: 5.0}
_TIE = 1e-5  # of a pad's size: a facet whose centre is on its edge counts as covered


@dataclass(frozen=True, eq=False)
class Contact:
    """Where an electrode touches the body. `areas` add up to its own, and in a plane are lengths."""

    points: np.ndarray
    areas: np.ndarray


def pad_contact(pad: Pad, skin: Skin, *, at_centres: bool = False) -> Contact:
    """A pad's contact, at the corners of the skin's facets or at their centres.

    A point's area is the integral of its shape function over the pad, by a quadrature that sees the edge.
    Points beyond the edge pass theirs to the nearest one under the pad. That costs an error of second
    order, and makes the shunt model the limit of a vanishing impedance.
    """
    shape = footprint(pad, skin)
    if not len(shape.facets):
        raise InputError("it covers no facet of the body. Check its position and size.")
    integrals, beyond = _integrals(shape, skin), shape.beyond(skin.centres[shape.facets])
    limit = max(_TIE * min(shape.size, 1.0), beyond.min())  # One smaller than the facets gets the nearest.
    if at_centres:
        points, areas, under = skin.centres[shape.facets], integrals.sum(axis=1), beyond <= limit
    else:
        points, corners = skin.nodes(shape.facets)
        areas, depths = np.bincount(corners.ravel(), integrals.ravel()), np.full(len(points), np.inf)
        np.minimum.at(depths, corners, beyond[:, None])
        # Whole triangles make a ragged edge, whose notches widen the pad.
        if skin.corners.shape[1] == 3 and not isinstance(pad, MeshElectrode):
            depths = shape.beyond(points)
            limit = _limit_of_equal_area(skin, shape.facets, depths[corners].max(axis=1), areas.sum())
        under = depths <= limit
    if not areas.any():  # It only grazes a staircase.
        areas = under * shape.size ** (skin.dim - 1) / under.sum()
    return _gathered(points[under], points, areas)


def needle_contact(needle: Needle, dim: int, nodes_within: Callable[[np.ndarray], np.ndarray]) -> Contact:
    """A needle's contact: the nodes within it or, if it is thinner than the cells, nearest its axis.

    `nodes_within` gives the body's nodes (n, 3) in a box (2, 3). In a plane the needle is a disc.
    """
    base, tip = (np.array((*p[:dim], 0.0)[:3]) for p in (needle.base, needle.tip))
    base, tip = (base, tip) if dim == 3 else ((base + tip) / 2,) * 2
    radius, length = needle.diameter / 2, np.linalg.norm(tip - base)
    axis = base + np.linspace(0, 1, 4 * _MOST_ACROSS)[:, None] * (tip - base)
    margin = 2 * radius
    while True:
        nodes = nodes_within(np.array([axis.min(axis=0) - margin, axis.max(axis=0) + margin]))
        gaps, nearest = KDTree(nodes).query(axis)
        if gaps.max() <= margin:
            break
        margin *= 2
    direction = (tip - base) / length if dim == 3 else np.array([0.0, 0.0, 1.0])
    along = (nodes - base) @ direction
    within = np.linalg.norm(nodes - base - along[:, None] * direction, axis=1) <= radius * (1 + _TIE)
    within &= np.abs(along - length / 2) <= length / 2 + _TIE * radius
    within[nearest] = True
    angles = 2 * np.pi * (np.arange(_MOST_ACROSS) + 0.5) / _MOST_ACROSS
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.svd(direction[None])[2][1:]
    surface = (axis[:, None] + radius * ring).reshape(-1, 3)
    area = 2 * np.pi * radius * (length if dim == 3 else 1)
    return _gathered(nodes[within], surface, np.full(len(surface), area / len(surface)))


def apart(contacts: Sequence[Contact]) -> list[Contact]:
    """The contacts of electrodes whose gap may be under a cell. A point that two share goes to the first."""
    taken, separate = set[tuple[float, ...]](), []
    for contact in contacts:
        points = list(map(tuple, contact.points.round(10).tolist()))
        free = np.array([point not in taken for point in points])
        taken.update(points)
        shared = free.any() and not free.all()
        separate.append(_gathered(contact.points[free], contact.points, contact.areas) if shared else contact)
    return separate


def _gathered(points: np.ndarray, places: np.ndarray, areas: np.ndarray) -> Contact:
    """The areas at some places, each given to the nearest of the points."""
    return Contact(points, np.bincount(KDTree(points).query(places)[1], areas, len(points)))


def _integrals(shape: Footprint, skin: Skin) -> np.ndarray:
    """The integrals (facets, corners) of each shape function over its facet's part under the pad."""
    facets, values = shape.facets, quadrature(skin.corners.shape[1], points_across(shape, skin))
    covered = shape.beyond(values @ skin.corners[facets]) <= 0
    vectors = skin.vector_areas(facets)
    areas = np.linalg.norm(vectors, axis=1)
    if skin.staircase and covered.any():
        areas = np.abs(np.vecdot(vectors, _smooth_normals(skin, facets, covered.any(axis=1))))
    return areas[:, None] * (covered @ values) / len(values)


def points_across(shape: Footprint, skin: Skin) -> int:
    """How many a quadrature needs across each facet, to see a pad's edge."""
    if skin.dim == 2:  # An arc has but two ends, whose errors do not average out.
        return _MOST_ACROSS**2 // 4
    ratio = 2 * skin.radii[shape.facets].max() / shape.size
    return int(min(_POINTS_ACROSS * max(ratio, 1), _MOST_ACROSS))


def _smooth_normals(skin: Skin, facets: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """The normals of the planes that fit the covered facets about each facet."""
    centres, corners = skin.centres[facets], skin.corners[facets[covered]]
    reach = _STEPS[skin.dim] * np.median(skin.radii[facets])
    pairs = KDTree(centres).sparse_distance_matrix(KDTree(centres[covered]), reach, output_type="ndarray")
    rows, offsets = pairs["i"], corners - centres.mean(axis=0)
    shares = 1 / np.bincount(rows)[rows]
    average = sparse.coo_array((shares, (rows, pairs["j"])), shape=(len(facets), len(corners)))
    means = average @ offsets.mean(axis=1)
    moments = (average @ (offsets.mT @ offsets).reshape(-1, 9)).reshape(-1, 3, 3) / offsets.shape[1]
    covariances = (moments - means[:, None] * means[..., None])[:, : skin.dim, : skin.dim]
    return np.pad(np.linalg.eigh(covariances)[1][..., 0], [(0, 0), (0, 3 - skin.dim)])


def _limit_of_equal_area(skin: Skin, facets: np.ndarray, reaches: np.ndarray, area: float) -> float:
    """How far beyond its edge a pad must reach, for the whole triangles within that to have its area."""
    limits, rank = np.unique(reaches.round(12), return_inverse=True)
    areas = np.cumsum(np.bincount(rank, np.linalg.norm(skin.vector_areas(facets), axis=1)))
    return float(limits[np.abs(areas - area).argmin()]) + 1e-12
