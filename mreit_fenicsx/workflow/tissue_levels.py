"""A segmented body at several resolutions, whose fits show how far the finest can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..forward.discretisation import Discretisation, discretised
from ..forward.protocol import BzModel
from ..scan.anatomy import Volume
from ..scan.segmentation import Segmentation
from ..scan.voxel_size import coarse_enough, coarsened, refined
from .parts import Part

_STARTING_VOXELS = 80_000
_MOST_VOXELS = 4_500_000  # of a refined body; they take about 10 GB


@dataclass(frozen=True, eq=False)
class Level:
    """A discretisation, and the tissue of each of its cells."""

    discretisation: Discretisation
    regions: np.ndarray

    @cached_property
    def twin(self) -> BzModel:
        return self.discretisation.twin()


class Levels:
    """Each is made when it is asked for, collectively, and is None if this body has no such level."""

    def __init__(self, part: Part, tissues: Segmentation) -> None:
        self._part, self._tissues = part, tissues
        self._voxels = not part.plane and part.scan.mesh is None

    def start(self) -> Level | None:
        """A rough one, to find the contrast cheaply."""
        image = self._tissues.image
        if not self._voxels or image is None or np.count_nonzero(image.values) < 16 * _STARTING_VOXELS:
            return None
        return self._level(coarse_enough(image, _STARTING_VOXELS))

    def coarse(self) -> Level | None:
        """The labels at half their resolution."""
        image = self._tissues.image
        return None if image is None else self._level(coarsened(image, self._halving(image)))

    def own(self) -> Level:
        if self._tissues.image is not None:
            return self._level(self._tissues.image)
        discretisation, cells = self._part.discretisation, self._tissues.cells
        assert cells is not None
        return Level(discretisation, cells[discretisation.input_cells()] - 1)

    def fine(self) -> Level | None:
        """The labels with each voxel cut up."""
        image = self._tissues.image
        if not self._voxels or image is None or 8 * np.count_nonzero(image.values) > _MOST_VOXELS:
            return None
        return self._level(refined(image, np.full(3, 2)))

    def _halving(self, image: Volume) -> np.ndarray:
        return np.array([2, 2, 1 if self._part.plane else 2])

    def _level(self, image: Volume) -> Level:
        part = self._part
        discretisation = (
            discretised(part.measured, part.comm, part.options, image)
            if self._voxels
            else part.discretisation
        )
        centres = (
            part.axial.restore_points(discretisation.centres()) if part.plane else discretisation.centres()
        )
        return Level(discretisation, Segmentation(self._tissues.labels, image).at(centres))
