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
    """Reconstruct the conductivity image of a scan. Collective.

    Nothing needs tuning: the strength of the regularisation follows from the noise.

    Args:
        scan: a `Scan`, a `Simulation`, or the path of a case file. Every rank gives the same.
        method: "fit", which is the most accurate, or one of the Harmonic Bz methods "fast", "bz" and "rbz".
            The default is "fit", or "fast" for a large volume and when one of its options is given.
        denoising: a factor on the noise that is removed from ∇²Bz, for Harmonic Bz. 0 removes none.
        stabilisation: for Harmonic Bz, currents that cross at a smaller angle than this, in radians, count
            as parallel. The default is 0.15.
        tv_weight: for "fit", the weight λ of the total variation, in 1/m. A larger one gives a flatter image.
        tolerance: the iteration has converged when a step changes ln σ by less than this. The default is
            1e-2 for "fit", and 1e-5 for the others.
        max_iterations: the iteration also ends after this many steps, with `converged` false.
        petsc_options: PETSc's options for the solves for the current, without the dash, such as
            `{"pc_type": "gamg", "ksp_rtol": 1e-8}`. For "fast" they configure the multigrid cycle.
        coarsening: makes the voxels that many times as large, in the result and its scan too, to save time
            and memory.
        force: goes on when Bz has the wrong sign or size, or memory seems short.
        progress: whether the stages and iterations are shown.
        comm: the ranks that share the work. Each gets the whole result.

    Returns:
        The conductivity in S/m on `scan.grid`, with the current densities and the history. Check its
        `converged` and `warnings`.

    Raises:
        InputError: if Bz contradicts the scan's description, or the method cannot take this scan.
        ConvergenceError: if the iteration diverges.

    Example:
        >>> import mreit_fenicsx as mreit
        >>> simulation = mreit.simulate("disc", pixels=32)
        >>> result = mreit.reconstruct(simulation, "fast", progress=False)
        >>> result.converged, result.conductivity.shape
        (True, (32, 32, 1))
        >>> result.save("result")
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
        part = Subproblem(slices, own, ranks, denoising, petsc_options, imaging=method == "fit")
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
        found = for_each_part(scan, comm, solve, factored=method == "fit")
        checks, results, texts = map(list, zip(*found, strict=True))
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
