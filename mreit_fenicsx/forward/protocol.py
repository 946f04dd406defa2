"""What the Harmonic Bz iteration asks of a forward model."""

from collections.abc import Sequence
from typing import Protocol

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
