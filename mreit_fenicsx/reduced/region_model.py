"""A region model, as users solve and save it. It needs NumPy alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from ..summary import Summarised
from .dense_system import DenseSystem
from .earlier_formats import CurrentSystem, PotentialSystem

type System = DenseSystem | PotentialSystem | CurrentSystem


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
    """The electrode model for σ = Σ_q σ_q χ_q, reduced for the box `bounds` (Q, 2) of the regions `labels`.

    `currents` is NaN for a drive at unit voltage. `bases` holds each drive's basis at the mesh's
    nodes, `points`. `training_bound` is the largest relative error bound that the greedy left.

    A model of a scan reduces the currents instead. Its `points` are the voxels with data, and its
    `bases` hold Bz there.
    """

    labels: tuple[int, ...]
    bounds: np.ndarray
    currents: np.ndarray
    systems: tuple[System, ...]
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
        found = [system.solve(sigma, i) for system, i in zip(self.systems, self.currents, strict=True)]
        coefficients, conductances, bounds = zip(*found, strict=True)
        voltages = np.where(np.isnan(self.currents), 1.0, self.currents / np.array(conductances))
        return RegionSolution(coefficients, voltages, np.array(conductances), np.array(bounds), in_box)

    @property
    def gives_bz(self) -> bool:
        return bool(self.systems[0].gives_bz)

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
        sizes = ", ".join(str(len(basis)) for basis in self.bases)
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
