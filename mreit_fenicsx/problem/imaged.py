"""From a scan to the problems that the methods solve. All is collective."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..anatomy.diffusivity import relative_tensors
from ..backend.fenicsx import MPI
from ..backend.parallel import anywhere, on_root
from ..backend.same_input import require_same
from ..constants import MU0
from ..errors import InputError
from ..mri.denoise import VOID_NOISE
from ..mri.detail import cell_areas
from ..mri.measured import Measured
from ..scan.scale import has_given_rim
from ..scan.scan import Scan, scan_in
from .axial import AxialView
from .meshing import mesh_scan
from .problem import Problem
from .samples import Samples
from .sampling import Sampling
from .transfer import Transfer

STABILISATION = 0.15
# The 2×2 solve is damped where the current bends Bz over one pixel by less than this part of the noise,
_NOISE_SHARE = 0.1
# and where the data would have ln σ change by more than this over one pixel.
_STEEPEST_EDGE = 20.0
_VOID_ERROR = 0.1  # of inpainted Bz, as a part of its typical change over one pixel


class ImagedBody:
    """One slice or one volume, meshed. σ is sought up to a factor, unless the scan gives the rim's.

    A `lean` mesh has fewer cells: whole voxels, or triangles that follow the data's detail.
    `body` is isotropic, and the problems' need not be.
    """

    def __init__(self, measured: Measured, comm: MPI.Comm, *, lean: bool = False) -> None:
        self.scan = scan = measured.scan
        self.measured, self.comm, volume = measured, comm, scan.thickness is None
        self.body = mesh_scan(
            scan, comm, boxes=lean and volume, areas=cell_areas(measured) if lean and not volume else None
        )
        self.transfer = Transfer(self.body.space, scan.grid, crosses=scan.mesh is not None)
        self.inside = scan.mask & (self.transfer.coverage > 0)
        if np.count_nonzero(self.inside) < 0.5 * np.count_nonzero(scan.mask):
            raise InputError(
                "The mesh covers less than half of the mask. "
                "It must be in the image's world frame; check its unit."
            )
        self.region = self.inside if scan.roi is None else self.inside & scan.roi
        slab = np.broadcast_to(self.measured.laplacian_slices, scan.grid.shape)
        self._in_slab = self.transfer.to_cells(slab)
        self.measured_cells = np.flatnonzero(self._in_slab > 0.5) if scan.thickness is None else None
        if not anywhere(comm, self._in_slab > 0.5):
            raise InputError(
                "No cell of the mesh lies mostly in the slices that have Bz. Refine the mesh there."
            )
        self.background = scan.background or 1.0

    def centres(self) -> np.ndarray:
        """Those of the cells, (cells, 3)."""
        centres = self.body.space.mean @ self.body.space.points
        if self.scan.thickness is not None:
            centres[:, 2] = self.scan.grid.affine[2, 3]
        return centres

    def to_cells(self, laplacian: np.ndarray) -> np.ndarray:
        """Its mean over the measured part of each cell, or 0 where that is the lesser part."""
        return np.where(
            self._in_slab > 0.5, self.transfer.to_cells(laplacian) / np.maximum(self._in_slab, 0.5), 0
        )

    def harmonic_problem(self, laplacians: np.ndarray, stabilisation: float = STABILISATION) -> Problem:
        """The problem for images of ∇²Bz, which are NaN where it is unknown."""
        space, grid, transfer = self.body.space, self.scan.grid, self.transfer
        laplacians, pixel = np.nan_to_num(laplacians) * self.region, grid.spacing[:2].mean()
        noise = np.array([np.nan_to_num(image, nan=np.nanmedian(image)) for image in self.measured.noise])
        weak = np.hypot(_NOISE_SHARE * noise / pixel, laplacians * pixel / _STEEPEST_EDGE) / MU0
        return Problem(
            self.body.with_tensors(relative_tensors(self.scan, self.centres)),
            [space.cell_function(self.to_cells(image)) for image in laplacians],
            background=self.background,
            stabilisation=stabilisation,
            weak_currents=[space.cell_function(transfer.to_cells(image)) for image in weak if stabilisation],
            region=self._region_cells(),
            measured=self.measured_cells,
            free_rim=not has_given_rim(self.scan),
        )

    @cached_property
    def sampling(self) -> Sampling:
        """The voxels that the mesh fills, and in which some Bz is known or inpainted."""
        known = np.isfinite(self.measured.filled).any(axis=0)
        return Sampling(self.measured, self.inside & known & (self.transfer.coverage > 0.75), self.comm)

    @cached_property
    def samples(self) -> Samples:
        """Inpainted voids count weakly, as σ there is barely determined."""
        measured, currents = self.measured, np.array([c.current for c in self.body.circuits])
        change_per_pixel = MU0 * currents / np.sqrt(self.inside.sum())
        typical = np.nanmedian(measured.noise, axis=(1, 2, 3))
        doubt = np.hypot(VOID_NOISE * typical, _VOID_ERROR * change_per_pixel)
        noise = np.where(np.isnan(measured.noise), doubt[:, None, None, None], measured.noise)
        return self.sampling.samples(measured.filled, noise, self.transfer.sampler(self.sampling.numbers))

    def sampled_problem(self, tensors: np.ndarray | None) -> Problem:
        """The problem of fitting Bz in a plane."""
        return Problem(
            self.body.with_tensors(tensors),
            samples=self.samples,
            background=self.background,
            region=self._region_cells(),
            free_rim=not has_given_rim(self.scan),
        )

    def vector_image(self, vectors: np.ndarray) -> np.ndarray:
        """The image (x, y, z, world component) of a vector (dim, cells) in each cell."""
        image = np.zeros((*self.scan.grid.shape, 3))
        for axis, component in enumerate(vectors):
            image[..., axis] = self.transfer.from_cells(component) * self.inside
        return image

    def _region_cells(self) -> np.ndarray | None:
        return None if self.scan.roi is None else self.transfer.cells_in(self.scan.roi)


def discretise(scan: Scan, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Problem:
    """Mesh a scan, to call `harmonic_bz`, `rbz`, `fast` or `fit` on it yourself. Collective.

    Unlike `reconstruct`, it does not check Bz against the model, nor scale σ to a reference or a voltage.

    Args:
        scan: one 2D slice, which gets triangles, or a volume, which gets tetrahedra.
        comm: the ranks that share the mesh. Each gives the same scan.

    Returns:
        The problem, with the denoised ∇²Bz as its `laplacians` and, for a slice, Bz as its `samples`. Its
        body has the scan's electrodes, and any diffusion tensors divided by their typical mean eigenvalue.
    """
    require_same(comm, scan=scan)
    scan = scan_in(scan)
    if scan.thickness is not None and scan.grid.shape[2] > 1:
        raise InputError("The scan is a stack of 2D problems. Give one slice, or use `reconstruct`.")
    imaged = ImagedBody(on_root(comm, lambda: Measured.of(AxialView(scan).scan)), comm)
    problem = imaged.harmonic_problem(on_root(comm, lambda: imaged.measured.laplacians(1.0)))
    return problem if scan.thickness is None else replace(problem, samples=imaged.samples)
