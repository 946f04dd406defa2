"""One part of a scan, reconstructed by Harmonic Bz."""

from typing import Any

import numpy as np

from ..anatomy.diffusivity import relative_diffusivity
from ..backend.parallel import max_norm
from ..errors import warn
from ..methods.harmonic.variants import HARMONIC_METHODS
from ..mri.sharpen import sharpened
from .assumptions import missing_slices, rim_doubts
from .part_result import PartResult
from .parts import Part
from .scaling import scale_factor


def harmonic_image(part: Part, method: str, stabilisation: float, **options: Any) -> PartResult:
    """`options` are the method's. Collective."""
    imaged, laplacians = part.meshed()
    problem = imaged.harmonic_problem(laplacians, stabilisation)
    solution = HARMONIC_METHODS[method](problem, **options)
    currents = (problem.body.current_density(solution.sigma, u) for u in solution.potentials)
    ends = zip(solution.potentials, problem.body.terminals, strict=True)
    voltages = np.array([max_norm(part.comm, u.x.array * terminals.lift) for u, terminals in ends])
    if imaged.scan.mesh is None:
        logarithm = imaged.transfer.from_nodes(np.log(solution.sigma.x.array))
        image = np.exp(sharpened(logarithm, imaged.inside))
    else:
        image = imaged.transfer.from_nodes(solution.sigma.x.array)
    image *= imaged.region & imaged.measured.slices
    for text in missing_slices(imaged.measured) + rim_doubts(
        part.scan, part.axial.restore(image), harmonic=True
    ):
        warn(part.place + text)
    image = part.axial.restore(image * relative_diffusivity(imaged.scan))
    factor = scale_factor(part.scan, image, voltages)
    return PartResult(
        slices=part.slices,
        conductivity=factor * image,
        current_density=part.axial.restore_vectors(np.array([imaged.vector_image(c) for c in currents])),
        voltages=voltages / factor,
        converged=solution.converged,
        history=solution.history,
        error_bound=solution.error_bound,
    )
