"""A segmented body at several resolutions, whose fits show how far the finest can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..anatomy.diffusivity import relative_tensors
from ..anatomy.segmentation import Segmentation
from ..anatomy.voxel_size import coarse_enough, coarsened, refined
from ..backend.parallel import extremes, total
from ..errors import warn
from ..forward.current_model import CurrentModel
from ..forward.discretisation import Discretisation, discretised
from ..forward.equation import BzEquation
from ..forward.interfaces import FieldModel
from ..scan.body import Volume
from ..scan.grid import Grid
from .footprint import has_room
from .parts import Subproblem

_ROUGH_VOXELS = 70_000
_SHIFTS = np.array([(0, 0, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)])
_MANY_VOXELS = 1_000_000  # So many faces leave little to chance, and one shift tells as much as four.
_MOST_VOXELS = 4_500_000  # of a refined body; they take about 17 GB


@dataclass(frozen=True, eq=False)
class Level:
    """A discretisation, and the tissue of each of its cells."""

    discretisation: Discretisation
    regions: np.ndarray

    @cached_property
    def equation(self) -> BzEquation:
        return self.discretisation.equation(reducible=True)

    @property
    def model(self) -> CurrentModel:
        return cast(CurrentModel, self.equation.model)

    @cached_property
    def dual(self) -> FieldModel:
        return self.discretisation.dual()


class Levels:
    """Each is made when it is asked for, collectively."""

    def __init__(self, part: Subproblem, tissues: Segmentation) -> None:
        self._part, self._tissues = part, tissues
        self._voxels = not part.plane and part.scan.mesh is None
        self._own: Level | None = None

    def rough(self) -> Level:
        """The cheapest that still shows the tissues."""
        image = self._tissues.image
        if not self._voxels or image is None:
            return self.own()
        rough = coarse_enough(image, _ROUGH_VOXELS)
        return self.own() if rough is image else self._level(rough)

    def coarse(self) -> Iterator[Level]:
        """The labels and any tensors at half their resolution, in blocks that begin at different voxels."""
        if (image := self._tissues.image) is None:
            return
        factors = np.array([2, 2, 1 if self._part.plane else 2])
        for shift in _SHIFTS[: 1 if np.count_nonzero(image.values) > _MANY_VOXELS else None]:
            yield self._level(coarsened(image, factors, shift * (factors - 1)), coarse=True)

    def own(self) -> Level:
        if self._own is None:
            part, tissues = self._part, self._tissues
            self._own = (
                self._with_tissues(part.discretisation, tissues)
                if tissues.image is None
                else self._level(tissues.image)
            )
        return self._own

    def fine(self) -> Level | None:
        """The labels with each voxel cut up, if there is room for that."""
        image = self._tissues.image
        if not self._voxels or image is None or 8 * np.count_nonzero(image.values) > _MOST_VOXELS:
            return None
        if not has_room(self._part.scan, "regions", self._part.comm, 8.0 * np.count_nonzero(image.values)):
            warn("A finer solve would narrow the uncertainties, but there is too little memory for it.")
            return None
        return self._level(refined(image, np.full(3, 2)))

    def _level(self, image: Volume, *, coarse: bool = False) -> Level:
        part = self._part
        discretisation = (
            discretised(part.measured, part.comm, part.options, image)
            if self._voxels
            else part.discretisation
        )
        return self._with_tissues(
            discretisation, Segmentation(self._tissues.labels, image), image.grid if coarse else None
        )

    def _with_tissues(self, body: Discretisation, tissues: Segmentation, blocks: Grid | None = None) -> Level:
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
        return Level(body, regions)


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
