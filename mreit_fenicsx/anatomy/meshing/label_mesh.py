"""A graded lattice of tetrahedra, cut at one tissue after another, from the outside inwards.

Each cut parts a tissue from all that lie deeper. So a layer is closed, and keeps its thickness, even where it
is thinner than the cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...scan.body import BodyMesh, Volume
from ..topology import largest_piece
from .centring import centre, sides
from .cutting import cut
from .sizes import surface_faces
from .surfaces import SmoothSurface
from .tetrahedra import Tetrahedra

_MARGIN = 3  # voxels of air about the image, which the blur does not cross


@dataclass(frozen=True, eq=False)
class LabelMesh(BodyMesh):
    """Its facets `miss` the labels' smooth surfaces by this root mean square, in m."""

    miss: float = 0.0


def mesh_labels(labels: Volume, sizes: np.ndarray, *, rough: bool = False) -> LabelMesh:
    """The mesh of the labels above 0, with those as its tags.

    No edge of the lattice is longer than the image `sizes` (m) allows at its middle.
    A `rough` mesh leaves out the thinnest folds.
    """
    grid, spacing = labels.grid, labels.grid.spacing
    order = _from_outside(labels.values)
    depths = np.zeros(max(order) + 1, dtype=np.uint8)
    depths[order] = np.arange(len(order))
    image = np.pad(depths[labels.values], _MARGIN)

    mesh = _graded(labels, sizes)
    fixed, squares = np.zeros(len(mesh.points), dtype=bool), np.zeros(2)
    for depth in range(len(order) - 1):
        votes = (image > depth).astype(np.int8) - (image == depth)
        surface = SmoothSurface(votes, spacing, np.full(3, _MARGIN))
        cut_points, fixed = cut(mesh, depth, surface, fixed, rough=rough)
        mesh.keep(mesh.tags > 0)
        within = mesh.tags > depth
        facets = mesh.facets(within, cut_points)
        centre(mesh, within, facets, ~fixed, surface, image > depth)
        vectors, depths_at_sides = sides(mesh, facets, surface)
        squares += np.linalg.norm(vectors, axis=1) @ np.column_stack(
            [np.mean(depths_at_sides**2, axis=1), np.ones(len(facets))]
        )
        fixed |= cut_points
    points, tags = grid.to_world(mesh.points / spacing), np.array(order, dtype=np.int32)[mesh.tags]
    if not len(tags):
        raise InputError("the body is too thin to have a smooth surface.")
    miss = np.sqrt(squares[0] / squares[1]) * np.cbrt(spacing.prod())
    return largest_piece(LabelMesh(points, mesh.cells, {}, tags, float(miss)))


def _from_outside(labels: np.ndarray) -> list[int]:
    """The labels, from 0 on. Each has the most contact with those before it."""
    contacts = np.zeros((int(labels.max()) + 1,) * 2)
    np.add.at(contacts, tuple(surface_faces(labels)), 1)
    contacts += contacts.T
    order, left = [0], np.flatnonzero(contacts[1:].any(axis=1)) + 1
    while len(left):
        order.append(int(left[contacts[order].sum(axis=0)[left].argmax()]))
        left = left[left != order[-1]]
    return order


def _graded(labels: Volume, sizes: np.ndarray) -> Tetrahedra:
    """The lattice, along the image's axes and from its first voxel's centre."""
    spacing, box = labels.grid.spacing, ndimage.find_objects(np.minimum(labels.values, 1))[0]
    low, high = (np.array([(s.start - 1.5, s.stop + 0.5) for s in box]) * spacing[:, None]).T
    edge = float(sizes[labels.values != 0].max())
    counts = np.ceil((high - low) / edge).astype(int)
    mesh = Tetrahedra.lattice((low + high - counts * edge) / 2, counts, edge)
    while True:
        ends = mesh.edges()
        first, second = mesh.points[ends]
        allowed = ndimage.map_coordinates(sizes, ((first + second) / 2 / spacing).T, order=0, mode="nearest")
        long = np.linalg.norm(first - second, axis=1) > allowed
        if not long.any():
            return mesh
        mesh.halve(ends, long)
