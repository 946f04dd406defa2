"""A scan beside the same experiment in a uniform body: all that is known without σ."""

from functools import partial

import numpy as np

from ..backend.parallel import on_root
from ..scan.agreement import Agreement, compare
from .discretisation import Discretisation, current_images


class UniformBody:
    """`laplacians` are the data's. Creating it is collective.

    `bz` is the field of the body, its pads and its leads, and NaN where nothing was measured.
    `projected_current_density` is the body's current, deflected as each injection's own Bz shows.
    """

    def __init__(self, discretisation: Discretisation, laplacians: np.ndarray) -> None:
        measured, model = discretisation.measured, discretisation.quick_model()
        scan, fields = measured.scan, model.solve(np.zeros(len(discretisation.volumes)))
        self.bz = discretisation.sampling.images(fields + discretisation.lead_fields())
        self.projected_current_density = current_images(discretisation, model)
        self.agreements: list[Agreement] = []
        for j, (bz, uniform, noise) in enumerate(zip(measured.bz, self.bz, measured.noise, strict=True)):
            field, current = discretisation.deflection(j, laplacians[j])
            self.projected_current_density[j] += current
            arguments = bz - field, uniform, noise, scan.grid
            self.agreements.append(
                on_root(discretisation.comm, partial(compare, *arguments, volume=scan.thickness is None))
            )
