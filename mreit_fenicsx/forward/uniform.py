"""A scan beside the same experiment in a uniform body: all that is known without σ."""

from typing import cast

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import gathered, parallel_map
from ..backend.space import Space
from ..checks.agreement import Agreement, check_injection
from ..problem.circuit import Circuit
from .discretisation import Discretisation, current_images


class UniformBody:
    """`laplacians` are the data's. Creating it is collective.

    `bz` is the field of the body, its pads and its `leads`, and NaN where nothing was measured.
    `projected_current_density` is the body's current, deflected as each injection's own Bz shows.
    """

    def __init__(self, discretisation: Discretisation, laplacians: np.ndarray) -> None:
        measured, model = discretisation.measured, discretisation.model
        model.set_accuracy(1e-5, 1e-5)
        scan, fields = measured.scan, model.solve(np.zeros(len(discretisation.volumes)))
        self.leads = discretisation.sampling.images(discretisation.lead_fields())
        self.bz = discretisation.sampling.images(fields) + self.leads
        deflections, currents = discretisation.deflections(laplacians)
        self.projected_current_density = current_images(discretisation, model) + currents

        contacts = [_contacts(own.circuit, discretisation.comm) for own in model.models]

        def check(j: int) -> Agreement:
            bz = measured.bz[j] - deflections[j]
            return check_injection(scan, j, bz, self.bz, measured.noise[j], contacts[j])

        self.agreements = parallel_map(discretisation.comm, check, range(len(fields)))


def _contacts(circuit: Circuit, comm: MPI.Comm) -> list[np.ndarray]:
    """The nodes' positions under each electrode. Collective."""
    points = np.vstack(gathered(comm, cast(Space, circuit.nodes).points[circuit.touched]))
    electrodes = np.concatenate(gathered(comm, circuit.electrodes))
    return [points[electrodes == number] for number in np.unique(electrodes)]
