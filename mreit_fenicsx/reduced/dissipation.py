"""A reduced model of the current, and so of Bz. It needs NumPy alone, and touches nothing of mesh size.

Of all currents with the given total, the true one dissipates least (Thomson's principle). The power is
affine in the regions' resistivities and Bz is linear in the current, so both are online.
"""

from dataclasses import dataclass

import numpy as np

from .galerkin import combined, solve_lifted

_ROUND_OFF = 1e-5  # on the bound: the root of a difference of powers, of snapshots that iterations made


@dataclass(frozen=True, eq=False)
class CurrentSystem:
    """One injection's currents, a lift and N that add nothing to its total, and M curl-free electric fields.

    The body's elements fall into K classes, whose resistivities `mixing` (K, Q) takes from the regions'.
    `currents` (K, N + 1, N + 1) and `fields` (K, M, M) hold the products of those over each class, and
    `work` (M, N + 1) that of fields and currents over the body.
    """

    mixing: np.ndarray
    currents: np.ndarray
    fields: np.ndarray
    work: np.ndarray

    @property
    def size(self) -> int:
        return self.currents.shape[1] - 1

    def conductance(self, power: float, current: float) -> float:
        return current**2 / power

    def solve(self, sigma: np.ndarray) -> tuple[np.ndarray, float]:
        """The currents' coefficients, the lift's 1 first, and the power."""
        return solve_lifted(combined(self.mixing @ (1 / sigma), self.currents))

    def error_bound(self, sigma: np.ndarray, coefficients: np.ndarray) -> float:
        """A rigorous bound on the current's relative error in the energy norm, against the discrete solution.

        By Prager and Synge's identity, no curl-free field is nearer to obeying Ohm's law than that error.
        """
        resistivities, work = self.mixing @ (1 / sigma), self.work @ coefficients
        power = coefficients @ combined(resistivities, self.currents) @ coefficients
        explained = work @ np.linalg.solve(combined(1 / resistivities, self.fields), work)
        return float(np.sqrt(max(1 - explained / power, 0)) + _ROUND_OFF)
