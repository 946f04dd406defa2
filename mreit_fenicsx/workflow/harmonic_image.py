"""One part of a scan, reconstructed by Harmonic Bz."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..anatomy.diffusivity import relative_diffusivity
from ..errors import warn
from ..methods.harmonic.variants import HARMONIC_METHODS
from ..methods.solution import Solution
from ..mri.sharpen import sharpened
from ..problem.imaged import ImagedBody
from .assumptions import missing_slices, rim_doubts
from .part_result import SubproblemResult
from .parts import Subproblem
from .scaling import first_scale, on_scale, scale_factor


def harmonic_image(part: Subproblem, method: str, stabilisation: float, **options: Any) -> SubproblemResult:
    """`options` are the method's. Collective."""
    imaged, laplacians = part.meshed()
    problem = replace(imaged.harmonic_problem(laplacians, stabilisation), background=first_scale(part.scan))

    def solve(factor: float) -> tuple[tuple[Solution, np.ndarray, np.ndarray], float]:
        nonlocal problem
        problem = replace(problem, background=factor * problem.background)
        solution = HARMONIC_METHODS[method](problem, **options)
        pairs = zip(problem.body.circuits, solution.potentials, strict=True)
        voltages = np.array([circuit.voltage_parts(u.x.array) for circuit, u in pairs])
        image = _image(part, imaged, solution.sigma.x.array)
        return (solution, image, voltages), scale_factor(part.scan, image, voltages)

    (solution, image, voltages), factor = on_scale(part.scan, solve)
    currents = (problem.body.current_density(solution.sigma, u) for u in solution.potentials)
    return SubproblemResult(
        slices=part.slices,
        conductivity=factor * image,
        current_density=part.axial.restore_vectors(np.array([imaged.vector_image(c) for c in currents])),
        voltages=voltages @ (1 / factor, 1),
        converged=solution.converged,
        history=solution.history,
        error_bound=solution.error_bound,
    )


def _image(part: Subproblem, imaged: ImagedBody, sigma: np.ndarray) -> np.ndarray:
    """That of a nodal conductivity, on the scan's grid."""
    if imaged.scan.mesh is None:
        image = np.exp(sharpened(imaged.transfer.from_nodes(np.log(sigma)), imaged.inside))
    else:
        image = imaged.transfer.from_nodes(sigma)
    image *= imaged.region & imaged.measured.slices
    doubts = rim_doubts(part.scan, part.axial.restore(image), harmonic=True)
    for text in missing_slices(imaged.measured) + doubts:
        warn(part.place + text)
    return part.axial.restore(image * relative_diffusivity(imaged.scan))
