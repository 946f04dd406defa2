"""From a scan to a conductivity image."""

import time
from typing import Any

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..errors import InputError, warn
from ..forward.shunt import current_densities
from ..messages import collected_warnings, suggestion
from ..methods.fit import fit
from ..methods.harmonic import HARMONIC_METHODS
from ..methods.solution import Callback
from ..problem.imaged import STABILISATION
from ..progress import Progress
from ..results.result import Result
from ..scan.scan import Scan
from ..scan.sharpen import sharpened
from ..scan.stack import parts
from .assumptions import missing_slices
from .inspect import Inspector, issue_warnings
from .part_result import PartResult, assemble_result
from .parts import Part
from .scale import misfit_warnings, scale_factor

# Changes of ln σ that are far below any scan's noise.
_TOLERANCES = {"bz": 1e-5, "rbz": 1e-5, "fast": 1e-5, "fit": 1e-2}


def reconstruct(
    scan: Scan,
    method: str | None = None,
    *,
    denoising: float = 1.0,
    stabilisation: float | None = None,
    tv_weight: float | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100,
    petsc_options: Options | None = None,
    force: bool = False,
    progress: bool = True,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """The conductivity in a scan, by "bz", "rbz", "fast" or "fit".

    The default method is "fit" for 2D scans and "fast" for volumes. For the first three, `denoising`
    scales the noise that is removed, and currents that cross at less than `stabilisation` radians count
    as parallel. `tv_weight` is the λ of "fit", in 1/m. `force` goes on when Bz has the wrong sign or size.
    Every rank gives the scan and gets the result.
    """
    start, method = time.perf_counter(), _checked_method(scan, method, stabilisation, tv_weight)
    solver: dict[str, Any] = {
        "tolerance": _TOLERANCES[method] if tolerance is None else tolerance,
        "max_iterations": max_iterations,
        "petsc_options": dict(petsc_options or {}),
    }
    tuning: dict[str, Any] = (
        {"tv_weight": tv_weight}
        if method == "fit"
        else {"stabilisation": STABILISATION if stabilisation is None else stabilisation}
    )
    inspector, results = Inspector(scan), []
    with Progress(progress and comm.rank == 0) as display, collected_warnings() as messages:
        for slices, own in parts(scan):
            part = Part(slices, own, comm, denoising, petsc_options)
            display.stage(f"{part.place}meshing and checking the data")
            inspector.add(part)
            if not force:
                inspector.refuse_faults()
            display.stage(part.place + method)
            results.append(_solve(part, method, display.step, **solver, **tuning))
            del part

    inspection = inspector.inspection()
    if not all(result.converged for result in results):
        messages.append(f"The iteration did not converge in {max_iterations} steps. Do not trust this image.")
    settings = {"method": method, "denoising": denoising, **tuning, **solver, "force": force}
    warnings = issue_warnings(inspection, messages, comm)
    return assemble_result(results, inspection, settings, warnings, time.perf_counter() - start)


def _checked_method(
    scan: Scan, method: str | None, stabilisation: float | None, tv_weight: float | None
) -> str:
    volume = scan.thickness is None
    method = method or ("fast" if volume else "fit")
    if method not in _TOLERANCES:
        raise InputError(f"There is no method {method!r}. {suggestion(method, _TOLERANCES)}")
    if method == "fit" and volume:
        raise InputError(
            "The method `fit` takes 2D scans, and this is a volume. Use the method `fast`, "
            "or give thickness_mm to treat each slice as a 2D problem."
        )
    if method == "fit" and stabilisation is not None:
        raise InputError("The stabilisation belongs to `bz`, `rbz` and `fast`. For `fit`, set the TV weight.")
    if method != "fit" and tv_weight is not None:
        raise InputError(f"The TV weight belongs to the method `fit`. For `{method}`, set the denoising.")
    return method


def _solve(part: Part, method: str, callback: Callback, **options: Any) -> PartResult:
    imaged, laplacians = part.meshed()
    if method == "fit":
        solution = fit(imaged.sampled_problem(), callback=callback, **options)
    else:
        for text in missing_slices(imaged.measured):
            warn(text)
        problem = imaged.harmonic_problem(laplacians, options.pop("stabilisation"))
        solution = HARMONIC_METHODS[method](problem, callback=callback, **options)
    currents, voltages = current_densities(imaged.body, solution.sigma, part.options)
    factor = scale_factor(imaged.scan, voltages)
    image = factor * imaged.transfer.from_nodes(solution.sigma.x.array)
    if solution.method != "fit" and imaged.scan.mesh is None:
        image = sharpened(image, imaged.inside)
    misfit_warnings(solution.misfit, "the residual map", part.place)
    return PartResult(
        slices=part.slices,
        conductivity=part.axial.restore(image * (imaged.region & imaged.measured.slices)),
        current_density=part.axial.restore_vectors(np.array([imaged.vector_image(c) for c in currents])),
        voltages=voltages / factor,
        converged=solution.converged,
        history=solution.history,
        error_bound=solution.error_bound,
        misfit=solution.misfit,
        penalty=None if solution.tv_weight is None else (solution.tv_weight, bool(solution.smooth)),
        residual=None if solution.residual is None else imaged.sampling.images(solution.residual),
    )
