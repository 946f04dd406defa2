"""From a scan to a conductivity image."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.linear import Options
from ..backend.stack import MPI
from ..errors import InputError, warn
from ..methods.fit import fit
from ..methods.harmonic import HARMONIC_METHODS
from ..methods.solution import Callback, Solution
from ..problem.imaged import STABILISATION
from ..progress import Progress
from ..results.result import Result
from ..scan.messages import collected_warnings, suggestion
from ..scan.scan import Scan
from ..scan.sharpen import sharpened
from ..scan.stack import parts
from .inspect import Inspector, place
from .scale import misfit_warnings, scale_factor
from .survey import Survey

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

    Every rank gives the scan and gets the result.
    The default method is "fit" for 2D scans and "fast" for volumes. For the first three, `denoising`
    scales the noise that is removed, and currents that cross at less than `stabilisation` radians count
    as parallel. `tv_weight` is the λ of "fit", in 1/m. `force` goes on when Bz has the wrong sign or size.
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
    inspector, pieces = Inspector(scan), []
    with Progress(progress and comm.rank == 0) as display, collected_warnings() as messages:
        for slices, part in parts(scan):
            display.stage(f"{place(slices)}meshing and checking the data")
            survey = Survey(part, comm, denoising)
            inspector.add(slices, survey)
            if not force:
                inspector.refuse_faults()
            display.stage(place(slices) + method)
            pieces.append(_Piece.of(slices, survey, _solve(survey, method, display.step, **solver, **tuning)))
            del survey

    def joined(images: Callable[[_Piece], np.ndarray], empty: np.ndarray) -> np.ndarray:
        for piece in pieces:
            empty[:, :, :, piece.slices] = images(piece)
        return empty

    inspection, solutions = inspector.inspection(), [piece.solution for piece in pieces]
    converged = all(solution.converged for solution in solutions)
    messages = [*inspection.faults, *inspection.warnings, *messages]
    if not converged:
        messages.append(f"The iteration did not converge in {max_iterations} steps. Do not trust this image.")
    for message in messages[len(inspection.faults) + len(scan.warnings) :]:
        if comm.rank == 0:
            warn(message)
    settings = {"method": method, "denoising": denoising, **tuning, **solver, "force": force}
    shape = inspection.noise.shape
    return Result(
        scan,
        method,
        joined(lambda piece: piece.conductivity, np.zeros((1, *scan.grid.shape)))[0],
        joined(lambda piece: piece.current_density, np.zeros((*shape, 3))),
        tuple(np.mean([piece.voltages for piece in pieces], axis=0).tolist()),
        converged,
        tuple(step for solution in solutions for step in solution.history),
        time.perf_counter() - start,
        tuple(messages),
        settings,
        inspection,
        error_bound=max((s.error_bound for s in solutions if s.error_bound is not None), default=None),
        misfit=max((s.misfit for s in solutions if s.misfit is not None), default=None),
        penalties=tuple((s.tv_weight, bool(s.smooth)) for s in solutions if s.tv_weight is not None),
        residual=joined(lambda piece: piece.residual, np.full(shape, np.nan)) if method == "fit" else None,
    )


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


def _solve(survey: Survey, method: str, callback: Callback, **options: Any) -> Solution:
    if method == "fit":
        return fit(survey.imaged.sampled_problem(), callback=callback, **options)
    problem = survey.imaged.harmonic_problem(survey.laplacians, options.pop("stabilisation"))
    return HARMONIC_METHODS[method](problem, callback=callback, **options)


@dataclass(frozen=True, eq=False)
class _Piece:
    """A solution as images, on the scale that the scan fixes."""

    slices: slice
    solution: Solution
    conductivity: np.ndarray
    current_density: np.ndarray
    voltages: np.ndarray
    residual: np.ndarray

    @classmethod
    def of(cls, slices: slice, survey: Survey, solution: Solution) -> "_Piece":
        imaged = survey.imaged
        current_density, voltages = survey.currents(solution.sigma)
        factor = scale_factor(imaged.scan, voltages)
        image = factor * imaged.transfer.from_nodes(solution.sigma.x.array)
        if solution.residual is None:
            residual = np.empty(0)
            image = image if imaged.scan.mesh else sharpened(image, imaged.inside)
        else:
            residual = imaged.sample_images(solution.residual)
            misfit_warnings(solution.misfit, "the residual map", place(slices))
        shown = imaged.region & imaged.measured.slices
        return cls(slices, solution, image * shown, current_density, voltages / factor, residual)
