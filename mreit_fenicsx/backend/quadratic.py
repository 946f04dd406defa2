"""Piecewise quadratic functions as plain arrays."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .fenicsx import basix
from .linear import from_entries, without_pattern
from .space import Space


class QuadraticSpace(Space):
    """The P2 space on the mesh of a `linear` one, from which `from_linear` interpolates. Collective."""

    def __init__(self, linear: Space) -> None:
        super().__init__(linear.mesh, degree=2)
        self._linear, topology = linear, basix.topology(linear.mesh.basix_cell())
        # Each node lies half way between two linear ones, which at a corner are the same.
        self._between = np.empty((self.size, 2), dtype=np.int32)
        for nodes, ends in zip(self.cell_nodes.T, topology[0] + topology[1], strict=True):
            self._between[nodes] = linear.cell_nodes[:, ends]
        places = np.arange(self.owned).repeat(2), self._between[: self.owned].ravel()
        entries = sparse.coo_array((np.full(2 * self.owned, 0.5), places), shape=(self.owned, linear.size))
        self.from_linear = without_pattern(
            from_entries(
                self.comm, entries, self.global_nodes, linear.global_nodes, (self.owned, linear.owned)
            )
        )

    @cached_property
    def points(self) -> np.ndarray:
        first, second = self._between.T
        return (self._linear.points[first] + self._linear.points[second]) / 2

    @cached_property
    def volumes(self) -> np.ndarray:
        return self._linear.volumes
