"""Tetrahedra that follow the layers: a cubic lattice, whose nested boxes are mapped onto the surfaces."""

from itertools import permutations, product

import numpy as np

from ...scan.body import BodyMesh
from .body import LayeredBody
from .harmonics import SphereGrid


def layered_mesh(body: LayeredBody, tetrahedra: int) -> BodyMesh:
    """A mesh of about so many `tetrahedra`, tagged with the labels.

    Every layer is at least one cell thick, and the nodes between two layers lie on their surface.
    An inclusion takes the cells whose centres it holds, and one of air is a hole.
    """
    boxes = max(round((tetrahedra / 48) ** (1 / 3)), len(body.layers) + 1)
    index = np.indices((2 * boxes + 1,) * 3).reshape(3, -1).T - boxes
    depths = boxes - np.abs(index).max(axis=1)
    # The tangent spreads a box's nodes at equal angles.
    directions = np.tan(np.pi / 4 * index / np.maximum(boxes - depths, 1)[:, None])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)

    starts = _first_boxes(body, boxes)
    layers, level = np.divmod(np.interp(depths, starts, np.arange(len(starts))), 1)
    radii = np.pad(body.radii(directions), [(0, 2), (0, 0)])
    outer, inner = np.take_along_axis(radii, layers.astype(int) + np.array([[0], [1]]), axis=0)
    points = (outer + level * (inner - outer))[:, None] * directions

    cells = _kuhn_cells(boxes)
    tags = np.array([layer.label for layer in body.layers], np.int32)
    tags = tags[np.searchsorted(starts, depths[cells[:, -1]], side="right") - 1]
    centres = sum((points[corner] for corner in cells.T), np.zeros(3)) / 4
    for inclusion in body.inclusions:
        tags[inclusion.inside(centres)] = inclusion.label
    used = np.zeros(len(points), dtype=bool)
    used[cells := cells[tags > 0]] = True
    return BodyMesh(points[used], (np.cumsum(used, dtype=np.int32) - 1)[cells], {}, tags[tags > 0])


def _first_boxes(body: LayeredBody, boxes: int) -> np.ndarray:
    """The depth, in boxes, of each layer's outer surface and of the origin."""
    grid = SphereGrid(8)
    means = body.radii(grid.directions) @ grid.weights
    order = np.arange(len(means))
    spare = np.maximum.accumulate(np.rint(boxes * (1 - means / means[0])) - order)
    return np.append(order + np.minimum(spare, boxes - len(means)), boxes)


def _kuhn_cells(boxes: int) -> np.ndarray:
    """Six in each cube, round its diagonal that points away from the origin, so that none crosses a box.

    The last corner of each is on the outer box, and all are right-handed.
    """
    strides, cells = (2 * boxes + 1) ** np.arange(2, -1, -1), []
    octant = np.indices((boxes,) * 3).reshape(3, -1).T
    for signs, axes in product(product((1, -1), repeat=3), permutations(range(3))):
        steps = np.diag(signs)[list(axes)]
        corners = np.append(0, np.cumsum(steps @ strides))[
            [0, 1, 2, 3] if np.linalg.det(steps) > 0 else [1, 0, 2, 3]
        ]
        cells.append((((boxes + octant * signs) @ strides)[:, None] + corners).astype(np.int32))
    return np.vstack(cells)
