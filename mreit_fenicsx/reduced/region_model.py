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
    """What `RegionModel.solve` found. Each array has one entry for each injection.

    Attributes:
        coefficients: those of the potential at unit voltage, in the reduced basis. For a model of a scan they
            are the current's.
        voltages: in V.
        conductances: in S, or on a plane in S per metre of thickness.
        error_bounds: rigorous bounds on the relative error against the finite element solution: of the
            potential in the H¹ seminorm, or for a model of a scan, of the current in the energy norm.
        in_box: whether the conductivities are within the model's `bounds`. The error bounds hold either way.
    """

    coefficients: tuple[np.ndarray, ...]
    voltages: np.ndarray
    conductances: np.ndarray
    error_bounds: np.ndarray
    in_box: bool


@dataclass(frozen=True, eq=False, repr=False)
class RegionModel(Summarised):
    """A reduced model of a body whose conductivity is constant in each region. It needs NumPy alone.

    `build_region_model` makes one that gives potentials, and `build_bz_model` one that gives a scan's Bz.

    Attributes:
        labels: the regions, in rising order.
        bounds: the lowest and highest conductivity that it was built for, in S/m, with shape (labels, 2).
        currents: each injection's, as in a `Drive`. It is NaN for one at unit voltage.
        systems: each injection's small dense system.
        points: the mesh's nodes, or for a model of a scan the voxels with data, in m. It has a row for each.
        bases: each injection's basis at those points, with shape (basis size, points).
        training_bound: the largest relative error bound that the offline stage left.
    """

    labels: tuple[int, ...]
    bounds: np.ndarray
    currents: np.ndarray
    systems: tuple[System, ...]
    points: np.ndarray
    bases: tuple[np.ndarray, ...]
    training_bound: float

    def solve(self, conductivities: Sequence[float] | np.ndarray | Mapping[int, float]) -> RegionSolution:
        """Solve the reduced systems. This is the online stage, whose cost does not depend on the mesh.

        Args:
            conductivities: in S/m, in the order of `labels` or by label. Beyond `bounds` there is a warning.

        Returns:
            The voltages and error bounds. Pass it to `potentials` or `bz` for the fields.
        """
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
        """Whether this is a model of a scan, which gives Bz and no potentials."""
        return bool(self.systems[0].gives_bz)

    def potentials(self, solution: RegionSolution) -> np.ndarray:
        """Expand a solution to the potentials on the mesh.

        Args:
            solution: from `solve`.

        Returns:
            The potentials at `points`, in V, with shape (injections, points).
        """
        if self.gives_bz:
            raise InputError(
                "This model of a scan gives Bz and no potentials. For those, use build_region_model."
            )
        return solution.voltages[:, None] * self._expand(solution)

    def bz(self, solution: RegionSolution) -> np.ndarray:
        """Expand a solution to the Bz of the body, its pads and its leads.

        Args:
            solution: from `solve`.

        Returns:
            Bz at `points`, in T, with shape (injections, points).
        """
        if not self.gives_bz:
            raise InputError("This model of a mesh gives potentials and no Bz. For that, use build_bz_model.")
        return self._expand(solution)

    def _expand(self, solution: RegionSolution) -> np.ndarray:
        return np.array([c @ basis for c, basis in zip(solution.coefficients, self.bases, strict=True)])

    def save(self, path: str | Path) -> None:
        """Write the model for `load_region_model`. Under MPI, call it on one rank.

        Args:
            path: the file, a versioned .npz archive without pickles.
        """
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
