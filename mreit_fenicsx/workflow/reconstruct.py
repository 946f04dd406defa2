"""From a scan to a conductivity image."""

import time
from typing import Any

from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..errors import InputError
from ..messages import collected_warnings, suggestion
from ..methods.fit import fit
from ..methods.harmonic import HARMONIC_METHODS
from ..methods.solution import Callback, Solution
from ..problem.imaged import STABILISATION
from ..progress import Progress
from ..results.result import Result
from ..scan.scan import Scan
from ..scan.stack import parts
from .inspect import Inspector, announced, place
from .pieces import Piece, joined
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
    inspector, pieces = Inspector(scan), []
    with Progress(progress and comm.rank == 0) as display, collected_warnings() as messages:
        for slices, part in parts(scan):
            display.stage(f"{place(slices)}meshing and checking the data")
            survey = Survey(part, comm, denoising)
            inspector.add(slices, survey)
            if not force:
                inspector.refuse_faults()
            display.stage(place(slices) + method)
            pieces.append(Piece.of(slices, survey, _solve(survey, method, display.step, **solver, **tuning)))
            del survey

    inspection = inspector.inspection()
    if not all(piece.converged for piece in pieces):
        messages.append(f"The iteration did not converge in {max_iterations} steps. Do not trust this image.")
    settings = {"method": method, "denoising": denoising, **tuning, **solver, "force": force}
    warnings = announced(inspection, messages, comm)
    return joined(pieces, inspection, settings, warnings, time.perf_counter() - start)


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
