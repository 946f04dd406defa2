"""The leads of electrodes that are wired together, among which the body divides the current."""

import copy
from collections.abc import Sequence

import numpy as np

from ...backend.parallel import total
from ...problem.circuit import Circuit
from .biot_savart import BiotSavart
from .leads import Leads


def equal_shares(circuit: Circuit) -> np.ndarray:
    """The current through each electrode, if those of a terminal share its current equally."""
    assert circuit.currents is not None
    return (circuit.currents / np.bincount(circuit.terminals))[circuit.terminals]


class WiredLaw:
    """A `FieldLaw` that adds to another what the leads' field gains as the shares depart from equal ones."""

    def __init__(self, law: BiotSavart, circuits: Sequence[Circuit], leads: Sequence[Leads]) -> None:
        self._law, self._circuits, self._fields = law, circuits, []
        self.mu0, self.at_samples, self.spread, self.motions = (
            law.mu0,
            law.at_samples,
            law.spread,
            law.motions,
        )
        for circuit, own in zip(circuits, leads, strict=True):
            together = circuit.terminals == circuit.terminals[:, None]
            self._fields.append((np.eye(len(together)) - together / together.sum(axis=0)) @ own.unit_fields)

    def rough(self) -> "WiredLaw":
        other = copy.copy(self)
        other._law = self._law.rough()
        return other

    def __call__(
        self, j: int, moments: np.ndarray, inflow: np.ndarray, first_moments: np.ndarray | None = None
    ) -> np.ndarray:
        circuit, fields = self._circuits[j], self._fields[j]
        currents = total(circuit.nodes.comm, np.bincount(circuit.electrodes, inflow, len(fields)))
        return self._law(j, moments, inflow, first_moments) + currents @ fields

    def transposed(self, j: int, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        circuit, (moments, inflow) = self._circuits[j], self._law.transposed(j, load)
        return moments, inflow + total(circuit.nodes.comm, self._fields[j] @ load)[circuit.electrodes]
