"""Orthonormal bases, and the projection of PETSc matrices onto them."""

import numpy as np

from ..backend.fenicsx import PETSc
from ..backend.linear import multiply
from ..backend.parallel import total
from ..backend.space import Space


class Basis:
    """Nodal arrays, the rows of `vectors`, orthonormal in the inner product of the matrix `product`."""

    def __init__(self, space: Space, product: PETSc.Mat, tolerance: float = 1e-11) -> None:
        self.space, self.product, self.tolerance = space, product, tolerance
        self._storage = np.empty((0, space.size))
        self.vectors = self._storage

    def __len__(self) -> int:
        return len(self.vectors)

    def extend(self, vector: np.ndarray) -> bool:
        """Add what is new in `vector`; False if that is below `tolerance` of its norm. Collective.

        Gram-Schmidt is repeated until a pass no longer cancels digits.
        """
        products, norm = self._products(vector)
        smallest = self.tolerance * norm
        while norm > smallest:
            vector = vector - products @ self.vectors
            previous = norm
            products, norm = self._products(vector)
            if norm > max(0.9 * previous, smallest):
                self._append(vector / norm)
                return True
        return False

    def _append(self, vector: np.ndarray) -> None:
        size = len(self)
        if size == len(self._storage):
            self._storage = np.empty((2 * size + 4, self.space.size))
            self._storage[:size] = self.vectors
        self._storage[size] = vector
        self.vectors = self._storage[: size + 1]

    def _products(self, vector: np.ndarray) -> tuple[np.ndarray, float]:
        image, owned = multiply(self.product, vector), self.space.owned
        products = total(self.space.comm, np.append(self.vectors[:, :owned] @ image, vector[:owned] @ image))
        return products[:-1], float(np.sqrt(max(products[-1], 0)))


def project(space: Space, matrix: PETSc.Mat, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The dense matrix left · matrix · rightᵀ, for rows of nodal arrays. Collective."""
    images = np.array([multiply(matrix, vector) for vector in right]).reshape(len(right), space.owned)
    return total(space.comm, left[:, : space.owned] @ images.T)
