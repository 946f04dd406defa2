"""From the elements that a mesh file lists, in whatever format, to the body that they make."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...anatomy.topology import largest_piece, row_keys, topology, without_flat_cells
from ...errors import InputError
from ...messages import sizes, warn
from ...scan.body import BodyMesh
from ...scan.grid import Grid
from ...scan.magnet import UNTURNED, Magnet

MAX_BYTES = 2**30  # about what a binary file of `MAX_ITEMS` elements takes
MAX_ITEMS = 20_000_000  # nodes, and likewise elements: over four times a SimNIBS head's
METRES_PER_UNIT = {"m": 1.0, "mm": 1e-3}
FITS = (0.15, 4.0)  # a body's width over the image's; narrow enough that a mesh in cm fits neither unit
# Of the body's measure, for one loose part and for all. Leaving out so little hardly moves the current.
SPECK, ALL_SPECKS = 1e-3, 1e-2
SIMPLICES = ("point", "line", "triangle", "tetrahedron")
CORNERS = {shape: count for count, shape in enumerate(SIMPLICES, 1)}
SAME_POINT = 1e-6  # of the mesh's width; single precision, and decks of seven digits, keep that


class Block(NamedTuple):
    """Elements of one `shape`: their `corners` as rows of the points, and their `tags`, 0 for none."""

    shape: str
    corners: np.ndarray
    tags: np.ndarray

    @property
    def dimension(self) -> int:
        return {
            "point": 0,
            "line": 1,
            "triangle": 2,
            "quadrilateral": 2,
            "polygon": 2,
            "triangle strip": 2,
        }.get(self.shape, 3)


@dataclass(frozen=True, eq=False)
class Elements:
    """A file's `points` (n, 3) and `blocks`, which list an element again for each further tag that it has.

    `names` maps a dimension and a tag to the name of that group.
    """

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str]


def check_size(path: Path) -> None:
    if path.stat().st_size > MAX_BYTES:
        raise InputError("the file is over the size limit of 1 GiB. Use a coarser mesh.")


def check_count(count: int, items: str) -> None:
    if count > MAX_ITEMS:
        raise InputError(
            f"it has {count:,} {items}, over the size limit of {MAX_ITEMS:,}. Use a coarser mesh."
        )


def not_understood(what: str) -> InputError:
    return InputError(
        f"it has {what}, which is not supported, and could move or drop cells. "
        "Export the mesh as plain nodes and elements."
    )


def point_rows(numbers: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The map from a file's node `numbers`, which may have gaps and any order, to their places in it."""
    order = np.argsort(numbers).astype(np.int32)
    ascending = numbers[order].astype(np.int64)
    if not np.diff(ascending).all():
        raise ValueError("two nodes have one number")
    consecutive = len(numbers) and ascending[-1] - ascending[0] + 1 == len(numbers)

    def rows(corners: np.ndarray) -> np.ndarray:
        corners = corners.astype(np.int64)
        place = corners - ascending[0] if consecutive else np.searchsorted(ascending, corners)
        if (ascending.take(place, mode="clip") != corners).any():
            raise ValueError("an element has a node that is not listed")
        return order[place]

    return rows


def welded(elements: Elements) -> Elements:
    """The elements of pieces that each have their own points, with those that coincide as one."""
    from scipy.spatial import KDTree

    points = elements.points
    first, second = (
        KDTree(points).query_pairs(SAME_POINT * np.ptp(points, axis=0).max(), output_type="ndarray").T
    )
    kept = np.arange(len(points))
    np.minimum.at(kept, second, first)
    return replace(
        elements, blocks=[block._replace(corners=kept[block.corners]) for block in elements.blocks]
    )


