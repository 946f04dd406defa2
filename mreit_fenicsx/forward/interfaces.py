"""What the methods ask of a model: Harmonic Bz the potentials, and the fits Bz itself."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..backend.fenicsx import fem


class ForwardModel(Protocol):
    """Anything that gives the potentials for a conductivity, exactly or approximately.

    If it has the attributes `full_solves` (a running count) and `error_bound` (of its last
    solutions, relative, in the H¹ seminorm), they are copied into the history.
    """

    def solve(self, sigma: fem.Function) -> Sequence[fem.Function]:
        """Solve for the potentials. It is called on every rank, once per iteration.

        Args:
            sigma: the conductivity in S/m, as a function in `body.V`. It must not be changed.

        Returns:
            One potential in `body.V` for each drive, in V, scaled to the drive's current and with its
            ghost values up to date.
        """
        ...


class FieldModel(Protocol):
    """From m = ln σ in the body's cells to the Bz of its current, at this rank's samples.

    A body with tensors D conducts as σ D. Injections are numbered by j, and all methods are collective.
    """

    def set_accuracy(self, solutions: float, derivatives: float) -> None:
        """The relative errors that iterative solves may leave."""

    def solve(self, m: np.ndarray) -> np.ndarray:
        """Bz, with shape (injections, samples)."""

    def power(self, j: int) -> float:
        """What the body and the contacts dissipate, which is the voltage times the current."""

    def moments(self, j: int) -> np.ndarray:
        """∫ J over each of this rank's cells, (dim, cells) in world axes."""


class Jacobian(Protocol):
    """The derivative of each injection's Bz in m."""

    def tangent(self, j: int, direction: np.ndarray) -> np.ndarray:
        """The derivative of Bz in a direction of m."""

    def adjoint(self, j: int, load: np.ndarray) -> np.ndarray:
        """The transpose of the derivative of Bz: this rank's contribution to each cell."""


class BzModel(FieldModel, Jacobian, Protocol):
    """A `FieldModel` with derivatives, which are at the m last solved for.

    Without a contact impedance, a common factor on σ changes no current.
    """

    @property
    def full_solves(self) -> int: ...

    def set_laminates(self, laminates: np.ndarray) -> None:
        """From the next solve on, these tensors (dim, dim, cells) are a further factor on σ."""

    def rough(self) -> Jacobian:
        """Derivatives that are good enough for a Hessian, and may be much quicker."""

    def slopes(self) -> np.ndarray:
        """|∇Bz| of each injection at the samples."""

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Amounts at the samples, shared out among the cells there: this rank's contribution to each."""


class FieldLaw(Protocol):
    """From injection j's current to its Bz at this rank's samples. It is linear, and collective."""

    mu0: float

    def __call__(self, j: int, moments: np.ndarray, inflow: np.ndarray) -> np.ndarray:
        """`moments` are ∫ J over the cells, and `inflow` is the current into each node of the electrodes."""

    def transposed(self, j: int, load: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]: ...

    def rough(self) -> "FieldLaw":
        """One that is good enough for a Hessian, and may be much quicker."""

    def motions(
        self, j: int, moments: np.ndarray, inflow: np.ndarray, shifts: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """The change of Bz (motions, samples) as the body moves a little, by x → x + shift + turn · x."""

    def at_samples(self, integrals: np.ndarray) -> np.ndarray:
        """The local mean of a quantity, from its integrals over the cells."""

    def spread(self, values: np.ndarray) -> np.ndarray:
        """As `BzModel.spread`."""
