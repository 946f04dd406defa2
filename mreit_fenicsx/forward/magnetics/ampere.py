"""Ampère's law in a plane body: ∇Bz = μ₀ (−Jy, Jx)."""

import numpy as np

from ...backend.fenicsx import PETSc, fem, ufl
from ...backend.jit import compile_form
from ...backend.linear import assemble, elliptic_solver, multiply
from ...backend.space import Space
from ...constants import MU0
from .. import forms


class Ampere:
    """A `FieldLaw`, by least squares, so the current need not be exactly solenoidal. Bz is 0 at one node.

    `sampler` takes a P1 field to the samples.
    """

    def __init__(self, space: Space, sampler: PETSc.Mat, mu0: float = MU0, *, repeated: bool = False) -> None:
        self._space, self._sampler, self.mu0 = space, sampler, mu0
        vectors = fem.functionspace(space.mesh, ("DG", 0, (2,)))
        self._rows = 2 * vectors.dofmap.list[: len(space.cell_nodes), 0] + np.array([[0], [1]])
        self._load = assemble(
            compile_form(forms.ampere(ufl.TrialFunction(vectors), ufl.TestFunction(space.V)))
        )
        self.laplace = laplace = assemble(
            compile_form(forms.conduction(1, ufl.TrialFunction(space.V), ufl.TestFunction(space.V)))
        )
        self._solver = elliptic_solver(space, space.global_nodes == 0, None, repeated=repeated).set_matrix(
            laplace
        )

    def __call__(self, j: int, moments: np.ndarray, inflow: np.ndarray) -> np.ndarray:
        current = np.empty(moments.size)
        current[self._rows] = moments / self._space.volumes
        return self.mu0 * multiply(self._sampler, self._solver.solve(multiply(self._load, current)))

    def rough(self) -> "Ampere":
        return self

    def transposed(self, j: int, load: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        dual = self._solver.solve(multiply(self._sampler, load, transpose=True))
        return self.mu0 * multiply(self._load, dual, transpose=True)[self._rows] / self._space.volumes, 0.0

    def motions(
        self, j: int, moments: np.ndarray, inflow: np.ndarray, shifts: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        centres = self._space.mean @ self._space.points[:, :2]
        steps = shifts[..., None] + turns @ centres.T
        return self.mu0 * np.array([self.at_samples(x * moments[1] - y * moments[0]) for x, y in steps])

    def at_samples(self, integrals: np.ndarray) -> np.ndarray:
        return multiply(self._sampler, self._space.to_nodes(integrals / self._space.volumes))

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self._space.share_out(multiply(self._sampler, values, transpose=True))
