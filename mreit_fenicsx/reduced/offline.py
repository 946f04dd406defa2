"""The offline stage of a region model: all that has the size of the mesh. All is collective."""

import numpy as np

from ..backend.fenicsx import PETSc
from ..backend.linear import elliptic_solver, multiply
from ..backend.parallel import total
from ..backend.stiffness import Stiffness
from ..problem.meshed_body import Body
from ..problem.terminals import Terminals
from .basis import Basis, project
from .online import AffineSystem

# The relative error allowed for in a Riesz representative, by a direct and by an iterative solver.
_SLACK = {"preonly": 1e-11, "cg": 1e-7}


class AffineOperator:
    """∫ θ_q ∇u·D∇v over each region q. `regions` numbers the owned cells from 0 to count − 1."""

    def __init__(self, body: Body, regions: np.ndarray, count: int) -> None:
        self.space, self._regions, self._stiffness = body.space, regions, Stiffness(body.space, body.tensors)
        self.product = self.matrix(np.ones(count)).copy()
        self.terms = [self.matrix(theta).copy() for theta in np.eye(count)]

    def matrix(self, theta: np.ndarray) -> PETSc.Mat:
        self._stiffness.set_coefficient(theta[self._regions])
        return self._stiffness.matrix()


class AffineSpace:
    """One drive's basis, with all that the online stage needs extended at each enrichment."""

    def __init__(self, operator: AffineOperator, ends: Terminals) -> None:
        self._operator, self._ends, space = operator, ends, operator.space
        self._basis = Basis(space, operator.product)
        self._representatives = Basis(space, operator.product, tolerance=1e-13)
        self._solver = elliptic_solver(space, ends.fixed, None)
        self._riesz = elliptic_solver(space, ends.fixed, None).set_matrix(operator.product)
        self._terms = np.zeros((len(operator.terms), 0, 0))
        self._columns: list[np.ndarray] = []
        self._add_terms()

    @property
    def vectors(self) -> np.ndarray:
        """The lift and the basis, as rows."""
        return np.vstack([self._ends.lift, self._basis.vectors])

    def enrich(self, theta: np.ndarray) -> None:
        """Add the solution for θ, if it is new."""
        matrix = self._operator.matrix(theta)
        snapshot = self._solver.set_matrix(matrix).solve(-multiply(matrix, self._ends.lift))
        if self._basis.extend(self._operator.space.with_ghosts(snapshot)):
            self._add_terms()

    def systems(self) -> list[AffineSystem]:
        residuals = np.zeros((len(self._representatives), len(self._columns)))
        for k, column in enumerate(self._columns):
            residuals[: len(column), k] = column
        slack = _SLACK[self._riesz.ksp.getType()] * np.linalg.norm(residuals, axis=0)
        return [AffineSystem(self._terms, residuals, slack.reshape(-1, len(self._terms)))]

    def _add_terms(self) -> None:
        space, vectors = self._operator.space, self.vectors
        self._terms = np.pad(self._terms, [(0, 0), (0, 1), (0, 1)])
        for projected, term in zip(self._terms, self._operator.terms, strict=True):
            projected[-1] = projected[:, -1] = project(space, term, vectors, vectors[-1:])[:, 0]
            representative = space.with_ghosts(self._riesz.solve(multiply(term, vectors[-1])))
            self._representatives.extend(representative)
            image = multiply(self._operator.product, representative)
            self._columns.append(total(space.comm, self._representatives.vectors[:, : space.owned] @ image))
