"""The functions in which `fit` seeks ln σ: linear on simplices, whether of a mesh or among voxels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..backend.space import Space
from ..backend.unknowns import Unknowns
from .voxels import Voxels

type Region = Callable[[np.ndarray], np.ndarray]  # flags the points (..., 3) that lie in it


@dataclass(frozen=True, eq=False, kw_only=True)
class ImageSpace:
    """A function is an array on the `nodes`, at `points`. `to_cells` gives its mean over the body's cells.

    `simplices` (n, dim + 1) lists this rank's, with their `volumes` and their shape functions' `gradients`
    (dim, dim + 1, n). Methods that give values on the nodes are collective.
    """

    nodes: Unknowns
    points: np.ndarray
    simplices: np.ndarray
    gradients: np.ndarray
    volumes: np.ndarray
    to_cells: sparse.csr_array

    @classmethod
    def on_mesh(cls, space: Space) -> "ImageSpace":
        return cls(
            nodes=space,
            points=space.points,
            simplices=space.cell_nodes,
            gradients=space.shape_gradients,
            volumes=space.volumes,
            to_cells=space.mean,
        )

    @classmethod
    def on_voxels(cls, voxels: Voxels, order: np.ndarray) -> "ImageSpace":
        """One value for each. It spans a simplex with its lower neighbours, and one with its upper.

        `order` lists this rank's share of the voxels as the body's cells do. Those left out get 0.
        """
        cells, grid = voxels.cells, voxels.grid
        own, neighbours = np.tile(np.arange(cells.owned, dtype=np.int32), 2), voxels.neighbours.reshape(3, -1)
        slopes = (neighbours >= 0) * np.repeat([-1, 1], cells.owned) / grid.spacing[:, None]
        gradients = grid.axes[:, :, None] * slopes
        entries = np.flatnonzero(voxels.kept).astype(np.int32), own[: cells.owned]
        return cls(
            nodes=cells,
            points=voxels.centres(),
            simplices=np.column_stack([own, *np.where(neighbours >= 0, neighbours, own)]),
            gradients=np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1),
            volumes=np.full(len(own), grid.spacing.prod() / 2),
            to_cells=sparse.csr_array((np.ones(cells.owned), entries), shape=(len(order), cells.size))[order],
        )

    @property
    def dim(self) -> int:
        return len(self.gradients)

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """With shape (dim, simplices)."""
        return (self._gradient @ values).reshape(self.dim, -1)

    def divergence(self, field: np.ndarray) -> np.ndarray:
        """∫ field·∇v for the shape function v of each owned node."""
        return self.nodes.accumulate((field * self.volumes).ravel() @ self._gradient)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """That of nodal values over each simplex."""
        return self._mean @ values

    def to_nodes(self, values: np.ndarray) -> np.ndarray:
        """The average about each owned node of a value for each simplex."""
        return self.nodes.accumulate((self.volumes * values) @ self._mean) / self.masses

    def blurred(self, values: np.ndarray, passes: int) -> np.ndarray:
        """Values for each simplex, averaged with their neighbours'."""
        for _ in range(passes):
            values = self.mean(self.nodes.with_ghosts(self.to_nodes(values)))
        return values

    @cached_property
    def masses(self) -> np.ndarray:
        """The integral of each owned node's shape function."""
        return self.nodes.accumulate(self.volumes @ self._mean)

    @cached_property
    def _mean(self) -> sparse.csr_array:
        return self._operator(np.full(self.simplices.shape, 1 / (self.dim + 1)))

    @cached_property
    def _gradient(self) -> sparse.csr_array:
        operator = sparse.vstack([self._operator(slopes.T) for slopes in self.gradients], format="csr")
        operator.eliminate_zeros()
        return operator

    def _operator(self, weights: np.ndarray) -> sparse.csr_array:
        starts = np.arange(0, weights.size + 1, self.dim + 1, dtype=np.int32)
        entries = weights.flatten(), self.simplices.flatten(), starts
        return sparse.csr_array(entries, shape=(len(weights), self.nodes.size))
