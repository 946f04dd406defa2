"""From a scan to a conductivity image."""

import time
from dataclasses import replace
from itertools import chain
from typing import Any

from ..anatomy.raster import cells_at_voxels
from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..backend.memory import release_memory
from ..backend.same_input import require_same
from ..checks.mesh_checks import check_resolution, has_tissues
from ..checks.tissue_values import image_doubts, voltage_doubts
from ..messages import about, collected_warnings
from ..methods.solution import Run
from ..problem.imaged import STABILISATION
from ..progress import Progress
from ..results.result import Result
from ..scan.scan import Scan
from .binning import binned
from .choice import check_method, default_method
from .data_check import Check, inspection_of, issue_warnings
from .fitted_image import fitted_image
from .footprint import require_room
from .given_scan import GivenScan, given_scan
from .harmonic_image import harmonic_image
from .part_result import SubproblemResult, assemble_result
from .parts import Subproblem, for_each_part

# Changes of ln σ that are far below any scan's noise.
_TOLERANCES = {"bz": 1e-5, "rbz": 1e-5, "fast": 1e-5, "fit": 1e-2}


def reconstruct(
    scan: GivenScan,
    method: str | None = None,
    *,
    denoising: float = 1.0,
    stabilisation: float | None = None,
    tv_weight: float | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100,
    petsc_options: Options | None = None,
    coarsening: int = 1,
    force: bool = False,
    progress: bool = True,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """The conductivity in a scan, by "bz", "rbz", "fast" or "fit".

    The default is "fit", or "fast" for large volumes and with its options. For the first three, `denoising`
    scales the noise that is removed, and currents that cross at less than `stabilisation` radians count
    as parallel. `tv_weight` is the λ of "fit", in 1/m. With a `coarsening`, voxels are that many times as
    large, in the result and its scan too. `force` goes on when Bz has the wrong sign or size, or memory
    seems short. Every rank gives the scan and gets the result.
    """
    options = denoising, stabilisation, tv_weight, tolerance, max_iterations, petsc_options, coarsening, force
    require_same(comm, scan=scan, method=method, options=options)
    scan = given_scan(scan, comm)
    start, choice, scan = time.perf_counter(), None, binned(scan, coarsening)
    if not method:
        method, choice = default_method(scan, denoising, stabilisation, tv_weight, tolerance, petsc_options)
    check_method(scan, method, stabilisation, tv_weight)
    if not force:
        require_room(scan, method, comm, coarsening)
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
    display = Progress(progress and comm.rank == 0)

    def solve(slices: slice, own: Scan, ranks: MPI.Comm) -> tuple[Check, SubproblemResult, list[str]]:
        part = Subproblem(slices, own, ranks, denoising, petsc_options, graded=method == "fit")
        with collected_warnings() as messages:
            display.stage(f"{part.place}meshing and checking the data")
            if scan.mesh is not None and scan.origin is not None and has_tissues(scan.mesh):
                cells = cells_at_voxels(scan.mesh, scan.grid)
                with about("mesh"):
                    check_resolution(scan.mesh, scan.grid, cells[scan.mask & (cells >= 0)])
            check = Check.of(part)
            if not force:
                check.refuse_faults(scan)
            if method == "fit":
                run = Run(method, solver["tolerance"], max_iterations, display.step)
                result = fitted_image(part, run, tv_weight, display, force=force)
            else:
                display.stage(part.place + method)
                part.release()
                result = harmonic_image(part, method, callback=display.step, **solver, **tuning)
        return check, result, messages

    with display:
        checks, results, texts = map(list, zip(*for_each_part(scan, comm, solve), strict=True))
    release_memory(comm)
    inspection, messages = inspection_of(scan, checks), list(dict.fromkeys(chain(*texts)))
    if not all(result.converged for result in results):
        messages.append(f"The iteration did not converge in {max_iterations} steps. Do not trust this image.")
    if method != "fit" and scan.guide is not None:
        messages.append("The guide was not used. Only the method `fit` takes one.")
    settings = {"method": method, "denoising": denoising, **tuning, **solver, "force": force}
    settings |= {"coarsening": coarsening} if coarsening > 1 else {}
    result = assemble_result(results, inspection, settings, time.perf_counter() - start)
    messages += image_doubts(scan, result.conductivity) + voltage_doubts(scan, result.voltages)
    warnings = tuple(issue_warnings(inspection, messages, comm))
    return replace(
        result,
        warnings=warnings,
        guided=method == "fit" and scan.guide is not None,
        choice=choice,
        ranks=comm.size,
    )
