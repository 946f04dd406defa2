"""The offline stage of a reduced model of Bz: currents from any `BzModel`. All is collective."""

import itertools
from collections.abc import Iterable

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import total
from ..forward.interfaces import BzModel
from .dissipation import CurrentSystem

# Of a squared norm. What is new in a snapshot must stand clear of the solver's error, which leaks current.
_DEPENDENT = 1e-9


class CurrentSnapshots:
    """The solutions and derivatives so far. `regions` numbers the model's cells from 0 to count − 1."""

    def __init__(self, model: BzModel, regions: np.ndarray, count: int, comm: MPI.Comm) -> None:
        self._model, self._regions, self._comm = model, regions, comm
        first, second = np.sort(regions.astype(np.int16)[model.elements.cells], axis=0)
        pairs = first * np.int16(count) + second
        sizes = np.bincount(pairs, minlength=count**2)
        classes = np.flatnonzero(total(comm, sizes))
        self._mixing = np.eye(count)[np.array(np.divmod(classes, count))].mean(axis=0)
        self._order = np.argsort(pairs, kind="stable").astype(np.int32)
        self._parts = [slice(*ends) for ends in itertools.pairwise(np.append(0, np.cumsum(sizes[classes])))]
        self._roots = np.sqrt(model.elements.volumes * model.elements.shares.sum(axis=0))[self._order]
        self._spans: list[_Span] = []

    def enrich(self, sigma: np.ndarray, derivatives: Iterable[int] = ()) -> None:
        """Add the solution for the regions' σ, and its derivatives in the ln σ of some regions."""
        model, resistivities = self._model, 1 / sigma
        fields = model.solve(np.log(sigma)[self._regions])
        self._spans = self._spans or [_Span(self._parts, self._comm) for _ in fields]
        self._reference = rho = self._mixing @ resistivities
        for j, (span, bz) in enumerate(zip(self._spans, fields, strict=True)):
            solution = span.add(self._roots * model.current(j)[self._order], bz, whole=True)
            span.add_field({solution: rho})
            for q in derivatives:
                bz, current = model.tangents(j, 1.0 * (self._regions == q))
                change = span.add(self._roots * current[self._order], bz, whole=False)
                span.add_field({change: rho, solution: -self._mixing[:, q] * resistivities[q]})

    def systems(self) -> list[CurrentSystem]:
        """One for each injection."""
        return [span.system(self._mixing, self._reference) for span in self._spans]

    def bases(self) -> list[np.ndarray]:
        """The Bz of their currents at this rank's samples, as rows."""
        return [span.basis(self._reference) @ np.array(span.bz) for span in self._spans]


class _Span:
    """One injection's snapshots. They are orthogonalised only through their products, which are small."""

    def __init__(self, parts: list[slice], comm: MPI.Comm) -> None:
        self._parts, self._comm = parts, comm
        self._currents: list[np.ndarray] = []
        self.bz: list[np.ndarray] = []
        self._whole: list[bool] = []
        self._fields: list[dict[int, np.ndarray]] = []
        self._products = np.zeros((len(parts), 0, 0))

    def add(self, current: np.ndarray, bz: np.ndarray, *, whole: bool) -> int:
        """Give the snapshot's number. A `whole` one carries the injected current, and a derivative none."""
        self._currents.append(current)
        self.bz.append(bz)
        self._whole.append(whole)
        products = total(
            self._comm, [[other[part] @ current[part] for other in self._currents] for part in self._parts]
        )
        self._products = np.pad(self._products, [(0, 0), (0, 1), (0, 1)])
        self._products[:, -1] = self._products[:, :, -1] = products
        return len(self._currents) - 1

    def add_field(self, terms: dict[int, np.ndarray]) -> None:
        """By Ohm's law an electric field is a sum of snapshots, each with a factor for each class."""
        self._fields.append(terms)

    def basis(self, reference: np.ndarray) -> np.ndarray:
        """The snapshots' coefficients in the last solution, and then in currents with no total."""
        power, lift = (
            np.tensordot(reference, self._products, 1),
            np.eye(len(self.bz))[np.flatnonzero(self._whole)[-1]],
        )
        closed = np.eye(len(lift)) - np.outer(self._whole, lift)
        return np.vstack([lift, _orthonormal(closed @ power @ closed.T, lift @ power @ lift) @ closed])

    def system(self, mixing: np.ndarray, reference: np.ndarray) -> CurrentSystem:
        """The bases are orthogonal at the classes' `reference` resistivities."""
        count, products, currents = len(self.bz), self._products, self.basis(reference)
        fields = np.zeros((len(mixing), count, count))
        for n, terms in enumerate(self._fields):
            for snapshot, factors in terms.items():
                fields[:, n, snapshot] = factors
        power = reference @ (products @ currents[0]) @ currents[0]
        fields = _orthonormal(np.tensordot(1 / reference, fields @ products @ fields.mT, 1), power) @ fields
        return CurrentSystem(
            mixing=mixing,
            currents=currents @ products @ currents.T,
            fields=fields @ products @ fields.mT,
            work=(fields @ products).sum(axis=0) @ currents.T,
        )


def _orthonormal(products: np.ndarray, size: float) -> np.ndarray:
    """Rows of coefficients for a basis of squared norm `size`, from the products of some vectors."""
    # Snapshots from a far conductivity may be much larger, and must not hide the rest.
    scales = 1 / np.sqrt(np.maximum(products.diagonal() / size, 1))
    values, vectors = np.linalg.eigh(scales[:, None] * products * scales / size)
    kept = values > _DEPENDENT
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scales
