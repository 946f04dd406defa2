"""The faces of the simulator's cells through which each electrode passes its current."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..electrodes.shapes import footprint
from ..electrodes.skin import Skin
from ..errors import InputError
from ..scan.electrode import Electrode, Needle
from ..scan.grid import Grid
from .montage import Placed, named

_TIE = 1e-9  # of a pad's size: rounding must not decide about a face that lies exactly on its edge
_ACROSS = (np.arange(8) + 0.5) / 8 - 0.5  # points across a face, which find an edge to 1/16 of a cell
_STEPS = 3.0  # cells, over which the steps of a staircase even out
_LEAST_BORE = 1.1  # cells: the resistance is then within 0.3% wherever a needle's axis lies among them
_LEAST_GAP = 1e-3  # of a needle's radius: a centre on its surface would have an infinite conductance


class Faces(NamedTuple):
    """Faces of the body's cells, with an `index` (n, 5) of the axis, 0 or 1 for lower or upper, and the cell.

    `areas` add up to that of the smooth electrode. `shape_factors` (m) times σ are the conductances between
    its surface and the cells' centres.
    """

    index: np.ndarray  # type: ignore[assignment]
    areas: np.ndarray
    shape_factors: np.ndarray


class Lattice:
    """The cells of `grid`, of which `body` flags those that conduct. With a `thickness` it is one slice."""

    def __init__(self, body: np.ndarray, grid: Grid, thickness: float | None) -> None:
        self.body, self.grid, self.dim = body, grid, 3 if thickness is None else 2
        self.size = np.array([*grid.spacing[:2], thickness or grid.spacing[2]])
        self.area = self.size.prod() / self.size
        # The wall of a cavity is no place for a pad.
        solid = ndimage.binary_fill_holes(body if self.dim == 3 else body[..., 0]).reshape(body.shape)
        self._outer = _faces_between(body, ~solid, self.dim, beyond=True)
        corners = self._points(self._outer, np.array([-0.5, 0.5]))
        self._skin = Skin(corners, np.ones(len(corners), dtype=bool), staircase=True)

    def centres(self, index: np.ndarray) -> np.ndarray:
        """The middle of each face."""
        return self.grid.to_world(index[:, 2:] + _steps(index) / 2)

    def vector_areas(self, index: np.ndarray) -> np.ndarray:
        """The normals that point out of the faces' cells, times their areas."""
        return _steps(index) * self.area @ self.grid.axes.T

    def faces(self, electrode: Placed) -> Faces:
        """The faces that a pad covers, or that surround a needle."""
        needle = isinstance(electrode, Needle)
        faces = self._around(electrode) if isinstance(electrode, Needle) else self._under(electrode)
        if not len(faces.index):
            remedy = "Move it inside." if needle else "Move it to the surface, or enlarge it."
            raise InputError(f"The {named(electrode)} does not touch the body. {remedy}")
        return faces

    def _under(self, pad: Placed) -> Faces:
        assert not isinstance(pad, Needle)
        try:
            shape = footprint(pad, self._skin)
        except InputError as error:
            raise InputError(f"The {named(pad)} cannot be laid: {error}") from None
        near = shape.facets
        if isinstance(pad, Electrode) and not pad.contact_impedance:
            # Released data have such a pad fold over the body's ends, unless it spans the whole body.
            near = np.flatnonzero((self._outer[:, 0] < 2) | (pad.height is not None))
        under = shape.beyond(self._skin.centres[near]) <= _TIE * shape.size
        index = self._outer[near[under]]
        areas = self.area[index[:, 0]]
        if pad.contact_impedance and under.any():
            covered = (shape.beyond(self._points(self._outer[near], _ACROSS)) <= 0).mean(axis=1)
            smooth = self._smooth_areas(self._outer[near], covered)
            areas = smooth[under] * (smooth @ covered) / smooth[under].sum()
        return Faces(index, areas, 2 * (self.area / self.size)[index[:, 0]])

    def _smooth_areas(self, index: np.ndarray, covered: np.ndarray) -> np.ndarray:
        """Each face's area on the smooth skin. A patch of steps has the vector area of the skin it shows."""
        centres, vectors = self.centres(index), self.vector_areas(index)
        reach = _STEPS * self.size[: self.dim].max()
        tree = KDTree(centres)
        pairs = tree.sparse_distance_matrix(tree, 2 * reach, output_type="ndarray")
        weights = covered[pairs["j"]] * np.exp(-2 * (pairs["v"] / reach) ** 2)
        normals = np.zeros(centres.shape)
        np.add.at(normals, pairs["i"], weights[:, None] * vectors[pairs["j"]])
        return np.abs(np.vecdot(vectors, normals)) / np.linalg.norm(normals, axis=1).clip(1e-300)

    def _around(self, needle: Needle) -> Faces:
        """The current leaves the needle's side radially as far as the first cells' centres.

        So the logarithm of a cylinder's potential holds there, and a needle may be thinner than the cells.
        """
        radius, length = needle.diameter / 2, self.size[2]
        if self.dim == 3:
            length = float(np.linalg.norm(np.subtract(needle.tip, needle.base)))
        first, hole = self._hole(needle)
        index = _faces_between(~hole, hole, self.dim, beyond=False) + np.array([0, 0, *first])
        distances = np.linalg.norm(_off_axis(needle, self.grid.to_world(index[:, 2:]), self.dim)[0], axis=1)
        side = distances > _bore(needle, self.grid, self.dim)
        index, distances = index[side], distances[side]
        offsets = _off_axis(needle, self._points(index, _ACROSS), self.dim)[0]
        flux = -np.vecdot(self.vector_areas(index)[:, None], offsets) / np.vecdot(offsets, offsets)
        shares = flux.mean(axis=1).clip(0)
        areas = 2 * np.pi * radius * length * shares / shares.sum()
        factors = areas / (radius * np.log(distances / radius).clip(_LEAST_GAP))
        wet = (areas > 0) & self._conducts(index[:, 2:])
        return Faces(index[wet], areas[wet], factors[wet])

    def displaced_by(self, needle: Needle) -> np.ndarray:
        """The indices (n, 3) of the body's cells whose place the needle takes."""
        first, hole = self._hole(needle)
        cells = first + np.argwhere(hole)
        return cells[self._conducts(cells)]

    def _hole(self, needle: Needle) -> tuple[np.ndarray, np.ndarray]:
        """The first cell of a box that may reach past the grid, and flags of the needle's cells in it."""
        ends = self.grid.to_index(np.array([(*end, 0.0)[:3] for end in (needle.base, needle.tip)]))
        margin = np.ceil(_bore(needle, self.grid, self.dim) / self.size) + 2
        first, last = np.array([ends.min(axis=0) - margin, ends.max(axis=0) + margin]).round().astype(int)
        if (first < -np.array(self.body.shape))[: self.dim].any() or (last > 2 * np.array(self.body.shape))[
            : self.dim
        ].any():
            raise InputError(f"The {named(needle)} reaches far beyond the body. Give its lengths in metres.")
        if self.dim == 2:
            first[2] = last[2] = 0
        cells = first + np.moveaxis(np.indices(last - first + 1), 0, -1)
        return first, in_needle(needle, self.grid.to_world(cells), self.grid, self.dim)

    def _conducts(self, cells: np.ndarray) -> np.ndarray:
        nearest = cells.clip(0, np.array(self.body.shape) - 1)
        return (nearest == cells).all(axis=1) & self.body[*nearest.T]

    def _points(self, index: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Points (faces, n, 3) at these offsets from each face's centre. Those of a slice have z = 0."""
        square = np.array(list(product(across if self.dim == 3 else [0.0], across)))[:, ::-1]
        offsets = np.array([np.insert(square, axis, 0.0, axis=1) for axis in range(3)])
        points = self.grid.to_world((index[:, 2:] + _steps(index) / 2)[:, None] + offsets[index[:, 0]])
        return points * [1, 1, self.dim - 2]


def in_needle(needle: Needle, points: np.ndarray, grid: Grid, dim: int) -> np.ndarray:
    """Whether `points` (..., 3) lie in the hole that a needle makes among the cells of `grid`."""
    offsets, past = _off_axis(needle, points, dim)
    # One that is shorter than a cell still takes a layer of them.
    spare = max(0.0, grid.spacing.max() - float(np.linalg.norm(np.subtract(needle.tip, needle.base))))
    return (np.linalg.norm(offsets, axis=-1) <= _bore(needle, grid, dim)) & (past <= spare / 2 + 1e-12)


def _bore(needle: Needle, grid: Grid, dim: int) -> float:
    """The radius of the hole that a needle makes among the cells."""
    return max(needle.diameter / 2, _LEAST_BORE * float(grid.spacing[:dim].max()))


def _off_axis(needle: Needle, points: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of points from a needle's axis, and how far past its ends they are. A slice's has none."""
    offsets = points - (*needle.position, 0.0)[:3]
    if dim == 2:
        return offsets * [1, 1, 0], np.zeros(points.shape[:-1])
    axis = np.subtract(needle.tip, needle.base)
    length = np.linalg.norm(axis)
    along = offsets @ axis / length
    return offsets - along[..., None] * axis / length, np.abs(along) - length / 2


def _steps(index: np.ndarray) -> np.ndarray:
    """The step from each face's cell to the one beyond the face."""
    return (2 * index[:, 1:2] - 1) * np.eye(3)[index[:, 0]]


def _faces_between(cells: np.ndarray, others: np.ndarray, dim: int, *, beyond: bool) -> np.ndarray:
    """The faces of `cells` towards `others`, among which the cells past the array's ends are if `beyond`."""
    padded, inner = np.pad(others, 1, constant_values=beyond), (slice(1, -1),) * 3
    flags = [[cells & np.roll(padded, shift, axis)[inner] for shift in (1, -1)] for axis in range(dim)]
    return np.argwhere(flags)
