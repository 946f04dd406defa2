"""The two kinds of body in space: voxels, and tetrahedra. All is collective."""

import itertools
from functools import cached_property

import numpy as np

from ..anatomy.tensors import along_axes
from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..backend.mesh import slab_mesh
from ..backend.parallel import share_of, total
from ..backend.quadratic import QuadraticSpace
from ..backend.space import VoxelSpace
from ..electrodes.shapes import footprint
from ..electrodes.skin import Skin
from ..mri.measured import Measured
from ..problem.image_space import ImageSpace, Region
from ..problem.meshed_body import Body
from ..problem.meshing import body_of_mesh, input_cells, voxel_cells
from ..problem.transfer import sorted_corners
from ..problem.voxels import Voxels
from ..problem.wiring import circuits_of
from ..scan.body import BodyMesh, Volume
from ..scan.electrode import Needle
from ..scan.grid import Grid
from .conduction.cell_centred import CellCentred
from .conduction.second_order import SecondOrderModel
from .current_model import CurrentModel
from .interfaces import FieldModel
from .magnetics.biot_savart import Sources
from .volume import VolumeDiscretisation

_POINTS_PER_STEP = 8  # in a tetrahedron, for each cell of the lattice that it would fill
# Steps of the lattice between a cell's points, near the slices. Their pattern in Bz goes with the square of
# that, and a fit to very clean data would shun it. So the first that the memory allows is taken.
_GAPS, _MOST_POINTS = (0.7, 1.0, 1.4, 2.0), 2e6
_NEAR_STEPS = 1.5  # of the lattice, beyond a slice


class VoxelDiscretisation(VolumeDiscretisation):
    """The non-zero voxels of an `image`, as trilinear elements.

    When `imaging`, tissues may end anywhere within a voxel, and the blur that this gives Bz is taken back.
    """

    companion_share = 0.5

    def __init__(
        self,
        measured: Measured,
        image: Volume,
        comm: MPI.Comm,
        petsc_options: Options | None = None,
        *,
        imaging: bool = False,
    ) -> None:
        self._imaging = imaging
        self._image, inside, skin = image, image.values != 0, Skin.of_voxels(image)
        mesh = slab_mesh(comm, *voxel_cells(inside, image.grid, "hexahedron"), "hexahedron")
        space = VoxelSpace(mesh, image.grid.affine[:3, :3])
        body = Body.on(space, circuits_of(measured.scan, skin, space, space.points))
        super().__init__(measured, body, skin, petsc_options)
        places = np.flatnonzero(inside)
        self._places = places[self.input_cells()]
        self._order = self.input_cells() - share_of(comm, len(places)).start

    def companion(self) -> FieldModel:
        """Cell-centred differences. They take only the part of a tensor that lies along the voxels' axes."""
        if self.tensors is None:
            return self._cell_centred(None)
        axes = self._image.grid.axes.T
        aligned = along_axes(self.tensors, axes)
        dual = self._cell_centred(np.einsum("ai,ijn,aj->an", axes, aligned, axes))
        return _Shifted(self.model, self.with_tensors(aligned).model, dual)

    def _cell_centred(self, factors: np.ndarray | None) -> CurrentModel:
        electrodes = [c.electrode for injection in self._scan.injections for c in injection.connections]
        under = [footprint(pad, self.skin).facets for pad in electrodes if not isinstance(pad, Needle)]
        faces = self.skin.centres[np.unique(np.concatenate([np.zeros(0, dtype=int), *under]))]
        stiffness = CellCentred(Voxels(self._image, self.comm), self._order, faces, factors)
        circuits = circuits_of(self._scan, self.skin, stiffness.nodes, stiffness.points, at_centres=True)
        return CurrentModel(stiffness, circuits, self._fed(circuits, stiffness.points), self._options)

    def input_cells(self) -> np.ndarray:
        return np.asarray(self._space.mesh.topology.original_cell_index)

    def centres(self) -> np.ndarray:
        return self._centres

    def to_body(self, integrals: np.ndarray) -> np.ndarray:
        image = np.zeros(self._image.grid.shape)
        image.flat[self._places] = integrals / self.volumes
        return total(self.comm, image)

    def image_space(self, wanted: Region | None = None) -> ImageSpace:
        grid = self._image.grid
        flags = wanted(grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))) if wanted else None
        return ImageSpace.on_voxels(Voxels(self._image, self.comm, flags), self._order)

    @cached_property
    def _centres(self) -> np.ndarray:
        grid = self._image.grid
        return grid.to_world(np.column_stack(np.unravel_index(self._places, grid.shape)))

    def _cell_height(self) -> float:
        normal = self._scan.grid.affine[:3, 2] / self._scan.grid.spacing[2]
        return float(np.linalg.norm(normal @ self._image.grid.affine[:3, :3]))

    def _sources(self, lattice: Grid) -> Sources:
        grid = self._image.grid
        steps = np.linalg.solve(lattice.affine[:3, :3], grid.affine[:3, :3])
        counts = np.ceil(np.linalg.norm(steps, axis=0) - 0.05).clip(1).astype(int)
        edges = grid.affine[:3, :3] / counts
        offsets = (np.argwhere(np.ones(counts)) - (counts - 1) / 2) @ edges.T
        points = (self.centres()[:, None] + offsets).reshape(-1, 3)
        size = len(self.volumes)
        return Sources(
            points,
            np.repeat(np.arange(size), len(offsets)),
            np.full(size, grid.spacing.prod()),
            edges @ edges.T / 12,
            averaging=self._imaging,
        )


