"""A phantom on a grid finer than its images, and the field of a current through it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..scan.body import Volume
from ..scan.diffusion import Diffusion, mean_eigenvalue
from ..scan.grid import Grid
from .averaging import RefinedVoxels, cell_centres
from .finite_volumes import Flow, flow
from .montage import WiredMontage
from .phantoms import Phantom, resampled, sample, sample_tensors
from .slice_field import prism_bz, stream_bz
from .space_field import biot_savart, biot_savart_at
from .wires import circuit_bz, hanging_lead, open_circuit_bz, straight_lead

# They bound the memory: of a slice's factorisation, and of a volume's padded FFT.
MAX_SLICE_CELLS, MAX_CELLS = 2048**2, 256 * 256 * 128
MAX_POINTS = 2**25  # at which Bz is taken, over all voxels of the scan


@dataclass(frozen=True, eq=False)
class FinePhantom:
    """The conductivity `sigma` on the `fine` grid, whose cells subdivide the `voxels`.

    `diffusion` holds the tensors of the cells inside the body, if it is anisotropic.
    """

    sigma: np.ndarray
    fine: Grid
    voxels: RefinedVoxels
    thickness: float | None
    diffusion: np.ndarray | None = None

    @classmethod
    def sampled(
        cls, phantom: Phantom, image: Grid, refinement: int | None, budget: int = 2**21
    ) -> "FinePhantom":
        """The phantom in cells: by default up to 4 along a pixel, or 2 in a volume within `budget`."""
        nx, ny, nz = image.shape
        if phantom.thickness is None:
            if nz < 3:
                raise InputError(f"A volume needs at least 3 slices, not {nz}. Give more, or a thickness.")
            r = refinement or (2 if 8 * nx * ny * nz <= budget else 1)
            shape = (r * nx, r * ny, r * nz)
        else:
            r = refinement or max(1, min(4, int(min(768, (MAX_CELLS / nz) ** 0.5) / (nx * ny) ** 0.5)))
            shape = (r * nx, r * ny, nz)
        if shape[0] * shape[1] > MAX_SLICE_CELLS or shape[0] * shape[1] * shape[2] > MAX_CELLS:
            raise InputError(
                f"The simulation would take {' × '.join(map(str, shape))} cells, "
                f"past the limit of {MAX_SLICE_CELLS:,} in a slice and {MAX_CELLS:,} in all. "
                "Use fewer pixels or slices, or a larger label size."
            )
        fine = resampled(image, shape)
        points = fine.centres()
        sigma = sample(phantom.conductivity, points, "conductivity")
        if phantom.thickness is None:
            sigma = _one_piece(sigma)
        else:
            sigma = np.dstack([_one_piece(sigma[..., k]) for k in range(nz)])
        diffusion = sample_tensors(phantom.diffusion, points[sigma > 0]) if phantom.diffusion else None
        return cls(sigma, fine, RefinedVoxels(image, points, sigma > 0), phantom.thickness, diffusion)

    @property
    def inside(self) -> np.ndarray:
        return self.voxels.inside

    def voxels_of(self, grid: Grid, thickness: float | None) -> RefinedVoxels:
        """The voxels of another grid, cut about as finely as the body. `thickness` is its slices'."""
        box = np.array([*grid.spacing[:2], thickness or grid.spacing[2]])
        cuts = np.clip(np.rint(box / self.fine.spacing.min()), 2, 16).astype(int)
        if np.prod(cuts * grid.shape, dtype=float) > MAX_POINTS:
            raise InputError(
                f"{' × '.join(map(str, grid.shape))} voxels are too many. Use fewer pixels or slices."
            )
        points = cell_centres(grid, box, cuts)
        return RefinedVoxels(grid, points, self.sigma_at(points) > 0, thickness)

    def sigma_at(self, points: np.ndarray) -> np.ndarray:
        """The true conductivity at any `points` (..., 3)."""
        return self.at(self.sigma, points)

    def at(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The `values` of the cells that hold the `points`."""
        return values if points is self.voxels.points else Volume(values, self.fine).at(points)

    def background(self) -> float | None:
        """The conductivity of the side wall, or None if it is not one value."""
        rim = self.sigma[self.inside & ~ndimage.binary_erosion(self.inside, np.ones((3, 3, 1)))]
        low, median, high = np.percentile(rim, [1, 50, 99])
        return float(median) if high < 1.02 * low else None

    def diffusion_image(self) -> Diffusion | None:
        """The mean tensor in each voxel, as a diffusion scan with no noise would show it."""
        if self.diffusion is None:
            return None
        image, cells = np.zeros((*self.voxels.grid.shape, 3, 3)), np.zeros(self.sigma.shape)
        for i, j in zip(*np.triu_indices(3), strict=True):
            cells[self.inside] = self.diffusion[:, i, j]
            image[..., i, j] = image[..., j, i] = self.voxels.average(cells)
        return Diffusion(image, self.voxels.grid)

    def flow(self, montage: WiredMontage) -> Flow:
        """The current density of one ampere through a volume."""
        return flow(self._conductivity(), self.fine, montage)

    def circuit_field(self, current: Flow, leads: tuple[np.ndarray, ...], points: np.ndarray) -> np.ndarray:
        """Bz at `points` (n, 3) of the `current` round the body, the electrodes and their `leads`."""
        bz = biot_savart_at(self._in_world(current.density), self.fine, points)
        return bz + circuit_bz(leads, current.contacts, points, self._strand)

    def in_circuit(
        self, montage: WiredMontage, voxels: RefinedVoxels, measured: np.ndarray
    ) -> tuple[np.ndarray, float, tuple[np.ndarray, ...]]:
        """Bz in the `measured` voxels of one ampere round the whole circuit, its voltage, and the leads."""
        current, wanted = self.flow(montage), voxels.inside & voxels.spread(measured)
        leads = tuple(hanging_lead(contact, self.inside, self.fine) for contact in current.contacts)
        bz = np.zeros(wanted.shape)
        bz[wanted] = self.circuit_field(current, leads, voxels.points[wanted])
        return voxels.average(bz), current.voltage, leads

    def respond(self, montage: WiredMontage) -> tuple[np.ndarray, float]:
        """Bz in the cells and the voltage, for one ampere. A stack's voltage is its middle slice's."""
        if self.thickness is None:
            density, voltage, contacts = self.flow(montage)
            bz = biot_savart(self._in_world(density), self.fine)
            for contact in contacts:
                lead = straight_lead(contact, self.inside, self.fine)
                bz[self.inside] += open_circuit_bz(
                    lead, contact, self.voxels.points[self.inside], self._strand
                )
            return bz, voltage

        plane = Grid((*self.fine.shape[:2], 1), self.fine.affine)
        slices = np.dsplit(self._conductivity(), self.fine.shape[2])
        fields, voltages = [], []
        for k, sigma in enumerate(slices):
            if k == 0 or not np.array_equal(sigma, slices[k - 1]):
                density, voltage, _ = flow(sigma, plane, montage, self.thickness)
                inside = self.inside[:, :, k : k + 1]
                bz = prism_bz(density, plane) if montage.needles else stream_bz(density, inside, plane)
            fields.append(bz)
            voltages.append(voltage)
        return np.dstack(fields), voltages[len(slices) // 2]

    @property
    def _strand(self) -> float:
        """The radius of the strands in an electrode, within which their field stays finite."""
        return float(self.fine.spacing.min() / 4)

    def _conductivity(self) -> np.ndarray:
        """σ, or the tensors along the grid's axes that have it as their mean eigenvalue."""
        if self.diffusion is None:
            return self.sigma
        tensors, axes = np.zeros((*self.sigma.shape, 3, 3)), self.fine.axes
        eta = self.sigma[self.inside] / mean_eigenvalue(self.diffusion)
        tensors[self.inside] = eta[:, None, None] * (axes.T @ self.diffusion @ axes)
        return tensors

    def _in_world(self, density: np.ndarray) -> np.ndarray:
        return density @ (self.fine.affine[:3, :3] / self.fine.spacing).T


def _one_piece(sigma: np.ndarray) -> np.ndarray:
    """The conductivity without the specks that no current could reach."""
    pieces, count = ndimage.label(sigma > 0)
    if count == 0:
        raise InputError(
            "conductivity is 0 throughout the field of view or one of its slices. "
            "Make it positive inside the body, whose lengths are in metres."
        )
    sizes = np.bincount(pieces.ravel())[1:]
    if sizes.max() < 0.95 * sizes.sum():
        raise InputError(f"conductivity shows {count} separate bodies. Join them, or set all but one to 0.")
    return np.where(pieces == sizes.argmax() + 1, sigma, 0.0)
