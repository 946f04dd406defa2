"""The surface of a body, as the facets on which pads are laid."""

from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..anatomy.topology import row_keys, topology
from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid

_FACE = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)]) / 2
_QUARTERS = [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)]  # of a triangle's corners, and its sides' middles


@dataclass(frozen=True, eq=False)
class Skin:
    """Facets by their `corners` (facets, 2 to 4, 3): the edges of a plane body, triangles, or voxels' faces.

    `outer` flags those that are not the wall of a cavity. `groups` lists the facets that a mesh names.
    A `staircase` of voxels or pixels stands for a smooth surface, and has more area than that.
    """

    corners: np.ndarray
    outer: np.ndarray
    staircase: bool
    groups: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_voxels(cls, body: Volume) -> "Skin":
        """The faces between the non-zero voxels and the air around them.

        Like `of_mesh`, it is worked out once for each body, since every copy of a scan is checked again.
        """
        content = np.packbits(body.values != 0).tobytes(), body.grid.affine.tobytes()
        known = _OF_VOXELS.get(body.grid)
        if known is None or known[0] != content:
            known = _OF_VOXELS[body.grid] = content, cls._of_voxels(body)
        return known[1]

    @classmethod
    def _of_voxels(cls, body: Volume) -> "Skin":
        air = ndimage.label(np.pad(body.values == 0, 1, constant_values=True))[0]
        solid, faces = air[1:-1, 1:-1, 1:-1] != air[0, 0, 0], []
        for axis in range(3):
            change = np.diff(solid, axis=axis, prepend=False, append=False)
            index = np.array(np.unravel_index(np.flatnonzero(change), change.shape))
            faces.append(index[:, None] + np.insert(_FACE, axis, -0.5, axis=1).T[..., None])
        # The facets lie along the last axis in memory, which makes sums over corners and components quick.
        i, j, k = np.concatenate(faces, axis=2)
        corners = np.array([a * i + b * j + c * k + origin for a, b, c, origin in body.grid.affine[:3]]).T
        return cls(corners, np.ones(len(corners), dtype=bool), staircase=True)

    @classmethod
    def of_pixels(cls, mask: np.ndarray, spacing: np.ndarray) -> "Skin":
        """The edges that bound a `mask` (nx, ny), along its own axes and from its first pixel's centre."""
        edges = []
        for axis in range(2):
            index = np.argwhere(np.diff(mask, axis=axis, prepend=False, append=False))
            edges.append(index[:, None] + np.insert(_FACE[:2, :1], axis, -0.5, axis=1))
        corners = np.pad(np.concatenate(edges) * spacing[:2], [(0, 0), (0, 0), (0, 1)])
        return cls(corners, np.ones(len(corners), dtype=bool), staircase=True)

    @classmethod
    def of_mesh(cls, mesh: BodyMesh, *, staircase: bool = False) -> "Skin":
        """The boundary of triangles, which lie at z = 0, or of tetrahedra."""
        known = _OF_MESH.setdefault(mesh, {})
        if staircase not in known:
            known[staircase] = cls._of_mesh(mesh, staircase)
        return known[staircase]

    @classmethod
    def _of_mesh(cls, mesh: BodyMesh, staircase: bool) -> "Skin":
        facets, points = topology(mesh).surface, np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
        sheet = sheets(facets)
        outer = sheet == sheet[points[facets, 0].max(axis=1).argmax()]
        groups = {}
        for name, rows in mesh.groups.items():
            if rows.shape[1:] == facets.shape[1:]:
                keys = row_keys(np.sort(np.vstack([facets, rows]), axis=1))
                groups[name] = np.flatnonzero(np.isin(keys[: len(facets)], keys[len(facets) :]))
        return cls(points[facets], outer, staircase, groups)

    def split(self) -> "Skin":
        """The skin with each triangle cut in four, so that the corners are quadratic elements' nodes."""
        points = np.hstack([self.corners, (self.corners + np.roll(self.corners, -1, axis=1)) / 2])
        groups = {name: (4 * facets[:, None] + np.arange(4)).ravel() for name, facets in self.groups.items()}
        return Skin(points[:, _QUARTERS].reshape(-1, 3, 3), self.outer.repeat(4), self.staircase, groups)

    @property
    def dim(self) -> int:
        """The dimension of the body."""
        return min(self.corners.shape[1], 3)

    @cached_property
    def centres(self) -> np.ndarray:
        return self.corners.mean(axis=1)

    @cached_property
    def radii(self) -> np.ndarray:
        """How far each facet reaches from its centre."""
        return np.sqrt(np.square(self.corners - self.centres[:, None]).sum(axis=2).max(axis=1))

    def vector_areas(self, facets: np.ndarray) -> np.ndarray:
        """The normals of some facets, of either sign, times their areas or lengths."""
        sides = self.corners[facets, 1:] - self.corners[facets, :1]
        second = np.array([0.0, 0.0, 1.0]) if self.dim == 2 else sides[:, 1]
        return np.cross(sides[:, 0], second) / (2 if self.corners.shape[1] == 3 else 1)

    def nearest(self, position: np.ndarray) -> tuple[int, np.ndarray]:
        """The outer facet that is nearest to a point, and the nearest point of it."""
        distances = np.where(self.outer, np.linalg.norm(self.centres - position, axis=1), np.inf)
        facets = np.flatnonzero(distances - self.radii <= distances.min())
        corners = self.corners[facets]
        order = {2: [0, 1], 3: [0, 1, 2], 4: [0, 1, 3, 2]}[corners.shape[1]]
        starts = corners[:, order]
        sides = np.roll(starts, -1, axis=1) - starts
        along = np.vecdot(position - starts, sides) / np.vecdot(sides, sides)
        points = starts + along.clip(0, 1)[..., None] * sides
        if self.dim == 3:  # The foot of the perpendicular, where it falls within the facet.
            normals = self.vector_areas(facets)[:, None]
            heights = np.vecdot(position - starts, normals) / np.vecdot(normals, normals)
            within = (np.vecdot(np.cross(sides, position - starts), normals) >= 0).all(axis=1)
            points[within] = (position - heights[..., None] * normals)[within]
        best = np.unravel_index(np.linalg.norm(points - position, axis=2).argmin(), points.shape[:2])
        return int(facets[best[0]]), points[best]

    def nodes(self, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct corners (n, 3) of some facets, and the numbers of each facet's among them."""
        corners = self.corners[facets].reshape(-1, 3)
        # Neighbours compute a shared corner from the same numbers, so it is the same to the last bit.
        points, numbers = np.unique(corners + 0.0, axis=0, return_inverse=True)
        return points, numbers.reshape(len(facets), self.corners.shape[1])


# A scan makes its mask into a new Volume each time, so voxels are known by their grid and their content.
_OF_VOXELS: WeakKeyDictionary[Grid, tuple[tuple[bytes, bytes], Skin]] = WeakKeyDictionary()
_OF_MESH: WeakKeyDictionary[BodyMesh, dict[bool, Skin]] = WeakKeyDictionary()


def quadrature(corners: int, count: int) -> np.ndarray:
    """The shape functions (points, corners) at the centres of a facet's equal parts, `count` to a side."""
    steps = (np.arange(count) + 0.5) / count
    if corners == 2:
        return np.column_stack([1 - steps, steps])
    a, b = (axis.ravel() for axis in np.meshgrid(steps, steps))
    if corners == 4:
        return np.column_stack([(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b])
    a, b = a - 1 / (6 * count), b - 1 / (6 * count)
    a, b = np.where(a + b > 1, [1 - a, 1 - b], [a, b])  # The square's far half gives the inverted parts.
    return np.column_stack([1 - a - b, a, b])


def sheets(facets: np.ndarray) -> np.ndarray:
    """The number of each facet's connected component, for facets as rows of point numbers."""
    links = facets[:, :-1].ravel(), facets[:, 1:].ravel()
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(facets.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1][facets[:, 0]]
