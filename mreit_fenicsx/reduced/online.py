"""The online stage of a region model. It needs NumPy alone, and touches nothing of mesh size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from ..summary import Summarised
from .dissipation import CurrentSystem
from .galerkin import combined, solve_lifted


@dataclass(frozen=True, eq=False)
class AffineSystem:
    """One drive's reduced problem for the operator Σ_q θ_q B^q.

    `terms` (Q, N + 1, N + 1) holds each B^q on the lift and the basis. `residuals` (M, (N + 1) Q) holds
    the Riesz representatives of B^q ψ_i in an orthonormal basis of their own, so the residual's norm is
    that of a vector, not the root of a cancelling sum. `slack` (N + 1, Q) bounds the error of each.
    """

    terms: np.ndarray
    residuals: np.ndarray
    slack: np.ndarray

    @property
    def size(self) -> int:
        return self.terms.shape[1] - 1

    def conductance(self, energy: float, current: float) -> float:
        """The solution is for one volt."""
        return energy

    def solve(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """The coefficients, the lift's first, and the energy."""
        return solve_lifted(self.matrix(theta))

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        return combined(theta, self.terms)

    def error_bound(self, theta: np.ndarray, coefficients: np.ndarray) -> float:
        """A rigorous bound on |u_h − u_N|₁ / |u_N|₁, where u_h is the finite element solution."""
        residual = self.residuals @ (coefficients[:, None] * theta).ravel()
        dual_norm = np.sqrt(residual @ residual) + np.abs(coefficients) @ self.slack @ theta
        # The basis is orthonormal, so only the lift's products are needed for |u_N|₁.
        lift = self.terms[:, 0].sum(axis=0)
        norm = np.sqrt(2 * lift @ coefficients - lift[0] + coefficients[1:] @ coefficients[1:])
        return float(dual_norm / theta.min() / norm)


@dataclass(frozen=True, eq=False)
class RegionSolution:
    """For each drive: the coefficients of the unit-voltage potential, the voltage, the conductance, and the
    bound on the potential's relative error in the H¹ seminorm. For a model of a scan, the coefficients and
    the bound are the current's, and the norm is that of the power.

    `in_box` is False outside the box that the model was built for. The bounds still hold there.
    """

    coefficients: tuple[np.ndarray, ...]
    voltages: np.ndarray
    conductances: np.ndarray
    error_bounds: np.ndarray
    in_box: bool


@dataclass(frozen=True, eq=False, repr=False)
class RegionModel(Summarised):
    """The shunt model for σ = Σ_q σ_q χ_q, reduced once for the box `bounds` (Q, 2) of the regions `labels`.

    `currents` is NaN for a drive at unit voltage. `bases` holds each drive's lift and basis at the
    mesh's nodes, `points`. `training_bound` is the largest relative error bound that the greedy left.

    A model of a scan reduces the currents instead. Its `points` are the voxels with data, and its
    `bases` hold Bz there.
    """

    labels: tuple[int, ...]
    bounds: np.ndarray
    currents: np.ndarray
    systems: tuple[AffineSystem | CurrentSystem, ...]
    points: np.ndarray
    bases: tuple[np.ndarray, ...]
    training_bound: float

    def solve(self, conductivities: Sequence[float] | np.ndarray | Mapping[int, float]) -> RegionSolution:
        """Solve for conductivities in the order of `labels`, or by label. It warns outside the box."""
        sigma = self._vector(conductivities)
        in_box = bool(
            ((self.bounds[:, 0] <= sigma * (1 + 1e-12)) & (sigma * (1 - 1e-12) <= self.bounds[:, 1])).all()
        )
        if not in_box:
            warn(
                "The conductivities lie outside the box that the reduced model was built for; "
                "check its error bound."
            )
        coefficients, energies = zip(*(system.solve(sigma) for system in self.systems), strict=True)
        bounds = [system.error_bound(sigma, c) for system, c in zip(self.systems, coefficients, strict=True)]
        conductances = np.array(
            [s.conductance(e, i) for s, e, i in zip(self.systems, energies, self.currents, strict=True)]
        )
        voltages = np.where(np.isnan(self.currents), 1.0, self.currents / conductances)
        return RegionSolution(coefficients, voltages, conductances, np.array(bounds), in_box)

    @property
    def gives_bz(self) -> bool:
        return isinstance(self.systems[0], CurrentSystem)

    def potentials(self, solution: RegionSolution) -> np.ndarray:
        """The potentials (drives, nodes) at `points`. Unlike `solve`, this is of mesh size."""
        if self.gives_bz:
            raise InputError(
                "This model of a scan gives Bz and no potentials. For those, use build_region_model."
            )
        return solution.voltages[:, None] * self._expand(solution)

    def bz(self, solution: RegionSolution) -> np.ndarray:
        """Bz (injections, voxels) at `points`, in tesla: that of the body, its pads and its leads."""
        if not self.gives_bz:
            raise InputError("This model of a mesh gives potentials and no Bz. For that, use build_bz_model.")
        return self._expand(solution)

    def _expand(self, solution: RegionSolution) -> np.ndarray:
        return np.array([c @ basis for c, basis in zip(solution.coefficients, self.bases, strict=True)])

    def save(self, path: str | Path) -> None:
        """Write a versioned .npz archive without pickles. Under MPI, call it on one rank."""
        from ..writing.model_archive import write_model

        write_model(self, Path(path))

    def summary(self) -> list[tuple[str, str]]:
        box = [
            (f"region {label}", f"{low:g} to {high:g}")
            for label, (low, high) in zip(self.labels, self.bounds, strict=True)
        ]
        sizes = ", ".join(str(len(basis) - 1) for basis in self.bases)
        return [
            *box,
            ("basis sizes", f"{sizes}, for {len(self.points)} {'voxels' if self.gives_bz else 'nodes'}"),
            ("error bound", f"{self.training_bound:.1e}"),
        ]

    def _vector(self, conductivities: Sequence[float] | np.ndarray | Mapping[int, float]) -> np.ndarray:
        if isinstance(conductivities, Mapping):
            same = set(conductivities) == set(self.labels)
            conductivities = [conductivities[label] for label in self.labels] if same else []
        sigma = np.asarray(conductivities, dtype=float)
        if sigma.shape != (len(self.labels),):
            raise InputError(f"Give one conductivity for each of the regions {list(self.labels)}.")
        if not 0 < sigma.min() <= sigma.max() < np.inf:
            raise InputError(f"The conductivities must be positive and finite, but are {sigma.tolist()}.")
        return sigma
