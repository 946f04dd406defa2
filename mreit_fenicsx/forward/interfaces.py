"""What the methods ask of a model: Harmonic Bz the potentials, and the fits Bz itself."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..backend.fenicsx import fem


class ForwardModel(Protocol):
    """Anything that gives the potentials for a conductivity, exactly or approximately.

    If it has the attributes `full_solves` (a running count) and `error_bound` (of its last
    solutions, relative, in the H¹ seminorm), they are copied into the history.
    """

    def solve(self, sigma: fem.Function) -> Sequence[fem.Function]:
        """One potential in `body.V` for each drive, scaled to its current, with ghost values up to date.

        It is called on every rank, once per iteration. `sigma` is in `body.V` and must not be changed.
        """
        ...


@dataclass(frozen=True, eq=False)
class Elements:
    """The parts of a body that each carry one current density, J, and so the power `volumes` · J² / σ.

    Each lies half in one and half in the other of its two `cells` (2, elements), which may be the same.
    Its resistivity is the sum of theirs, each times its entry of `shares`.
    """

    volumes: np.ndarray
    cells: np.ndarray
    shares: np.ndarray = field(default_factory=lambda: np.full(2, 0.5))

    @classmethod
    def of_components(cls, volumes: np.ndarray, dim: int) -> "Elements":
        """One for each component of each cell."""
        return cls(np.tile(volumes, dim), np.tile(np.arange(len(volumes), dtype=np.int32), (2, dim)))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over each element of a cell array."""
        return self.shares[0] * values[self.cells[0]] + self.shares[1] * values[self.cells[1]]

    def mean_transposed(self, loads: np.ndarray, count: int) -> np.ndarray:
        return np.add(
            *(np.bincount(c, s * loads, count) for c, s in zip(self.cells, self.shares, strict=True))
        )


class BzModel(Protocol):
    """From m = ln σ in the body's cells to the Bz of its current, at this rank's samples.

    A body with tensors D conducts as σ D. A common factor on σ changes no current.
    Injections are numbered by j, derivatives are at the m last
    solved for, and all methods are collective.
    """

    full_solves: int

    @property
    def elements(self) -> Elements: ...

    def set_accuracy(self, solutions: float, derivatives: float) -> None:
        """The relative errors that iterative solves may leave."""

    def set_laminates(self, laminates: np.ndarray) -> None:
        """From the next solve on, these tensors (dim, dim, cells) are a further factor on σ."""

    def solve(self, m: np.ndarray) -> np.ndarray:
        """Bz, with shape (injections, samples)."""

    def current(self, j: int) -> np.ndarray:
        """That in each of the `elements`: a component of J, or with tensors of D^(−1/2) J."""

    def power(self, j: int) -> float:
        """∫ J² / σ, which is the voltage times the current."""

    def tangent(self, j: int, direction: np.ndarray) -> np.ndarray:
        """The derivative of Bz in a direction of m."""

    def tangents(self, j: int, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of Bz and of `current`."""

    def adjoint(self, j: int, load: np.ndarray) -> np.ndarray:
        """The transpose of the derivative of Bz: this rank's contribution to each cell."""

    def moments(self, j: int) -> np.ndarray:
        """This rank's part of ∫ J over each cell, (dim, cells) in world axes."""

    def slopes(self) -> np.ndarray:
        """|∇Bz| of each injection at the samples."""

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Amounts at the samples, shared out among the cells there: this rank's contribution to each."""


class FieldLaw(Protocol):
    """From injection j's current to its Bz at this rank's samples. It is linear, and collective."""

    def __call__(self, j: int, moments: np.ndarray, inflow: np.ndarray) -> np.ndarray:
        """`moments` are ∫ J over the cells, and `inflow` is the current into each node of the electrodes."""

    def transposed(self, j: int, load: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]: ...

    def at_samples(self, integrals: np.ndarray) -> np.ndarray:
        """The local mean of a quantity, from its integrals over the cells."""

    def spread(self, values: np.ndarray) -> np.ndarray:
        """As `BzModel.spread`."""
