"""The electrode model with one conductivity in each region, as affine PETSc matrices, and its snapshots."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..backend.fenicsx import PETSc
from ..backend.linear import from_entries, without_pattern
from ..forward.conduction.electrode_model import ElectrodeModel
from ..forward.conduction.potentials import Conduction
from ..forward.current_model import CurrentModel
from .dense_system import DenseSystem
from .reductor import Reductor

_DIRECT_ERROR = 1e-12  # of a Cholesky solve, in the energy norm: round-off times the root of the condition
_ITERATIVE_ERROR = 10.0  # in the energy norm, over the accuracy that multigrid is asked for in the plain one


class Snapshots:
    """One `Reductor` for each injection of a `model`, whose cells `regions` numbers from 0 to count − 1.

    The unknowns are the potential and, after it, the terminals' voltages, whose rows the last rank owns.
    A model of Bz keeps each snapshot's field too. All methods are collective.
    """

    def __init__(self, model: Conduction, regions: np.ndarray, count: int) -> None:
        self.model, self._regions, self._nodes = model, regions, model.stiffness.nodes
        comm, nodes = self._nodes.comm, self._nodes
        self._terminals = max(len(own.units) for own in model.models)
        self._rows = nodes.owned + self._terminals * (comm.rank == comm.size - 1)
        self._numbers = np.append(
            nodes.global_nodes, nodes.index_map.size_global + np.arange(self._terminals)
        )
        terms = [self._matrix(model.stiffness.entries(1.0 * (regions == q))) for q in range(count)]
        self._reductors, self._bz = [], [list[np.ndarray]() for _ in model.models]
        for own in model.models:
            load = self._vector(np.zeros(nodes.owned), own.circuit.shares)
            load[self._rows :] = 0
            self._reductors.append(
                Reductor([*terms, *self._contact_terms(own)], load, self._error(model.accuracy))
            )

    def enrich(self, sigma: np.ndarray, derivatives: Iterable[int] = ()) -> None:
        """Add the solution for the regions' σ. A model of Bz can add derivatives in some ln σ."""
        model = self.model
        model.conduct(np.log(sigma)[self._regions])
        for j, (own, reductor) in enumerate(zip(model.models, self._reductors, strict=True)):
            current = own.power / (own.circuit.shares @ own.voltages)
            theta = sigma if own.contact is None else np.append(sigma, 1.0)
            reductor.add_solution(theta, self._vector(model.potentials[j], own.voltages) / current)
            if isinstance(model, CurrentModel):
                self._bz[j].append(model.field(j))
                for q in derivatives:
                    bz, *change = model.tangents(j, 1.0 * (self._regions == q))
                    reductor.add_derivative(
                        q, self._vector(*change) / current, self._error(model.derivative_accuracy)
                    )
                    self._bz[j].append(bz)

    def reduce(self, about: int = -1) -> tuple[list[DenseSystem], list[np.ndarray]]:
        """The systems, and their bases as rows: Bz at this rank's samples, or the potential at its nodes."""
        gives_bz, systems, bases = isinstance(self.model, CurrentModel), [], []
        for reductor, bz in zip(self._reductors, self._bz, strict=True):
            system, shares = reductor.reduce(gives_bz=gives_bz, about=about)
            systems.append(system)
            bases.append(
                shares.T @ np.array(bz) if gives_bz else reductor.basis.vectors[:, : self._nodes.owned]
            )
        return systems, bases

    def _error(self, accuracy: float) -> float:
        return _DIRECT_ERROR if self.model.is_direct else _ITERATIVE_ERROR * accuracy

    def _vector(self, potential: np.ndarray, voltages: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [potential[: self._nodes.owned], voltages, np.zeros(self._terminals - len(voltages))]
        )

    def _matrix(self, entries: sparse.coo_array) -> PETSc.Mat:
        return without_pattern(
            from_entries(self._nodes.comm, entries, self._numbers, self._numbers, (self._rows,) * 2)
        )

    def _contact_terms(self, model: ElectrodeModel) -> list[PETSc.Mat]:
        """The contacts' matrix for the drops u − U, if there is one."""
        if model.contact is None:
            return []
        nodes, lifts = self._nodes, model.circuit.lifts[:, : self._nodes.owned]
        touched = model.circuit.touched[model.circuit.touched < nodes.owned]
        own = sparse.coo_array((np.ones(len(touched)), (touched, touched)), (nodes.owned, nodes.size))
        drops = sparse.hstack([own, sparse.coo_array(-lifts.T)], format="coo")
        sizes = nodes.owned, self._rows
        return [model.contact.ptap(from_entries(nodes.comm, drops, self._numbers, self._numbers, sizes))]
