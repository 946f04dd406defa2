"""The Body of a scan: a mesh from its mask or the user's, with its electrodes. All is collective."""

import itertools

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.mesh import slab_mesh
from ..backend.parallel import gathered
from ..backend.space import Space, VoxelSpace
from ..electrodes.skin import Skin
from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid
from ..scan.scan import Scan
from .bisection import bisected
from .meshed_body import Body
from .wiring import circuits_of

# Corners are in half voxels from the voxel's lowest corner. Four triangles about the centre keep all
# the pixel's symmetries; the six tetrahedra along the diagonal have their edges along the axes.
_SQUARE = [(0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)]
_TRIANGLES = np.array([[_SQUARE[k - 1], _SQUARE[k], (1, 1, 1)] for k in range(4)])
_TETRAHEDRA = np.array(
    [np.cumsum([(0, 0, 0), *steps], axis=0) for steps in itertools.permutations(2 * np.eye(3, dtype=int))]
)
_HEXAHEDRON = np.array([[corner[::-1] for corner in itertools.product((0, 2), repeat=3)]])
_PATTERNS = {"triangle": _TRIANGLES, "tetrahedron": _TETRAHEDRA, "hexahedron": _HEXAHEDRON}


def mesh_scan(scan: Scan, comm: MPI.Comm, *, boxes: bool = False, areas: np.ndarray | None = None) -> Body:
    """The body of one slice or of a volume.

    Unless the scan has a mesh, two options save cells. With `boxes`, a volume's voxels stay whole.
    A slice's triangles may cover as many pixels as the image `areas` says.
    """
    shape = "tetrahedron" if scan.thickness is None else "triangle"
    if scan.mesh is not None:
        return body_of_mesh(scan, scan.mesh, comm)
    if areas is not None:
        points, cells = _graded_cells(scan.mask, scan.grid, areas)
    else:
        shape = "hexahedron" if boxes else shape
        points, cells = voxel_cells(scan.mask, scan.grid, shape)
    mesh = slab_mesh(comm, points, cells, shape)
    space = VoxelSpace(mesh, scan.grid.affine[:3, :3]) if shape == "hexahedron" else Space(mesh)
    return Body.on(space, circuits_of(scan, skin_of(scan, space), space, space.points))


def body_of_mesh(scan: Scan, mesh: BodyMesh, comm: MPI.Comm) -> Body:
    """A mesh with the scan's electrodes."""
    shape = "tetrahedron" if scan.thickness is None else "triangle"
    space = Space(slab_mesh(comm, mesh.points, mesh.cells[_upwards(mesh)], shape))
    return Body.on(space, circuits_of(scan, Skin.of_mesh(mesh), space, space.points))


def skin_of(scan: Scan, space: Space) -> Skin:
    """That of the body which `mesh_scan` made."""
    if scan.mesh is not None:
        return Skin.of_mesh(scan.mesh)
    if space.dim == 3:
        return Skin.of_voxels(Volume(scan.mask, scan.grid))
    edges = np.vstack(gathered(space.comm, space.points[space.facet_nodes(space.boundary_facets())]))
    edges = edges[np.lexsort(edges.sum(axis=1).T)]  # the same on any number of ranks
    return Skin(edges, np.ones(len(edges), dtype=bool), staircase=True)


def input_cells(body: Body, mesh: BodyMesh) -> np.ndarray:
    """The number in the user's `mesh` of each owned cell."""
    return _upwards(mesh)[body.mesh.topology.original_cell_index[: len(body.space.cell_nodes)]]


def _upwards(mesh: BodyMesh) -> np.ndarray:
    return np.argsort(mesh.points[:, -1][mesh.cells].sum(axis=1), kind="stable")


def voxel_cells(mask: np.ndarray, grid: Grid, shape: str) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the cells in the order of their voxels."""
    # Only triangles have a corner within the voxel.
    pattern, (dim, steps) = _PATTERNS[shape], (2, 2) if shape == "triangle" else (3, 1)
    lattice = tuple(steps * np.array(mask.shape) + 1)
    voxels = np.ravel_multi_index(steps * np.array(np.nonzero(mask)), lattice).astype(np.int32)
    offsets = np.ravel_multi_index(np.moveaxis(pattern * steps // 2, -1, 0), lattice).astype(np.int32)
    used = np.zeros(np.prod(lattice), dtype=bool)
    used[voxels[:, None] + np.unique(offsets)] = True
    points = grid.to_world(np.argwhere(used.reshape(lattice)) / steps - 0.5)[:, :dim]
    cells = (np.cumsum(used, dtype=np.int32) - 1)[voxels[:, None, None] + offsets]
    return points, cells.reshape(-1, pattern.shape[1])


def _graded_cells(mask: np.ndarray, grid: Grid, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the cells in order along x."""
    corners, width = bisected(mask[..., 0], areas[..., 0]), 2 * mask.shape[1] + 1
    places, cells = np.unique(corners @ (width, 1), return_inverse=True)
    index = np.column_stack([*np.divmod(places, width), np.ones(len(places))])
    cells = cells[np.argsort(cells.sum(axis=1), kind="stable")]
    return grid.to_world((index - 1) / 2)[:, :2], cells
