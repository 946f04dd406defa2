"""Orthonormal bases, and the projection of PETSc matrices onto them. All is collective.

A vector is an array that begins with this rank's rows of the matrices. Any entries after those, such as
ghosts, are carried along.
"""

from collections.abc import Sequence

import numpy as np

from ..backend.fenicsx import PETSc
from ..backend.linear import multiply
from ..backend.parallel import total


class Basis:
    """The rows of `vectors`, orthonormal in the inner product of the sum of the matrices `product`."""

    def __init__(self, product: Sequence[PETSc.Mat], length: int, tolerance: float = 1e-11) -> None:
        self._product, self._tolerance, self._comm = product, tolerance, product[0].comm.tompi4py()
        self.vectors = self._storage = np.empty((0, length))

    def __len__(self) -> int:
        return len(self.vectors)

    def extend(self, vector: np.ndarray) -> np.ndarray:
        """Add what is new in `vector`, unless that is below the tolerance. Give its coefficients.

        Gram-Schmidt is repeated until a pass no longer cancels digits.
        """
        (products, norm), vector = self._products(vector), vector.copy()
        coefficients, smallest = np.zeros(len(self)), self._tolerance * norm
        while norm > smallest:
            # Unlike BLAS, this rounds all entries alike, so the nodes of a shunt keep one voltage.
            for product, row in zip(products, self.vectors, strict=True):
                vector -= product * row
            coefficients, previous = coefficients + products, norm
            products, norm = self._products(vector)
            if norm > max(0.9 * previous, smallest):
                self._append(vector / norm)
                return np.append(coefficients, norm)
        return coefficients

    def _append(self, vector: np.ndarray) -> None:
        size = len(self)
        if size == len(self._storage):
            self._storage = np.empty((2 * size + 16, len(vector)))  # Rows take no memory until written.
            self._storage[:size] = self.vectors
        self._storage[size] = vector
        self.vectors = self._storage[: size + 1]

    def _products(self, vector: np.ndarray) -> tuple[np.ndarray, float]:
        x, y = self._product[0].createVecs()
        x.array[:] = vector[: x.getLocalSize()]
        for matrix in self._product:
            matrix.multAdd(x, y, y)
        image = y.array_r.copy()
        x.destroy(), y.destroy()
        owned = len(image)
        products = total(self._comm, np.append(self.vectors[:, :owned] @ image, vector[:owned] @ image))
        return products[:-1], float(np.sqrt(max(products[-1], 0)))


def project(matrices: Sequence[PETSc.Mat], left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left · matrix · rightᵀ for each of the matrices, where `left` and `right` hold vectors as rows."""
    owned, shape = matrices[0].getLocalSize()[0], (len(matrices), len(right))
    images = np.empty((*shape, owned))
    for k, i in np.ndindex(shape):
        images[k, i] = multiply(matrices[k], right[i])
    products = images.reshape(np.prod(shape), owned) @ left[:, :owned].T
    return total(matrices[0].comm.tompi4py(), products.reshape(*shape, len(left)).mT)
