"""Bz as the field of the electrode model's current, on any elements and by any field law."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..anatomy.tensors import along_axes, laminated
from ..backend.linear import Options, multiply
from ..backend.space import VoxelSpace
from ..problem.circuit import Circuit
from ..problem.meshed_body import Body
from .conduction.cell_centred import CellCentred
from .conduction.potentials import Conduction
from .conduction.stiffness import Stiffness
from .interfaces import FieldLaw

_ACROSS_B0 = 2  # Currents along z give no Bz.


class CurrentModel(Conduction):
    """A `BzModel`. Its derivatives need a `Stiffness`.

    Args:
        stiffness: the body's term of the form.
        circuits: those of the injections, on its nodes.
        law: from currents to Bz.
        laminate: gives the stiffness with further tensors on σ, for `set_laminates`.
    """

    def __init__(
        self,
        stiffness: Stiffness | CellCentred,
        circuits: Sequence[Circuit],
        law: FieldLaw,
        petsc_options: Options | None = None,
        laminate: Callable[[np.ndarray], Stiffness] | None = None,
        *,
        repeated: bool = False,
    ) -> None:
        super().__init__(stiffness, circuits, petsc_options, repeated=repeated)
        self.law, self._laminate, self._is_rough = law, laminate, False

    @classmethod
    def of(
        cls, body: Body, law: FieldLaw, petsc_options: Options | None = None, *, repeated: bool = False
    ) -> "CurrentModel":
        """That on a body's own elements."""
        space = body.space

        def laminate(laminates: np.ndarray) -> Stiffness:
            if isinstance(space, VoxelSpace):
                laminates = along_axes(laminates, space.inverse_jacobians[..., 0])
            return Stiffness(space, laminated(body.tensors, laminates))

        return cls(
            Stiffness(space, body.tensors), body.circuits, law, petsc_options, laminate, repeated=repeated
        )

    def set_laminates(self, laminates: np.ndarray) -> None:
        assert self._laminate is not None
        self.stiffness, self._solvers = self._laminate(laminates), []

    def conduct(self, m: np.ndarray) -> None:
        self._linearised: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        super().conduct(m)

    def solve(self, m: np.ndarray) -> np.ndarray:
        self.conduct(m)
        return np.array([self.field(j) for j in range(len(self.models))])

    def field(self, j: int) -> np.ndarray:
        """Bz of the last potential."""
        u = self.potentials[j]
        return self.law(j, self.stiffness.moments(u, _ACROSS_B0), self._inflow(j, u))

    def rough(self) -> "CurrentModel":
        """In a volume, its law is the rough one and its solves stop early. It serves until the next solve."""
        if self._plane:
            return self
        law, other = self._rough_law, copy.copy(self)
        other.law, other._is_rough = law, True
        return other

    @cached_property
    def _rough_law(self) -> FieldLaw:
        return self.law.rough()

    def tangent(self, j: int, direction: np.ndarray) -> np.ndarray:
        return self.tangents(j, direction)[0]

    def tangents(self, j: int, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives of Bz, of the potential and of the terminals' voltages."""
        stiffness, (slopes, moments) = self.stiffness, self._linearisation(j)
        load = stiffness.load(stiffness.flows(stiffness.sigma * direction, slopes))
        change, voltages = self._response(j, -load)
        moments = direction * moments + stiffness.moments(change, _ACROSS_B0)
        inflow = self._inflow(j, change) + load[self.models[j].circuit.touched]
        return self.law(j, moments, inflow), change, voltages

    def adjoint(self, j: int, load: np.ndarray) -> np.ndarray:
        stiffness, (slopes, moments) = self.stiffness, self._linearisation(j)
        weights, dual = self._dual(j, load)
        through_potential = stiffness.sigma * stiffness.cell_products(slopes, stiffness.differences(dual))
        return through_potential + np.einsum("dc,dc->c", weights[:_ACROSS_B0], moments)

    def impressed(self, j: int, moments: np.ndarray) -> np.ndarray:
        """Bz of a current with these moments (dim, cells), with that of the current which it drives."""
        nodes, model = self.stiffness.nodes, self.models[j]
        load = np.pad(nodes.divergence(moments / nodes.volumes), (0, nodes.size - nodes.owned))
        change = self._response(j, load)[0]
        moments = moments[:_ACROSS_B0] + self.stiffness.moments(change, _ACROSS_B0)
        return self.law(j, moments, self._inflow(j, change) - load[model.circuit.touched])

    def impressed_transposed(self, j: int, load: np.ndarray) -> np.ndarray:
        weights, dual = self._dual(j, load)
        return weights - self.stiffness.nodes.gradient(dual)

    def motions(self, j: int, shifts: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """As `FieldLaw.motions`, for the last potential."""
        return self.law.motions(j, self.moments(j), self._inflow(j, self.potentials[j]), shifts, turns)

    def rewired(self, circuits: Sequence[Circuit], law: FieldLaw) -> "CurrentModel":
        """The same body with other electrodes. The two share their `stiffness`, and so its last σ."""
        return CurrentModel(self.stiffness, circuits, law, self._options, repeated=self._repeated)

    def slopes(self) -> np.ndarray:
        moments = (self.stiffness.moments(u, _ACROSS_B0) for u in self.potentials)
        return self.law.mu0 * np.array([np.hypot(*map(self.law.at_samples, pair)) for pair in moments])

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self.law.spread(values)

    def _dual(self, j: int, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field law's weights on the cells' moments for a load on Bz, and the adjoint potential."""
        stiffness, (weights, inflow) = self.stiffness, self.law.transposed(j, load)
        dual = np.zeros(stiffness.nodes.size)
        dual[self.models[j].circuit.touched] = inflow
        flows = (
            stiffness.flows(stiffness.sigma * weights[d], stiffness.coordinates[d]) for d in range(_ACROSS_B0)
        )
        dual -= self._response(j, stiffness.local @ dual - stiffness.load(np.add(*flows)))[0]
        return weights, dual

    def _response(self, j: int, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.models[j].response(load, self.derivative_accuracy, rough=self._is_rough)

    def _linearisation(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """The potential's differences along the links, and its current's moments."""
        if j not in self._linearised:
            u = self.potentials[j]
            self._linearised[j] = self.stiffness.differences(u), self.stiffness.moments(u, _ACROSS_B0)
        return self._linearised[j]

    def _inflow(self, j: int, potential: np.ndarray) -> np.ndarray:
        """What enters at each node of the electrodes, on the rank that owns it: the form's residual there."""
        residual, nodes = multiply(self._matrix, potential), self.stiffness.nodes
        return np.append(residual, np.zeros(nodes.size - nodes.owned))[self.models[j].circuit.touched]
