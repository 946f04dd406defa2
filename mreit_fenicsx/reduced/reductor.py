"""The offline stage: from affine PETSc matrices and snapshots to a `DenseSystem`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend.fenicsx import PETSc
from ..backend.parallel import total
from .basis import Basis, project
from .dense_system import DenseSystem, square_roots

_CLEAR = 30.0  # times the solver's error: what is new in a snapshot's current must stand clear of that
_RESOLVED = 1e-7  # the part of a current that round-off in the projected terms leaves meaningful


class _Current(NamedTuple):
    """A snapshot's `coefficients` (terms, basis), total and error, and its solution's θ and resistance."""

    coefficients: np.ndarray
    total: float
    theta: np.ndarray
    resistance: float
    error: float


class Reductor:
    """Projects Σ_k θ_k A_k x = load onto the span of its snapshots. All methods are collective.

    Args:
        terms: the matrices A_k, symmetric and not negative.
        load: a vector, as in `basis.py`, that is 0 beyond this rank's rows.
        error: a bound on the solutions' relative error in the energy norm. The system's bound is rigorous
            as far as this one is, and that of each derivative.
    """

    def __init__(self, terms: Sequence[PETSc.Mat], load: np.ndarray, error: float) -> None:
        self.basis = Basis(terms, len(load), error / 100)
        self._matrices, self._load, self._error = terms, load, error
        self._terms, self._voltages = np.zeros((len(terms), 0, 0)), np.zeros(0)
        self._currents: list[_Current] = []

    def add_solution(self, theta: np.ndarray, solution: np.ndarray) -> None:
        self._solution = coefficients = self._extend(solution)
        self._currents.append(
            _Current(np.outer(theta, coefficients), 1, theta, self._voltages @ coefficients, self._error)
        )

    def add_derivative(self, k: int, derivative: np.ndarray, error: float) -> None:
        """That of the last solution in ln θ_k."""
        last = self._currents[-1]
        coefficients = np.outer(last.theta, self._extend(derivative))
        coefficients[k, : len(self._solution)] += last.theta[k] * self._solution
        self._currents.append(last._replace(coefficients=coefficients, total=0, error=error))

    def reduce(self, *, gives_bz: bool, about: int = -1) -> tuple[DenseSystem, np.ndarray]:
        """The system, most accurate `about` one solution, and the snapshots' shares in its currents."""
        currents = np.zeros((*self._terms.shape[:2], len(self._currents)))
        for number, (coefficients, *_) in enumerate(self._currents):
            currents[:, : coefficients.shape[1], number] = coefficients
        totals, origins, resistances, errors = map(
            np.array, zip(*(c[1:] for c in self._currents), strict=True)
        )
        centre = np.flatnonzero(totals)[about]
        lift = np.eye(len(totals))[centre]
        closed = np.eye(len(totals)) - np.outer(lift, totals)
        weights = 1 / np.sqrt(origins[centre] * resistances[centre])[:, None, None]
        columns = np.vstack(weights * square_roots(self._terms) @ currents) @ closed
        # Snapshots from a far conductivity may be much larger, and must not hide the rest.
        noise = np.maximum(_CLEAR * errors, _RESOLVED)
        scales = 1 / (noise * np.maximum(np.linalg.norm(columns, axis=0), 1))
        _, values, directions = np.linalg.svd(columns * scales, full_matrices=False)
        kept = values > 1
        shares = np.column_stack([lift, closed * scales @ directions[kept].T / values[kept]])
        shares = self._matrices[0].comm.tompi4py().bcast(shares)  # so that all ranks have the same currents
        system = DenseSystem(
            terms=self._terms,
            load=self._voltages,
            currents=currents @ shares,
            leaks=(errors * np.sqrt(resistances))[:, None] * shares,
            origins=origins,
            gives_bz=gives_bz,
        )
        return system, shares

    def _extend(self, vector: np.ndarray) -> np.ndarray:
        coefficients, vectors = self.basis.extend(vector), self.basis.vectors
        if len(vectors) > len(self._voltages):
            self._terms = np.pad(self._terms, [(0, 0), (0, 1), (0, 1)])
            self._terms[:, -1] = self._terms[:, :, -1] = project(self._matrices, vectors, vectors[-1:])[
                ..., 0
            ]
            voltage = total(self._matrices[0].comm.tompi4py(), self._load @ vectors[-1])
            self._voltages = np.append(self._voltages, voltage)
        return coefficients
