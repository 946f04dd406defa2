"""A phantom of smooth layers, whose grid only shows it: the current is solved on its surfaces."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np
from scipy.special import roots_legendre

from ..scan.grid import Grid
from .averaging import RefinedVoxels
from .fine_phantom import MAX_CELLS, FinePhantom
from .layered.body import LayeredBody
from .layered.solver import LayeredSolver
from .montage import WiredMontage
from .phantoms import Phantom
from .wires import circuit_bz, hanging_lead

_MOST_POINTS = 6  # along a voxel's edge


@dataclass(frozen=True, eq=False)
class LayeredPhantom(FinePhantom):
    """Its cells are the voxels, and hold the tissue at their centres."""

    solver: LayeredSolver = field(kw_only=True)

    @classmethod
    def shown_on(cls, phantom: Phantom, image: Grid, refinement: int | None) -> "LayeredPhantom":
        """`refinement` is a factor on the degree of the solver's harmonics."""
        assert isinstance(phantom.conductivity, LayeredBody)
        shown = FinePhantom.sampled(phantom, image, 1, MAX_CELLS)
        return cls(**vars(shown), solver=LayeredSolver(phantom.conductivity, refinement or 1))

    def sigma_at(self, points: np.ndarray) -> np.ndarray:
        return self.solver.body(*np.moveaxis(points, -1, 0))

    def in_circuit(
        self, montage: WiredMontage, voxels: RefinedVoxels, measured: np.ndarray
    ) -> tuple[np.ndarray, float, tuple[np.ndarray, ...]]:
        current = self.solver.flow(montage)
        leads = tuple(hanging_lead(contact, self.inside, self.fine) for contact in current.contacts)
        wires = partial(circuit_bz, leads, current.contacts, radius=current.spacing / 8)
        # The body's field has a kink on every surface, and that of the wires is smooth.
        counts = np.ceil(voxels.box / current.spacing).clip(2, _MOST_POINTS - 1).astype(int) + 1
        bz = np.zeros(measured.shape)
        bz[measured] = _means(current.bz, voxels, measured, counts) + _means(
            wires, voxels, measured, np.full(3, 2)
        )
        return bz, current.voltage, leads


def _means(
    function: Callable[[np.ndarray], np.ndarray],
    voxels: RefinedVoxels,
    chosen: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """The means of a `function` of points over the `chosen` voxels, by `counts` of Gauss's points."""
    nodes, weights = zip(*map(roots_legendre, counts), strict=True)
    offsets = np.array(list(product(*nodes))) * voxels.box / 2 @ voxels.grid.axes.T
    points = voxels.grid.centres()[chosen][:, None] + offsets
    return (
        function(points.reshape(-1, 3)).reshape(points.shape[:2])
        @ np.prod(list(product(*weights)), axis=1)
        / 8
    )
