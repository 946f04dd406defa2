"""The dense systems in saved models of formats 1 and 2. They are solved as their releases solved them."""

from dataclasses import dataclass

import numpy as np

from .dense_system import Online, combined

_ROUND_OFF = (
    1e-5  # on format 2's bound: the root of a difference of powers, of snapshots that iterations made
)


@dataclass(frozen=True, eq=False)
class PotentialSystem:
    """Format 1: a lift and N potentials, with a bound from the residual.

    `terms` (Q, N + 1, N + 1) holds each region's matrix. `residuals` (M, (N + 1) Q) holds the Riesz
    representatives of its columns in an orthonormal basis, and `slack` (N + 1, Q) bounds their errors.
    """

    terms: np.ndarray
    residuals: np.ndarray
    slack: np.ndarray
    gives_bz = False

    def shapes(self, regions: int, size: int) -> dict[str, tuple[int, ...]]:
        residuals = len(self.residuals), size * regions
        return {"terms": (regions, size, size), "residuals": residuals, "slack": (size, regions)}

    def solve(self, sigma: np.ndarray, current: float) -> Online:
        coefficients, conductance = _solve_lifted(combined(sigma, self.terms))
        residual = self.residuals @ (coefficients[:, None] * sigma).ravel()
        dual_norm = np.linalg.norm(residual) + np.abs(coefficients) @ self.slack @ sigma
        norm = np.sqrt(coefficients @ self.terms.sum(axis=0) @ coefficients)
        return Online(coefficients, conductance, float(dual_norm / sigma.min() / norm))


@dataclass(frozen=True, eq=False)
class CurrentSystem:
    """Format 2: a lift and N currents that add nothing to its total, and M curl-free electric fields.

    The body falls into K classes, whose resistivities `mixing` (K, Q) takes from the regions'.
    `currents` (K, N + 1, N + 1) and `fields` (K, M, M) hold the products of those over each class, and
    `work` (M, N + 1) that of fields and currents over the body.
    """

    mixing: np.ndarray
    currents: np.ndarray
    fields: np.ndarray
    work: np.ndarray
    gives_bz = True

    def shapes(self, regions: int, size: int) -> dict[str, tuple[int, ...]]:
        k, m = len(self.mixing), len(self.work)
        return {"mixing": (k, regions), "currents": (k, size, size), "fields": (k, m, m), "work": (m, size)}

    def solve(self, sigma: np.ndarray, current: float) -> Online:
        resistivities = self.mixing @ (1 / sigma)
        coefficients, power = _solve_lifted(combined(resistivities, self.currents))
        work = self.work @ coefficients
        explained = work @ np.linalg.solve(combined(1 / resistivities, self.fields), work)
        return Online(
            coefficients, current**2 / power, float(np.sqrt(max(1 - explained / power, 0)) + _ROUND_OFF)
        )


def _solve_lifted(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients that begin with 1 and give the least energy, and that energy."""
    coefficients = np.append(1.0, np.linalg.solve(matrix[1:, 1:], -matrix[1:, 0]))
    return coefficients, float(matrix[0] @ coefficients)
