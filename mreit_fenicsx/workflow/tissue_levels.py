"""A segmented body at several resolutions, whose fits show how far the finest can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ..anatomy.diffusivity import relative_tensors
from ..anatomy.meshing.label_mesh import LabelMesh
from ..anatomy.pose import Pose
from ..anatomy.raster import cells_at_voxels
from ..anatomy.segmentation import Segmentation
from ..anatomy.voxel_size import coarse_enough, coarsened, refined
from ..backend.parallel import extremes, on_root, total
from ..errors import InputError, warn
from ..forward.current_model import CurrentModel
from ..forward.discretisation import Discretisation, discretised
from ..forward.equation import BzEquation
from ..forward.geometry.change import Change
from ..forward.geometry.detail import Detail
from ..forward.interfaces import FieldModel
from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid
from .footprint import BodySize, has_room
from .parts import Subproblem
from .tissue_meshes import FINER, MOST_CELLS, ROUGHER, mesh_of_labels, rough_copy, usual_edge

# A body of fewer is searched as it is: a rough one would take longer to make than it saves.
_ROUGH_VOXELS, _ROUGH_CELLS, _COPIED_CELLS = 70_000, 100_000, 1_000_000
_SHIFTS = np.array([(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)])
_MANY_VOXELS = 1_000_000  # So many faces leave little to chance, and one shift tells as much as four.
_MOST_VOXELS = 1_500_000  # of a refined body; they take about 6 GB
_LINEAR = 0.3  # voxels of Bz: what a shift by this leaves of its linear part is about a tenth
_ACCURACY = 1e-6  # of the solves whose difference is a correction


@dataclass(frozen=True, eq=False)
class Correction(Change):
    """What takes a level's model to the best estimate of its limit, with the `moments` of each current."""

    moments: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Level:
    """A discretisation of the body in a `pose`, and the tissue of each of its cells.

    `mesh` is its mesh before that move, if one was made for it, and `labels` are those that it was made from.
    """

    discretisation: Discretisation
    regions: np.ndarray
    pose: Pose
    mesh: LabelMesh | None = None
    labels: Volume | None = None

    @cached_property
    def equation(self) -> BzEquation:
        return self.discretisation.equation(reducible=True)

    @property
    def model(self) -> CurrentModel:
        return cast(CurrentModel, self.equation.model)

    @cached_property
    def companion(self) -> FieldModel:
        return self.discretisation.companion()

    @cached_property
    def located(self) -> np.ndarray:
        """For each voxel of the `labels`, the cell of this rank that holds its centre, or −1."""
        assert self.mesh is not None
        assert self.labels is not None
        own = replace(self.mesh, cells=self.mesh.cells[self.discretisation.input_cells()])
        return cells_at_voxels(own, self.labels.grid).astype(np.int32)

    def detail(self) -> Detail | None:
        """What the mesh leaves out of its labels. Collective."""
        if self.labels is None:
            return None
        held, comm = self.located >= 0, self.discretisation.comm
        cells, tissues = self.located[held], self.labels.values[held].astype(int) - 1
        lost = tissues != self.regions[cells]
        # A centre on a facet between two ranks' cells is found by both.
        volumes = self.labels.grid.spacing.prod() / total(comm, held)[held][lost]
        return Detail(cells[lost], tissues[lost], volumes / self.discretisation.volumes[cells[lost]])

    def correction(self, m: np.ndarray) -> Correction:
        """That at the tissues' ln σ. Collective."""
        model, other, share = self.model, self.companion, self.discretisation.companion_share
        for each in (model, other):
            each.set_accuracy(_ACCURACY, _ACCURACY)
        bz, injections = (
            -model.solve(m[self.regions]) + other.solve(m[self.regions]),
            range(len(model.models)),
        )
        return Correction(
            share * bz,
            share * np.log([other.power(j) / model.power(j) for j in injections]),
            [(share * (other.moments(j) - model.moments(j))).astype(np.float32) for j in injections],
        )