class _Shifted:
    """A `FieldModel`: the `model`, plus the difference that a `dual` makes in a `simpler` body."""

    def __init__(self, model: FieldModel, simpler: FieldModel, dual: FieldModel) -> None:
        self._parts = [(1, model), (-1, simpler), (1, dual)]

    def set_accuracy(self, solutions: float, derivatives: float) -> None:
        for _, model in self._parts[1:]:
            model.set_accuracy(solutions, derivatives)

    def solve(self, m: np.ndarray) -> np.ndarray:
        return np.sum([sign * model.solve(m) for sign, model in self._parts], axis=0)

    def power(self, j: int) -> float:
        return sum(sign * model.power(j) for sign, model in self._parts)

    def moments(self, j: int) -> np.ndarray:
        return np.sum([sign * model.moments(j) for sign, model in self._parts], axis=0)


class MeshDiscretisation(VolumeDiscretisation):
    """Linear elements on a `mesh` of tetrahedra."""

    companion_share = 1.0

    def __init__(
        self, measured: Measured, mesh: BodyMesh, comm: MPI.Comm, petsc_options: Options | None = None
    ) -> None:
        super().__init__(measured, body_of_mesh(measured.scan, mesh, comm), Skin.of_mesh(mesh), petsc_options)
        self._count, self._input_cells = len(mesh.cells), input_cells(self.body, mesh)

    def companion(self) -> SecondOrderModel:
        self._space.release()
        nodes = QuadraticSpace(self._space)
        circuits = circuits_of(self._scan, self.skin.split(), nodes, nodes.points)
        body, law = self.body.with_tensors(self.tensors), self._fed(circuits, nodes.points)
        return SecondOrderModel(self.model, body, nodes, circuits, law, self._options)

    def input_cells(self) -> np.ndarray:
        return self._input_cells

    def centres(self) -> np.ndarray:
        return self._space.mean @ self._space.points

    def to_body(self, integrals: np.ndarray) -> np.ndarray:
        return total(self.comm, np.bincount(self._input_cells, integrals / self.volumes, self._count))

    def image_space(self, wanted: Region | None = None) -> ImageSpace:
        return ImageSpace.on_mesh(self._space)

    def _cell_height(self) -> float:
        return 0.0  # Cells are of all sizes, and the pixel sets the lattice.

    def _sources(self, lattice: Grid) -> Sources:
        space, index = self._space, lattice.to_index(self._space.points)
        low, high = (
            np.array([extreme.reduce(axis[space.cell_nodes.T]) for axis in index.T])
            for extreme in (np.minimum, np.maximum)
        )
        # A cell must be filled with points near the slices. From further off, their gaps do not show.
        grid, reach = self._scan.grid, self._scan.voxel[2] / 2 / lattice.spacing[2] + _NEAR_STEPS
        slices = np.flatnonzero(self.measured.slices) * grid.spacing[2] / lattice.spacing[2]
        near = np.searchsorted(slices, high[2] + reach) > np.searchsorted(slices, low[2] - reach)
        filling = np.where(near, _POINTS_PER_STEP, 1) * self.volumes / lattice.spacing.prod()
        spans = (high - low).max(axis=0)
        for gap in _GAPS:
            counts = np.rint(np.maximum(np.cbrt(filling), near * spans / gap)).clip(1).astype(int) ** 3
            if total(self.comm, counts.sum()) <= _MOST_POINTS:
                break
        counts[(counts == 1) & (spans > _GAPS[-1])] = 4
        owners, points = np.repeat(np.arange(len(counts)), counts), np.empty((counts.sum(), 3))
        for count in np.unique(counts):
            corners = space.points[sorted_corners(space, counts == count)]
            points[counts[owners] == count] = (_filling_points(count) @ corners).reshape(-1, 3)
        volume, number = total(self.comm, [self.volumes[near].sum(), counts[near].sum()])
        covariance = np.eye(3) * (volume / max(number, 1)) ** (2 / 3) / 12
        return Sources(points, owners, self.volumes, covariance, scattered=True)


def _filling_points(count: int) -> np.ndarray:
    """Barycentric points in a tetrahedron: Gauss's four, or the centres of a cube number of equal parts.

    Scattered points would get its second moments wrong, and alike in all cells, which shows in Bz.
    """
    if count == 4:
        return (1 - 5**-0.5) / 4 + np.eye(4) / 5**0.5
    parts = round(count ** (1 / 3))
    centres = np.argwhere(np.ones((parts,) * 3))[:, None] + list(itertools.permutations((0.25, 0.5, 0.75)))
    return np.diff(centres[(np.diff(centres) > 0).all(axis=-1)] / parts, prepend=0, append=1)
