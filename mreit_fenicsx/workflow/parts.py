"""The problems in a scan, each prepared and checked: the scan itself, or each slice of a stack."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from ..anatomy.raster import rasterised
from ..anatomy.segmentation import Segmentation
from ..anatomy.voxel_size import coarse_enough, largest_part
from ..backend.fenicsx import MPI
from ..backend.linear import Options, names_solver
from ..backend.parallel import on_root, parallel_map, sharing
from ..forward.discretisation import Discretisation, discretised
from ..forward.plane import PlaneDiscretisation
from ..forward.uniform import UniformBody
from ..mri.measured import Measured
from ..problem.axial import AxialView
from ..problem.imaged import ImagedBody
from ..scan.electrode import MeshElectrode
from ..scan.scan import Scan
from .stack import parts

_CHECKED_VOXELS, _CHECKED_CELLS = 150_000, 500_000  # A uniform body has nothing to resolve but its outline.
# Their mesh is as large as PETSc's serial factors serve, which solve several times faster than parallel ones.
_PIXELS_FOR_ONE_RANK = 100_000


class Subproblem:
    """The `slices` of a scan that are one problem. Everything is made on first use, and is collective.

    When `imaging`, as by `fit`, the mesh of a plane is fine only where the data have detail.
    """

    def __init__(
        self,
        slices: slice,
        scan: Scan,
        comm: MPI.Comm,
        denoising: float = 1.0,
        petsc_options: Options | None = None,
        *,
        imaging: bool = False,
    ) -> None:
        self.slices, self.scan, self.comm, self._denoising = slices, scan, comm, denoising
        # Options that name no solver tune the method's own, and may not suit the others.
        self.options = petsc_options if names_solver(petsc_options) else None
        self.plane = scan.thickness is not None
        self._imaging = imaging
        # Labels and tensors have detail of their own everywhere.
        self._graded = imaging and self.plane and scan.diffusion is None and not Segmentation.given_in(scan)

    @property
    def place(self) -> str:
        """How messages about it begin."""
        return "" if self.slices.start is None else f"slice {self.slices.start}, "

    @cached_property
    def axial(self) -> AxialView:
        return AxialView(self.scan)

    @cached_property
    def measured(self) -> Measured:
        """Bz on the part's own grid, which for a plane is turned level."""
        return Measured.of(self.axial.scan if self.plane else self.scan, sharing(self.comm))

    @cached_property
    def laplacians(self) -> np.ndarray:
        return self.measured.laplacians(self._denoising, sharing(self.comm))

    @cached_property
    def discretisation(self) -> Discretisation:
        if self._graded:
            return PlaneDiscretisation(ImagedBody(self.measured, self.comm, lean=True), self.options)
        return discretised(self.measured, self.comm, self.options, imaging=self._imaging)

    @cached_property
    def checked(self) -> Discretisation:
        """The one on which the data are checked."""
        body, mesh = self.scan.body, self.scan.mesh
        if self.plane or (mesh and (len(mesh.cells) < _CHECKED_CELLS or _marks_electrodes(self.scan))):
            return self.discretisation
        if mesh:
            coarse = on_root(self.comm, lambda: largest_part(rasterised(mesh, 1, _CHECKED_VOXELS)))
        elif (coarse := coarse_enough(body, _CHECKED_VOXELS)) is body:
            return self.discretisation
        return discretised(self.measured, self.comm, self.options, coarse)

    @cached_property
    def uniform(self) -> UniformBody:
        return UniformBody(self.checked, self.laplacians)

    def in_world(self, vectors: np.ndarray) -> np.ndarray:
        """Images of vectors from the `discretisation`, with the components of the scan's own world frame."""
        return self.axial.restore_vectors(vectors) if self.plane else vectors

    def restored(self, vectors: np.ndarray) -> np.ndarray:
        """Vectors (n, 3) of the `discretisation`, in the scan's own world frame."""
        return (
            self.axial.restore_points(vectors) - self.axial.restore_points(0 * vectors)
            if self.plane
            else vectors
        )

    def centres(self, discretisation: Discretisation) -> np.ndarray:
        """Those of its cells, in the scan's own world frame."""
        centres = discretisation.centres()
        return self.axial.restore_points(centres) if self.plane else centres

    def level_tensors(self, tensors: np.ndarray) -> np.ndarray:
        """Tensors (3, 3, n) of the scan's own world frame, in that of the `discretisation`."""
        return self.axial.level_tensors(tensors) if self.plane else tensors

    def release(self) -> None:
        """Free the models that the check needed."""
        if self.plane:
            cast(PlaneDiscretisation, self.discretisation).release()
        else:
            for name in ("checked", "discretisation"):
                vars(self).pop(name, None)

    def meshed(self) -> tuple[ImagedBody, np.ndarray]:
        """The body of Harmonic Bz, on the grid of `axial`, and ∇²Bz there."""
        if self.plane:
            return cast(PlaneDiscretisation, self.discretisation).imaged, self.laplacians
        scan = self._without_leads() if self._tracked else self.axial.scan
        if scan is self.scan:
            return ImagedBody(self.measured, self.comm, lean=True), self.laplacians
        measured = Measured.of(scan, sharing(self.comm))
        return ImagedBody(measured, self.comm, lean=True), measured.laplacians(
            self._denoising, sharing(self.comm)
        )

    @property
    def _tracked(self) -> bool:
        return all(injection.tracked for injection in self.scan.injections)

    def _without_leads(self) -> Scan:
        """Their field is harmonic, but differences across thick slices do not show that.

        With no such differences, the uniform body's field goes too, so only what σ adds is taken as flat.
        """
        known = self.uniform.leads if len(self.measured.spacing) == 3 else self.uniform.bz
        pairs = zip(self.scan.injections, known, strict=True)
        return AxialView(
            replace(self.scan, injections=tuple(replace(i, bz=i.bz - bz) for i, bz in pairs))
        ).scan


def _marks_electrodes(scan: Scan) -> bool:
    return any(isinstance(c.electrode, MeshElectrode) for i in scan.injections for c in i.connections)


def for_each_part[T](
    scan: Scan, comm: MPI.Comm, task: Callable[[slice, Scan, MPI.Comm], T], *, factored: bool = False
) -> list[T]:
    """One problem is solved by all ranks together. The slices of a stack are dealt out. Collective.

    A small slice whose task is many solves with `factored` matrices goes to one rank, which is quickest.
    """
    found = list(parts(scan))
    if len(found) > 1:
        return parallel_map(comm, lambda part: task(*part, MPI.COMM_SELF), found)
    if factored and scan.thickness is not None and np.count_nonzero(scan.mask) <= _PIXELS_FOR_ONE_RANK:
        return [on_root(comm, lambda: task(*found[0], MPI.COMM_SELF), long=True)]
    return [task(*found[0], comm)]