class Levels:
    """Each is made when it is asked for, in the present `pose`. All is collective.

    The labels of a volume are meshed, unless that fails or their `voxels` are asked for.
    """

    def __init__(self, part: Subproblem, tissues: Segmentation, *, voxels: bool = False) -> None:
        self._part, self._tissues, self.pose = part, tissues, Pose()
        self._labels = None if part.plane or part.scan.mesh else tissues.image
        self._edge = np.nan
        self._mesh: LabelMesh | None = None
        if self._labels is not None and not voxels:
            self._edge = on_root(part.comm, partial(usual_edge, self._labels))
            try:
                self._mesh = self._meshed(self._edge)
            except InputError as error:
                self._fall_back(error)

    def move(self, pose: Pose, diameter: float) -> bool:
        """Take the new pose, if it moves a volume so far that Bz is not linear in that. Say if it did."""
        step = np.linalg.norm(pose.shift - self.pose.shift) + diameter / 3 * np.linalg.norm(
            pose.turn - self.pose.turn
        )
        if self._part.plane or step < _LINEAR * self._part.scan.voxel.min():
            return False
        self.pose = pose
        return True

    def own(self) -> Level:
        part, tissues = self._part, self._tissues
        if self._mesh is not None:
            try:
                return self._of_mesh(self._mesh)
            except InputError as error:
                level = self._of_voxels(cast(Volume, self._labels))  # They may refuse the electrodes too.
                self._fall_back(error)
                return level
        if self._labels is not None:
            return self._of_voxels(self._labels)
        return self._level(self._discretised(part.scan.mesh), tissues)

    def rough(self) -> Level | None:
        """A cheaper one that still shows the tissues, if that is worth making."""
        if self._labels is not None and self._mesh is None:
            rough = coarse_enough(self._labels, _ROUGH_VOXELS)
            return None if rough is self._labels else self._of_voxels(rough)
        try:
            return self._of_mesh(self._rough_mesh) if self._rough_mesh else None
        except InputError:
            return None

    def coarse(self) -> Iterator[Level]:
        """Any staircase of labels, and any tensors, at half the resolution, in blocks that are shifted."""
        if (image := self._tissues.image) is None or (self._mesh and not self._part.scan.diffusion):
            return
        factors = np.array([2, 2, 1 if self._part.plane else 2])
        for shift in _SHIFTS[: 1 if self._mesh or np.count_nonzero(image.values) > _MANY_VOXELS else None]:
            coarse = coarsened(image, factors, shift * (factors - 1))
            yield (
                self._of_mesh(self._mesh, coarse.grid) if self._mesh else self._of_voxels(coarse, coarse.grid)
            )

    def finer(self) -> Level | None:
        """A volume's labels with shorter edges, or with each voxel cut in eight, if there is room."""
        if self._labels is None:
            return None
        voxels = 8 * int(self._tissues.sizes.sum())
        size = (
            BodySize(tetrahedra=len(self._mesh.cells) / FINER**2) if self._mesh else BodySize(voxels=voxels)
        )
        if size.tetrahedra > MOST_CELLS or size.voxels > _MOST_VOXELS:
            return None
        if not has_room(self._part.scan, "regions", self._part.comm, size):
            warn("A finer solve would narrow the uncertainties, but there is too little memory for it.")
            return None
        if self._mesh is None:
            return self._of_voxels(refined(self._labels, np.full(3, 2)))
        try:
            return self._of_mesh(self._meshed(FINER * self._edge))
        except InputError:
            return None

    @cached_property
    def _rough_mesh(self) -> LabelMesh | None:
        scan, mesh = self._part.scan, self._mesh or self._part.scan.mesh
        if self._part.plane or mesh is None or len(mesh.cells) < _ROUGH_CELLS:
            return None
        if self._mesh is not None:
            return self._meshed(ROUGHER * self._edge, rough=True)
        if self._tissues.cells is None or len(mesh.cells) < _COPIED_CELLS:
            return None
        return on_root(self._part.comm, partial(rough_copy, scan, self._tissues), long=True)

    def _fall_back(self, error: InputError) -> None:
        self._mesh, size = None, BodySize(voxels=self._tissues.sizes.sum())
        if not has_room(self._part.scan, "regions", self._part.comm, size):
            raise InputError(
                f"Meshing the labels failed: {error} Their voxels would not fit in memory. "
                "Mend the labels, or use larger voxels, with --voxels --coarsen 2."
            ) from error
        warn(
            f"The labels' voxels were used, since meshing them failed: {error} The staircase biases "
            "thin layers, which the uncertainty counts. Finer labels may be meshed."
        )

    def _meshed(self, edge: float, *, rough: bool = False) -> LabelMesh:
        return on_root(
            self._part.comm,
            partial(mesh_of_labels, self._part.scan, self._tissues, edge, rough=rough),
            long=True,
        )

    def _discretised(self, body: Volume | BodyMesh | None) -> Discretisation:
        """The scan's own mesh, or a plane, is made only once unless it has moved."""
        part, measured = self._part, self._part.measured
        if part.plane or (body is part.scan.mesh and not self.pose.moves):
            return part.discretisation
        if self.pose.moves:
            measured = replace(measured, scan=measured.scan.with_electrodes_moved(self.pose.of_point))
        return discretised(measured, part.comm, part.options, body and self.pose.of_body(body))

    def _of_mesh(self, mesh: LabelMesh, blocks: Grid | None = None) -> Level:
        return self._level(
            self._discretised(mesh), Segmentation(self._tissues.labels, cells=mesh.tags), blocks, mesh
        )

    def _of_voxels(self, image: Volume, blocks: Grid | None = None) -> Level:
        body = self._discretised(self._part.scan.mesh or image)
        return self._level(body, Segmentation(self._tissues.labels, image), blocks)

    def _level(
        self,
        body: Discretisation,
        tissues: Segmentation,
        blocks: Grid | None = None,
        mesh: LabelMesh | None = None,
    ) -> Level:
        """Tensors are scaled within each tissue, so that its σ is its mean conductivity.

        With `blocks`, each of them has one tensor.
        """
        part, regions = self._part, regions_of(self._part, body, tissues, self.pose)

        def places() -> np.ndarray:
            centres = self.pose.undone(part.centres(body))
            return centres if blocks is None else blocks.to_world(np.rint(blocks.to_index(centres)))

        if (tensors := relative_tensors(part.scan, places)) is not None:
            tensors = part.level_tensors(tensors)
            body = body.with_tensors(tensors / tissue_diffusivity(body.with_tensors(tensors), regions))
        return Level(body, regions, self.pose, mesh, self._labels if mesh else None)


def tissue_diffusivity(body: Discretisation, regions: np.ndarray) -> np.ndarray | float:
    """For each cell, the mean eigenvalue of the body's tensors over its tissue. Collective."""
    if body.tensors is None:
        return 1.0
    count = round(extremes(body.comm, regions)[1]) + 1
    amounts = np.trace(body.tensors) / 3 * body.volumes, body.volumes
    integrals, volumes = total(body.comm, [np.bincount(regions, values, count) for values in amounts])
    return integrals[regions] / volumes[regions]


def regions_of(
    part: Subproblem, discretisation: Discretisation, tissues: Segmentation, pose: Pose
) -> np.ndarray:
    """The tissue of each cell, counted from 0."""
    if tissues.cells is not None:
        return tissues.cells[discretisation.input_cells()] - 1
    return tissues.at(pose.undone(part.centres(discretisation)))
