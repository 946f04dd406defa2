"""Which method reconstructs a scan."""

import numpy as np

from ..backend.linear import Options
from ..errors import InputError
from ..messages import suggestion
from ..methods.harmonic.variants import HARMONIC_METHODS
from ..problem.axial import why_not_axial
from ..scan.scan import Scan
from .footprint import body_voxels

_MOST_VOXELS = 300_000  # for which `fit` takes minutes


def default_method(
    scan: Scan,
    denoising: float,
    stabilisation: float | None,
    tv_weight: float | None,
    tolerance: float | None,
    petsc_options: Options | None,
) -> tuple[str, str]:
    """The method that suits the scan and the options of `reconstruct`, and why."""
    given = {"the stabilisation": stabilisation is not None}
    if scan.thickness is None:
        given |= {"the denoising": denoising != 1, "a PETSc option": bool(petsc_options)}
        given |= {"a tolerance below 1e-3": tolerance is not None and tolerance < 1e-3}
    options_of_fast = [name for name in given if given[name]]
    obstacle = why_not_axial(scan) is not None or len(scan.injections) < 2
    if tv_weight is not None:
        return "fit", "the TV weight is an option of fit"
    if obstacle:
        return "fit", "Harmonic Bz needs two injections, and adjacent slices that are nearly axial"
    if options_of_fast:
        return "fast", f"{options_of_fast[0]} was given, which is an option of fast"
    if scan.thickness is None and scan.guide is None and (count := _voxels(scan)) > _MOST_VOXELS:
        return "fast", f"fit would be more accurate, but slow in a body of {count:,} voxels"
    return "fit", "it is the most accurate; fast is quicker"


def check_method(scan: Scan, method: str, stabilisation: float | None, tv_weight: float | None) -> None:
    if method not in (methods := [*HARMONIC_METHODS, "fit"]):
        raise InputError(f"There is no method {method!r}. {suggestion(method, methods)}")
    if method == "fit" and stabilisation is not None:
        raise InputError("The stabilisation belongs to `bz`, `rbz` and `fast`. For `fit`, set the TV weight.")
    if method != "fit" and tv_weight is not None:
        raise InputError(f"The TV weight belongs to the method `fit`. For `{method}`, set the denoising.")
    if (method != "fit" or scan.thickness is not None) and (obstacle := why_not_axial(scan)):
        raise InputError(obstacle)


def _voxels(scan: Scan) -> int:
    """How many of the scan's own would fill the body."""
    if scan.mesh is not None:
        return max(len(scan.mesh.points), int(np.count_nonzero(scan.mask)))
    return body_voxels(scan)