def assemble(elements: Elements, unit: str | None, grid: Grid | None, magnet: Magnet = UNTURNED) -> BodyMesh:
    """The body in metres and in the `magnet`'s frame. With no `unit`, the one is taken that fits `grid`."""
    blocks = [block for block in elements.blocks if len(block.corners)]
    dimension = _dimension(blocks)
    cells, tags = _distinct([block for block in blocks if block.dimension == dimension])
    groups = _groups([block for block in blocks if block.shape == SIMPLICES[dimension - 1]], elements.names)
    mesh = _compact(BodyMesh(magnet.inward(elements.points), cells, groups, tags if tags.any() else None))
    if not np.isfinite(mesh.points).all():
        raise InputError("it has nodes that are not finite. Mesh the body again.")
    if dimension == 2 and np.ptp(mesh.points[:, 2]) > 1e-6 * np.ptp(mesh.points, axis=0).max():
        raise InputError(
            f"its triangles do not lie in a plane of constant {magnet.names[2]}. "
            "For a volume, add a Physical Volume and mesh with -3."
        )
    if unit is None and grid is not None:
        unit = _unit_that_fits(mesh, grid)
    if unit not in METRES_PER_UNIT:
        raise InputError(f'the unit of length is {unit!r}. Give "m" or "mm".')
    mesh = replace(mesh, points=mesh.points[:, :dimension] * METRES_PER_UNIT[unit])
    return _without_specks(without_flat_cells(mesh))


def _dimension(blocks: list[Block]) -> int:
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "it holds no triangles or tetrahedra. Gmsh saves only physical groups, "
            "so add a Physical Surface or Volume for the body, and mesh with -2 or -3."
        )
    shapes = sorted({block.shape for block in blocks if block.dimension == dimension})
    if shapes != [SIMPLICES[dimension]]:
        raise InputError(
            f"its cells are of the kind {' and '.join(shapes)}, "
            "but only triangles or tetrahedra are supported. Mesh it without Recombine."
        )
    return dimension


def _distinct(blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """Each element once, and its tag. Of several, that of the smallest group says most about it."""
    corners = np.concatenate([block.corners for block in blocks])
    tags = np.concatenate([block.tags for block in blocks]).astype(np.int32)
    _, first, element = np.unique(row_keys(np.sort(corners)), return_index=True, return_inverse=True)
    if len(first) == len(corners):
        return corners, tags
    values, counts = np.unique(tags[tags != 0], return_counts=True)
    chosen = np.zeros(len(first), np.int32)
    for value in values[np.argsort(counts, kind="stable")][::-1]:
        chosen[element[tags == value]] = value
    order = np.argsort(first)
    return corners[first[order]], chosen[order]


def _groups(blocks: list[Block], names: dict[tuple[int, int], str]) -> dict[str, np.ndarray]:
    """The facets under each name. Groups of one name are one electrode."""
    parts: dict[str, list[Block]] = {}
    for block in blocks:
        for tag in np.unique(block.tags[block.tags != 0]).tolist():
            members = block.tags == tag
            part = Block(block.shape, block.corners[members], block.tags[members])
            parts.setdefault(names.get((block.dimension, tag), str(tag)), []).append(part)
    return {name: _distinct(part)[0] for name, part in parts.items()}


def _compact(mesh: BodyMesh) -> BodyMesh:
    """The mesh without the points that no cell has, and the groups that have such a point."""
    used = np.zeros(len(mesh.points), bool)
    used[mesh.cells] = True
    number = np.cumsum(used) - 1
    groups = {name: number[rows] for name, rows in mesh.groups.items() if used[rows].all()}
    return BodyMesh(mesh.points[used], number[mesh.cells], groups, mesh.tags)


def _without_specks(mesh: BodyMesh) -> BodyMesh:
    """Meshes of segmented images have loose crumbs. Anything more, or a whole tissue, is an error."""
    piece, measures = topology(mesh).piece, topology(mesh).measures
    loose, body = np.bincount(piece, measures)[1:], piece == 0
    if not loose.size or loose.max() >= SPECK * measures.sum() or loose.sum() >= ALL_SPECKS * measures.sum():
        return mesh
    if mesh.tags is not None and not np.isin(mesh.tags[~body], mesh.tags[body]).all():
        return mesh
    warn(
        f"{loose.size} specks of {np.count_nonzero(~body)} cells in all are not connected, and were left out."
    )
    return largest_piece(mesh)


def _unit_that_fits(mesh: BodyMesh, grid: Grid) -> str:
    width, view = np.ptp(mesh.points[:, :2], axis=0).max(), (grid.spacing * grid.shape)[:2]
    for unit, scale in METRES_PER_UNIT.items():
        if FITS[0] < scale * width / view.max() < FITS[1]:
            return unit
    raise InputError(
        f"it is {width:.4g} wide, which fits the image of {sizes(view)} "
        'neither in metres nor in millimetres. Set mesh_unit to "m" or "mm", or scale the mesh.'
    )
