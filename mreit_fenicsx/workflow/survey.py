"""One slice or volume, meshed and compared with the homogeneous body."""

import numpy as np

from ..backend.fenicsx import MPI, fem
from ..backend.linear import Options, elliptic_solver
from ..backend.parallel import on_root
from ..backend.stiffness import Stiffness
from ..constants import MU0
from ..forward.shunt import ShuntModel
from ..methods.update import anisotropy
from ..problem.imaged import ImagedBody
from ..problem.problem import Problem
from ..scan.agreement import Agreement, compare
from ..scan.scan import Scan
from ..simulation.biot_savart import biot_savart


class Survey:
    """All that is known without σ. All methods are collective."""

    def __init__(
        self, scan: Scan, comm: MPI.Comm, denoising: float = 1.0, petsc_options: Options | None = None
    ) -> None:
        self.imaged = imaged = ImagedBody(scan, comm)
        self.laplacians = on_root(comm, lambda: imaged.measured.laplacians(denoising))
        self._space, self._transfer = imaged.body.space, imaged.transfer
        self._shunt = ShuntModel(imaged.body, petsc_options)
        plain = Problem(imaged.body, measured=imaged.measured_cells)
        self._rim, self._operator = plain.known_nodes(), Stiffness(self._space, anisotropy(plain)).matrix()
        self.agreements: list[Agreement] = []
        projected = []
        for j, current in enumerate(self._cell_currents(self._space.function(1.0))):
            bend = self._bend(j)
            self.agreements.append(self._compare(j, current, bend))
            slope = self._space.gradient(bend) / MU0
            current[:2] += slope[1], -slope[0]
            projected.append(self._vector_image(current))
        self.projected_current_density = np.array(projected)

    def currents(self, sigma: fem.Function) -> tuple[np.ndarray, np.ndarray]:
        """The current density images and the voltages in a conductivity."""
        images = np.array([self._vector_image(current) for current in self._cell_currents(sigma)])
        return images, self._shunt.voltages

    def _cell_currents(self, sigma: fem.Function) -> list[np.ndarray]:
        return [
            -self._space.on_cells(sigma) * self._space.gradient(u.x.array) for u in self._shunt.solve(sigma)
        ]

    def _vector_image(self, vectors: np.ndarray) -> np.ndarray:
        image = np.zeros((*self.imaged.scan.grid.shape, 3))
        for axis, component in enumerate(vectors):
            image[..., axis] = self._transfer.from_cells(component) * self.imaged.inside
        return image

    def _bend(self, j: int) -> np.ndarray:
        """What σ adds to the homogeneous body's Bz, as far as each slice shows it.

        It has the data's Laplacian, and it is 0 on the insulated rim, through which it drives no current.
        """
        space, drive = self._space, self.imaged.body.drives[j]
        insulated = np.setdiff1d(space.boundary_facets(), np.concatenate([drive.source, drive.sink]))
        fixed = self._rim & space.flag(space.facet_nodes(insulated))
        load = -space.mean.T @ (space.volumes * self.imaged.to_cells(self.laplacians[j]))
        return self._solve(fixed, load)

    def _compare(self, j: int, current: np.ndarray, bend: np.ndarray) -> Agreement:
        space, imaged, volume = self._space, self.imaged, self._space.dim == 3
        bz, grid = imaged.measured.bz[j], imaged.scan.grid
        if volume:
            density = self._vector_image(current)
            model = on_root(space.comm, lambda: biot_savart(density, grid))
        else:
            # The stream function: ∇Bz = μ₀ (−Jy, Jx), fixed at one node.
            slope = MU0 * space.volumes * np.array([-current[1], current[0]])
            load = np.bincount(
                space.cell_nodes.ravel(),
                np.einsum("dc,dac->ca", slope, space.shape_gradients).ravel(),
                space.size,
            )
            model = self._transfer.from_nodes(self._solve(space.global_nodes == 0, load))
            bz = bz - self._transfer.from_nodes(bend)
        model = np.where(imaged.inside, model, np.nan)
        return on_root(space.comm, lambda: compare(bz, model, imaged.measured.noise[j], grid, volume=volume))

    def _solve(self, fixed: np.ndarray, load: np.ndarray) -> np.ndarray:
        space = self._space
        solver = elliptic_solver(space, fixed, {"ksp_rtol": 1e-7} if space.dim == 3 else None)
        return space.with_ghosts(solver.set_matrix(self._operator).solve(space.accumulate(load)))
