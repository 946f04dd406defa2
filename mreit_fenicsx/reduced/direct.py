"""A region model as the forward model of Harmonic Bz."""

from typing import cast

import numpy as np
from scipy.spatial import KDTree

from ..backend.fenicsx import dolfinx, fem
from ..backend.parallel import anywhere, total
from ..backend.space import times
from ..errors import InputError
from ..problem.cell_tags import region_numbers
from ..problem.meshed_body import Body, cell_conductivity
from .online import AffineSystem, RegionModel


class RegionForward:
    """Gives the reduced potentials for the mean of σ over each region. All methods are collective.

    The body and the tags must be those the model was built for, on any number of ranks; the currents
    may differ. `error_bound` is against the full solution for those means, at unit voltage.
    """

    def __init__(self, model: RegionModel, body: Body, regions: dolfinx.mesh.MeshTags) -> None:
        self._model, self._body, space = model, body, body.space
        if model.gives_bz:
            raise InputError("This model of a scan gives no potentials. Make one with build_region_model.")
        self.error_bound = np.inf
        self._regions = region_numbers(space, regions, model.labels)
        self._volumes = self._sums(1.0)
        if model.points.shape != (space.index_map.size_global, space.dim) or len(model.bases) != len(
            body.drives
        ):
            raise _mismatch("mesh or number of injections")
        distances, nodes = KDTree(model.points).query(space.points[:, : space.dim])
        if anywhere(space.comm, distances > 1e-9 * np.ptp(model.points)):
            raise _mismatch("mesh")
        self._bases = [basis[:, nodes] for basis in model.bases]
        for basis, system, ends in zip(self._bases, model.systems, body.terminals, strict=True):
            if anywhere(space.comm, (basis[0] != ends.lift) | (ends.fixed != ~basis[1:].any(axis=0))):
                raise _mismatch("electrodes")
            slopes = space.gradient(basis[1:].sum(axis=0))
            energies = self._sums(np.sum(slopes * times(body.tensors, slopes), axis=0))
            if not np.allclose(
                energies, cast(AffineSystem, system).terms[:, 1:, 1:].sum(axis=(1, 2)), rtol=0, atol=1e-8
            ):
                raise _mismatch("regions or their tensors")

    def solve(self, sigma: fem.Function) -> list[fem.Function]:
        space = self._body.space
        solution = self._model.solve(self._sums(cell_conductivity(space, sigma)) / self._volumes)
        self.error_bound = float(solution.error_bounds.max())
        parts = zip(
            self._body.terminals, solution.conductances, solution.coefficients, self._bases, strict=True
        )
        return [
            space.function(ends.voltage(conductance) * c @ basis) for ends, conductance, c, basis in parts
        ]

    def _sums(self, cell_values: np.ndarray | float) -> np.ndarray:
        space = self._body.space
        return total(
            space.comm, np.bincount(self._regions, space.volumes * cell_values, len(self._model.labels))
        )


def _mismatch(what: str) -> InputError:
    return InputError(
        f"The reduced model does not fit this body: it differs in the {what}. Build it again for this one."
    )
