"""A region model as the forward model of Harmonic Bz."""

import numpy as np
from scipy.spatial import KDTree

from ..backend.fenicsx import dolfinx, fem
from ..backend.parallel import anywhere, total
from ..backend.same_input import require_same
from ..errors import InputError
from ..forward.conduction.potentials import Conduction
from ..forward.conduction.stiffness import Stiffness
from ..problem.cell_tags import region_numbers
from ..problem.meshed_body import Body, cell_conductivity
from .region_model import RegionModel

_SOLVED = 1e-6  # relative: more than a full solve leaves


class RegionForward:
    """A region model as the `forward` model of `harmonic_bz`. All methods are collective.

    Args:
        model: from `build_region_model`, on any number of ranks.
        body: the body that it was built for. The currents may differ.
        regions: the cell tags that it was built for.

    Attributes:
        error_bound: a bound on the relative error of the last potentials in the H¹ seminorm, against the
            full solution for the same means of σ.
    """

    def __init__(self, model: RegionModel, body: Body, regions: dolfinx.mesh.MeshTags) -> None:
        self._model, self._body, space = model, body, body.space
        require_same(space.comm, model=model)
        if model.gives_bz:
            raise InputError("This model of a scan gives no potentials. Make one with build_region_model.")
        self.error_bound = np.inf
        self._regions = region_numbers(space, regions, model.labels)
        self._volumes = self._sums(1.0)
        if model.points.shape != (space.index_map.size_global, space.dim) or len(model.bases) != len(
            body.circuits
        ):
            raise _mismatch("mesh or number of injections")
        distances, nodes = KDTree(model.points).query(space.points[:, : space.dim])
        if anywhere(space.comm, distances > 1e-9 * np.ptp(model.points)):
            raise _mismatch("mesh")
        self._bases = [basis[:, nodes] for basis in model.bases]
        self._check(Stiffness(space, body.tensors))

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        """Solve the reduced model for the mean of σ over each region.

        Args:
            sigma: the conductivity in S/m, as a positive P1 or DG0 function.

        Returns:
            One potential in `body.V` for each drive, in V.
        """
        space = self._body.space
        solution = self._model.solve(self._sums(cell_conductivity(space, sigma)) / self._volumes)
        self.error_bound = float(solution.error_bounds.max())
        parts = zip(
            self._body.circuits, solution.conductances, solution.coefficients, self._bases, strict=True
        )
        return [
            space.function((1 if circuit.current is None else circuit.current / conductance) * c @ basis)
            for circuit, conductance, c, basis in parts
        ]

    def _check(self, stiffness: Stiffness) -> None:
        """Hold the model's terms against the body's, and its answer in the middle of its box."""
        model, comm, count = self._model, self._body.space.comm, len(self._model.labels)

        def energies(u: np.ndarray) -> np.ndarray:
            slopes = stiffness.differences(u)
            return total(comm, np.bincount(self._regions, stiffness.cell_products(slopes, slopes), count))

        for basis, system in zip(self._bases, model.systems, strict=True):
            expected = vars(system)["terms"][:count].sum(axis=(1, 2))
            if not np.allclose(energies(basis.sum(axis=0)), expected, rtol=0, atol=1e-8 * expected.sum()):
                raise _mismatch("regions or their tensors")
        middle, full = np.sqrt(model.bounds.prod(axis=1)), Conduction(stiffness, self._body.circuits)
        full.set_accuracy(_SOLVED**2, _SOLVED**2)
        full.conduct(np.log(middle)[self._regions])
        online = model.solve(middle)
        for j, (own, basis) in enumerate(zip(full.models, self._bases, strict=True)):
            u = online.coefficients[j] @ basis
            error = energies(u - full.potentials[j] / (own.circuit.shares @ own.voltages)).sum()
            if np.sqrt(abs(error) / energies(u).sum()) > online.error_bounds[j] + _SOLVED:
                raise _mismatch("electrodes")

    def _sums(self, cell_values: np.ndarray | float) -> np.ndarray:
        space = self._body.space
        return total(
            space.comm, np.bincount(self._regions, space.volumes * cell_values, len(self._model.labels))
        )


def _mismatch(what: str) -> InputError:
    return InputError(
        f"The reduced model does not fit this body: it differs in the {what}. Build it again for this one."
    )
