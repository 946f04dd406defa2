"""A scan's body in cells, with its models of Bz: all that the fits and the check need to know of it."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..electrodes.skin import Skin
from ..mri.measured import Measured
from ..problem.circuit import Circuit
from ..problem.image_space import ImageSpace, Region
from ..problem.imaged import ImagedBody
from ..problem.sampling import Sampling
from ..scan.body import BodyMesh, Volume
from ..scan.injection import Injection
from .current_model import CurrentModel
from .equation import BzEquation
from .interfaces import FieldLaw, FieldModel
from .plane import PlaneDiscretisation
from .solids import MeshDiscretisation, VoxelDiscretisation


class Discretisation(Protocol):
    """A cell array has a value for each of this rank's cells. All methods are collective."""

    comm: MPI.Comm
    measured: Measured
    sampling: Sampling
    volumes: np.ndarray
    tensors: np.ndarray | None
    companion_share: float

    @property
    def skin(self) -> Skin: ...

    def with_tensors(self, tensors: np.ndarray) -> "Discretisation":
        """The same cells, whose models conduct as σ times these (3, 3, cells)."""

    @property
    def model(self) -> CurrentModel:
        """The one whose potential is continuous, so that the body conducts a little too well."""

    def companion(self) -> FieldModel:
        """A second model on the same cells. The truth lies about `companion_share` of the way to it.

        On tetrahedra it has quadratic elements. Else its current is continuous, and it errs the other way.
        """

    def wiring(self, injections: Mapping[int, Injection]) -> tuple[list[Circuit], FieldLaw]:
        """For `CurrentModel.rewired`: some injections, by their places, with their pads a little changed."""

    def equation(self, *, reducible: bool = False) -> BzEquation:
        """What is fitted, with the quickest model, or a `reducible` one, which is a `CurrentModel`."""

    def lead_fields(self) -> np.ndarray:
        """The leads' Bz (injections, samples), as far as it is known."""

    def input_cells(self) -> np.ndarray:
        """The number of each cell in the body as it was given: a mesh's cell, or a voxel."""

    def image_space(self, wanted: Region | None = None) -> ImageSpace:
        """The functions in which to seek an image of σ. They may be 0 where they are not `wanted`."""

    def depths(self, points: np.ndarray, *, lids: bool = True) -> np.ndarray:
        """How far the points are from the body's surface, or without `lids`, from its side wall."""

    def centres(self) -> np.ndarray:
        """Those of the cells, (cells, 3)."""

    def to_voxels(self, integrals: np.ndarray) -> np.ndarray:
        """An image on the scan's grid, from this rank's part of a quantity's integral over each cell."""

    def to_body(self, integrals: np.ndarray) -> np.ndarray:
        """Likewise in the whole body: on its own voxels, or for each of the user's tetrahedra."""

    def deflections(self, laplacians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Images of what σ adds to each Bz and current of a uniform body, as far as ∇²Bz alone shows them."""


def discretised(
    measured: Measured,
    comm: MPI.Comm,
    petsc_options: Options | None = None,
    body: Volume | BodyMesh | None = None,
    *,
    imaging: bool = False,
) -> Discretisation:
    """One level slice or a volume. In a volume, `body` replaces the scan's own. `fit` is `imaging`."""
    scan = measured.scan
    if scan.thickness is not None:
        return PlaneDiscretisation(ImagedBody(measured, comm), petsc_options)
    body = body or scan.mesh or scan.body
    if isinstance(body, BodyMesh):
        return MeshDiscretisation(measured, body, comm, petsc_options)
    return VoxelDiscretisation(measured, body, comm, petsc_options, imaging=imaging)


def current_images(discretisation: Discretisation, model: FieldModel) -> np.ndarray:
    """The model's last current densities, (injections, x, y, z, world component). Collective."""
    scan = discretisation.measured.scan
    images = np.zeros((len(scan.injections), *scan.grid.shape, 3))
    for j, image in enumerate(images):
        for axis, moments in enumerate(model.moments(j)):
            image[..., axis] = discretisation.to_voxels(moments)
    return images
