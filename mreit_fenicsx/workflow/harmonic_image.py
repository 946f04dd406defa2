"""One part of a scan, reconstructed by Harmonic Bz."""

from typing import Any

import numpy as np

from ..errors import warn
from ..forward.shunt import current_densities
from ..methods.harmonic import HARMONIC_METHODS
from ..scan.sharpen import sharpened
from .assumptions import missing_slices, rim_doubts
from .part_result import PartResult
from .parts import Part
from .scale import scale_factor


def harmonic_image(part: Part, method: str, stabilisation: float, **options: Any) -> PartResult:
    """`options` are the method's. Collective."""
    imaged, laplacians = part.meshed()
    solution = HARMONIC_METHODS[method](imaged.harmonic_problem(laplacians, stabilisation), **options)
    currents, voltages = current_densities(imaged.body, solution.sigma, part.options)
    image = imaged.transfer.from_nodes(solution.sigma.x.array)
    if imaged.scan.mesh is None:
        image = sharpened(image, imaged.inside)
    image = part.axial.restore(image * (imaged.region & imaged.measured.slices))
    factor = scale_factor(part.scan, image, voltages)
    for text in missing_slices(imaged.measured) + rim_doubts(part.scan, image, harmonic=True):
        warn(part.place + text)
    return PartResult(
        slices=part.slices,
        conductivity=factor * image,
        current_density=part.axial.restore_vectors(np.array([imaged.vector_image(c) for c in currents])),
        voltages=voltages / factor,
        converged=solution.converged,
        history=solution.history,
        error_bound=solution.error_bound,
    )
