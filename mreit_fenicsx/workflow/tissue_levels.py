"""A segmented body at several resolutions, whose fits show how far the finest can be trusted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..anatomy.diffusivity import relative_tensors
from ..anatomy.meshing.sizes import expected_cells
from ..anatomy.segmentation import Segmentation
from ..anatomy.voxel_size import coarse_enough, coarsened
from ..backend.parallel import extremes, on_root, total
from ..errors import InputError, warn
from ..forward.current_model import CurrentModel
from ..forward.discretisation import Discretisation, discretised
from ..forward.equation import BzEquation
from ..forward.geometry.change import Change
from ..forward.interfaces import FieldModel
from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid
from .footprint import BodySize, has_room
from .parts import Subproblem
from .tissue_meshes import FINER, MOST_CELLS, ROUGHER, mesh_of_labels, rough_copy, usual_edge

# A body of fewer is searched as it is: a rough one would take longer to make than it saves.
_ROUGH_VOXELS, _ROUGH_CELLS = 70_000, 100_000
_SHIFTS = np.array([(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)])
_MANY_VOXELS = 1_000_000  # So many faces leave little to chance, and one shift tells as much as four.
_ACCURACY = 1e-6  # of the solves whose difference is a correction


@dataclass(frozen=True, eq=False)
class Correction(Change):
    """What takes a level's model to the best estimate of its limit, with the `moments` of each current."""

    moments: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Level:
    """A discretisation, and the tissue of each of its cells. `mesh` is its mesh, if that was made for it."""

    discretisation: Discretisation
    regions: np.ndarray
    mesh: BodyMesh | None = None

    @cached_property
    def equation(self) -> BzEquation:
        return self.discretisation.equation(reducible=True)

    @property
    def model(self) -> CurrentModel:
        return cast(CurrentModel, self.equation.model)

    @cached_property
    def companion(self) -> FieldModel:
        return self.discretisation.companion()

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
    """Each is made when it is asked for, collectively.

    The labels of a volume are meshed, unless that fails or their `voxels` are asked for.
    """

    def __init__(self, part: Subproblem, tissues: Segmentation, *, voxels: bool = False) -> None:
        self._part, self._tissues = part, tissues
        self._labelled_volume = not part.plane and part.scan.mesh is None
        self._edge = None
        if self._labelled_volume and not voxels:
            self._edge = on_root(part.comm, lambda: usual_edge(cast(Volume, tissues.image)))

    @cached_property
    def own(self) -> Level:
        if self._edge is not None:
            try:
                return self._of_labels(self._edge)
            except InputError as error:
                self._edge, size = None, BodySize(voxels=self._tissues.sizes.sum())
                if not has_room(self._part.scan, "regions", self._part.comm, size):
                    raise InputError(
                        f"Meshing the labels failed: {error} Their voxels would not fit in memory. "
                        "Mend the labels, or use larger voxels, with --voxels --coarsen 2."
                    ) from error
                level = self._of_voxels(cast(Volume, self._tissues.image))  # It may refuse an electrode too.
                warn(
                    f"The labels' voxels were used, since meshing them failed: {error} The staircase biases "
                    "thin layers, which the uncertainty counts. Finer labels may be meshed."
                )
                return level
        if self._labelled_volume:
            return self._of_voxels(cast(Volume, self._tissues.image))
        return self._with_tissues(self._part.discretisation, self._tissues)

    def rough(self) -> Level:
        """The cheapest that still shows the tissues."""
        own, scan, image = self.own, self._part.scan, self._tissues.image
        if self._labelled_volume and self._edge is None:
            rough = coarse_enough(cast(Volume, image), _ROUGH_VOXELS)
            return own if rough is image else self._of_voxels(rough)
        mesh = own.mesh or scan.mesh
        if self._part.plane or mesh is None or len(mesh.cells) < _ROUGH_CELLS:
            return own
        try:
            if self._edge is not None:
                return self._of_labels(ROUGHER * self._edge)
            return own if image is not None else self._of_mesh(lambda: rough_copy(scan, self._tissues))
        except InputError:
            return own

    def coarse(self) -> Iterator[Level]:
        """Where the tissues are staircases: those and any tensors at half the resolution, in shifted blocks."""
        if (image := self._tissues.image) is None or self.own.mesh is not None:
            return
        factors = np.array([2, 2, 1 if self._part.plane else 2])
        for shift in _SHIFTS[: 1 if np.count_nonzero(image.values) > _MANY_VOXELS else None]:
            yield self._of_voxels(coarsened(image, factors, shift * (factors - 1)), coarse=True)

    def finer(self) -> Level | None:
        """A mesh of the labels with shorter edges, if there is room for one."""
        if self._edge is None:
            return None
        cells = expected_cells(cast(Volume, self._tissues.image), FINER * self._edge)
        if cells > MOST_CELLS:
            return None
        if not has_room(self._part.scan, "regions", self._part.comm, BodySize(tetrahedra=cells)):
            warn("A finer solve would narrow the uncertainties, but there is too little memory for it.")
            return None
        try:
            return self._of_labels(FINER * self._edge)
        except InputError:
            return None

    def _of_labels(self, edge: float) -> Level:
        return self._of_mesh(lambda: mesh_of_labels(self._part.scan, self._tissues, edge))

    def _of_mesh(self, make: Callable[[], BodyMesh]) -> Level:
        part = self._part
        mesh = on_root(part.comm, make, long=True)
        body = discretised(part.measured, part.comm, part.options, mesh)
        return self._with_tissues(body, Segmentation(self._tissues.labels, cells=mesh.tags), mesh=mesh)

    def _of_voxels(self, image: Volume, *, coarse: bool = False) -> Level:
        part = self._part
        body = (
            discretised(part.measured, part.comm, part.options, image)
            if self._labelled_volume
            else part.discretisation
        )
        return self._with_tissues(
            body, Segmentation(self._tissues.labels, image), image.grid if coarse else None
        )

    def _with_tissues(
        self,
        body: Discretisation,
        tissues: Segmentation,
        blocks: Grid | None = None,
        mesh: BodyMesh | None = None,
    ) -> Level:
        """Tensors are scaled within each tissue, so that its σ is its mean conductivity.

        With `blocks`, each of them has one tensor.
        """
        part, regions = self._part, regions_of(self._part, body, tissues)

        def places() -> np.ndarray:
            centres = part.centres(body)
            return centres if blocks is None else blocks.to_world(np.rint(blocks.to_index(centres)))

        if (tensors := relative_tensors(part.scan, places)) is not None:
            tensors = part.level_tensors(tensors)
            body = body.with_tensors(tensors / tissue_diffusivity(body.with_tensors(tensors), regions))
        return Level(body, regions, mesh)


def tissue_diffusivity(body: Discretisation, regions: np.ndarray) -> np.ndarray | float:
    """For each cell, the mean eigenvalue of the body's tensors over its tissue. Collective."""
    if body.tensors is None:
        return 1.0
    count = round(extremes(body.comm, regions)[1]) + 1
    amounts = np.trace(body.tensors) / 3 * body.volumes, body.volumes
    integrals, volumes = total(body.comm, [np.bincount(regions, values, count) for values in amounts])
    return integrals[regions] / volumes[regions]


def regions_of(part: Subproblem, discretisation: Discretisation, tissues: Segmentation) -> np.ndarray:
    """The tissue of each cell, counted from 0."""
    if tissues.cells is not None:
        return tissues.cells[discretisation.input_cells()] - 1
    return tissues.at(part.centres(discretisation))
