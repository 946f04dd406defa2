"""The Body of a scan: a mesh from its mask or the user's, with its electrodes. All is collective."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..backend.fenicsx import MPI, dolfinx
from ..backend.mesh import slab_mesh
from ..backend.parallel import lasting
from ..backend.space import Space, VoxelSpace, facet_corners
from ..scan.body import BodyMesh
from ..scan.electrode import Electrode
from ..scan.grid import Grid
from ..scan.scan import Scan
from .bisection import bisected
from .meshed_body import Body, Drive
from .terminals import Surface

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
    if scan.mesh is None and areas is not None:
        points, cells = _graded_cells(scan.mask, scan.grid, areas)
    elif scan.mesh is None:
        shape = "hexahedron" if boxes else shape
        points, cells = _voxel_cells(scan.mask, scan.grid, shape)
    else:
        points, cells = scan.mesh.points, scan.mesh.cells[_upwards(scan.mesh)]
    mesh = slab_mesh(comm, points, cells, shape)
    surface = _Facets(mesh, scan)
    drives = [
        Drive(
            surface.under(injection.source),
            surface.under(injection.sink),
            injection.current / (scan.thickness or 1),
        )
        for injection in scan.injections
    ]
    return Body.on(
        VoxelSpace(mesh, scan.grid.affine[:3, :3]) if shape == "hexahedron" else Space(mesh), drives
    )


def input_cells(body: Body, mesh: BodyMesh) -> np.ndarray:
    """The number in the user's `mesh` of each owned cell."""
    return _upwards(mesh)[body.mesh.topology.original_cell_index[: len(body.space.cell_nodes)]]


def _upwards(mesh: BodyMesh) -> np.ndarray:
    return np.argsort(mesh.points[:, -1][mesh.cells].sum(axis=1), kind="stable")


def _voxel_cells(mask: np.ndarray, grid: Grid, shape: str) -> tuple[np.ndarray, np.ndarray]:
    """The points and the cells."""
    pattern, dim = _PATTERNS[shape], 2 if shape == "triangle" else 3
    lattice = tuple(2 * np.array(mask.shape) + 1)
    voxels = np.ravel_multi_index(2 * np.array(np.nonzero(mask)), lattice)
    offsets = np.ravel_multi_index(np.moveaxis(pattern, -1, 0), lattice)
    used = np.zeros(np.prod(lattice), dtype=bool)
    used[voxels[:, None] + np.unique(offsets)] = True
    points = grid.to_world((np.argwhere(used.reshape(lattice)) - 1) / 2)[:, :dim]
    cells = (np.cumsum(used, dtype=np.int32) - 1)[voxels[:, None, None] + offsets]
    return points, cells.reshape(-1, pattern.shape[1])


def _graded_cells(mask: np.ndarray, grid: Grid, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the cells in order along x."""
    corners, width = bisected(mask[..., 0], areas[..., 0]), 2 * mask.shape[1] + 1
    places, cells = np.unique(corners @ (width, 1), return_inverse=True)
    index = np.column_stack([*np.divmod(places, width), np.ones(len(places))])
    cells = cells[np.argsort(cells.sum(axis=1), kind="stable")]
    return grid.to_world((index - 1) / 2)[:, :2], cells


class _Facets:
    """This rank's boundary facets."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, scan: Scan) -> None:
        self._mesh, comm, dim = scan.mesh, lasting(mesh.comm), mesh.topology.dim
        mesh.topology.create_connectivity(dim - 1, dim)
        self._facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, self._facets).reshape(
            -1, facet_corners(mesh)
        )
        self._numbers = np.sort(np.asarray(mesh.geometry.input_global_indices)[nodes], axis=1)
        self._outer = np.ones(len(nodes), dtype=bool)
        if scan.mesh is not None:
            self._outer = _outermost(comm, self._numbers, scan.mesh.points)
        # The middle of the bounding box is the same for both triangles of a voxel's face.
        corners = mesh.geometry.x[nodes[self._outer]]
        centres = (corners.min(axis=1) + corners.max(axis=1)) / 2
        self._surface = Surface(comm, centres, scan.grid.spacing.max(), volume=dim == 3)

    def under(self, electrode: Electrode | str) -> np.ndarray:
        if isinstance(electrode, Electrode):
            return self._facets[self._outer][self._surface.under(electrode)]
        assert self._mesh is not None
        group = set(map(tuple, np.sort(self._mesh.groups[electrode], axis=1).tolist()))
        return self._facets[[tuple(numbers) in group for numbers in self._numbers.tolist()]]


def _outermost(comm: MPI.Comm, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which facets, as rows of point numbers, are not the wall of a cavity."""
    every = np.concatenate(comm.allgather(facets))
    links = every[:, :-1].ravel(), every[:, 1:].ravel()
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(len(points),) * 2)
    sheets = connected_components(graph, directed=False)[1]
    return sheets[facets[:, 0]] == sheets[every.flat[points[every.ravel(), 0].argmax()]]
