"""The two kinds of body in space: voxels, and the user's tetrahedra. All is collective."""

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..backend.parallel import total
from ..mri.measured import Measured
from ..problem.image_space import ImageSpace
from ..problem.meshing import input_cells, mesh_scan
from ..problem.transfer import barycentric_points, sorted_corners
from ..problem.voxels import Voxels
from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid
from .conduction.fibre_network import FibreNetwork
from .conduction.networks import MeshNetwork, Network
from .conduction.voxel_networks import CentreNetwork, CornerNetwork
from .magnetics.biot_savart import Sources
from .volume import VolumeDiscretisation

_POINTS_PER_STEP = 8  # in a tetrahedron, for each cell of the lattice that it would fill


class VoxelDiscretisation(VolumeDiscretisation):
    """The non-zero voxels of `body`."""

    def __init__(
        self, measured: Measured, body: Volume, comm: MPI.Comm, petsc_options: Options | None = None
    ) -> None:
        self.voxels = Voxels(body, comm)
        cells = self.voxels.cells
        super().__init__(measured, cells.comm, petsc_options)
        self.volumes = np.where(np.arange(cells.size) < cells.owned, body.grid.spacing.prod(), 0.0)

    def input_cells(self) -> np.ndarray:
        return self.voxels.cells.global_nodes

    def centres(self) -> np.ndarray:
        return self.voxels.centres()

    def to_body(self, integrals: np.ndarray) -> np.ndarray:
        return self.voxels.to_image(self.voxels.cells.accumulate(integrals)) / self.voxels.grid.spacing.prod()

    def image_space(self) -> ImageSpace:
        return ImageSpace.on_voxels(self.voxels)

    def _new_network(self, *, twin: bool) -> Network:
        kind, injections = CornerNetwork if twin else CentreNetwork, self._scan.injections
        if self.tensors is None:
            return kind(self.voxels, injections)
        return FibreNetwork(kind, self.voxels, injections, self.tensors)

    def _surface(self) -> tuple[np.ndarray, np.ndarray]:
        return self.voxels.face_centres, np.abs(self.voxels.grid.axes[2, self.voxels.faces[:, 0]])

    def _cell_height(self) -> float:
        normal = self._scan.grid.affine[:3, 2] / self._scan.grid.spacing[2]
        return float(np.linalg.norm(normal @ self.voxels.grid.affine[:3, :3]))

    def _sources(self, lattice: Grid) -> Sources:
        grid = self.voxels.grid
        steps = np.linalg.solve(lattice.affine[:3, :3], grid.affine[:3, :3])
        counts = np.ceil(np.linalg.norm(steps, axis=0) - 0.05).clip(1).astype(int)
        edges = grid.affine[:3, :3] / counts
        offsets = (np.argwhere(np.ones(counts)) - (counts - 1) / 2) @ edges.T
        points = (self.centres()[:, None] + offsets).reshape(-1, 3)
        size = self.voxels.cells.size
        return Sources(
            points,
            np.repeat(np.arange(size), len(offsets)),
            np.full(size, grid.spacing.prod()),
            edges @ edges.T / 12,
        )


class MeshDiscretisation(VolumeDiscretisation):
    """The scan's `mesh`."""

    def __init__(
        self, measured: Measured, mesh: BodyMesh, comm: MPI.Comm, petsc_options: Options | None = None
    ) -> None:
        self.body = mesh_scan(measured.scan, comm)
        self._space, self._count, self._input_cells = (
            self.body.space,
            len(mesh.cells),
            input_cells(self.body, mesh),
        )
        super().__init__(measured, self._space.comm, petsc_options)
        self.volumes = self._space.volumes

    def input_cells(self) -> np.ndarray:
        return self._input_cells

    def centres(self) -> np.ndarray:
        return self._space.mean @ self._space.points

    def to_body(self, integrals: np.ndarray) -> np.ndarray:
        return total(self.comm, np.bincount(self._input_cells, integrals / self.volumes, self._count))

    def image_space(self) -> ImageSpace:
        return ImageSpace.on_mesh(self._space)

    def _new_network(self, *, twin: bool) -> Network:
        return MeshNetwork(self.body.with_tensors(self.tensors), "CR" if twin else "Lagrange")

    def _surface(self) -> tuple[np.ndarray, np.ndarray]:
        corners = self._space.points[self._space.facet_nodes(self._space.boundary_facets())]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return corners.mean(axis=1), np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1)

    def _cell_height(self) -> float:
        return 0.0  # Cells are of all sizes, and the pixel sets the lattice.

    def _sources(self, lattice: Grid) -> Sources:
        space, index = self._space, lattice.to_index(self._space.points)
        widths = np.max([np.ptp(axis[space.cell_nodes], axis=1) for axis in index.T], axis=0)
        wanted = np.maximum(widths, _POINTS_PER_STEP * self.volumes / lattice.spacing.prod())
        counts = 2 ** np.rint(np.log2(np.maximum(wanted, 1))).astype(int)
        owners, points = np.repeat(np.arange(len(counts)), counts), np.empty((counts.sum(), 3))
        for count in np.unique(counts):
            corners = space.points[sorted_corners(space, counts == count)]
            points[counts[owners] == count] = (barycentric_points(count, 3) @ corners).reshape(-1, 3)
        volume, number = total(self.comm, [self.volumes.sum(), len(points)])
        return Sources(points, owners, self.volumes, np.eye(3) * (volume / number) ** (2 / 3) / 12)
