"""Looking at a scan before reconstructing it."""

from dataclasses import dataclass

import numpy as np

from ..anatomy.segmentation import Segmentation
from ..backend.fenicsx import MPI
from ..backend.same_input import require_same
from ..checks.agreement import Agreement
from ..errors import InputError, warn
from ..results.inspection import Inspection
from ..scan.scan import Scan
from .assumptions import broken_assumptions
from .given_scan import GivenScan, given_scan
from .parts import Subproblem, for_each_part
from .tensor_check import convention_doubts

_ABSURD_NOISE = 1e-4  # T: a thousand times any scan's Bz, and below a noise that was given in nT


def inspect(scan: GivenScan, *, denoising: float = 1.0, comm: MPI.Comm = MPI.COMM_WORLD) -> Inspection:
    """Check a scan against the field that its currents would give in a uniform body. Collective.

    Args:
        scan: a `Scan`, a `Simulation`, or the path of a case file. Every rank gives the same.
        denoising: a factor on the noise that is removed from ∇²Bz. 0 removes none.
        comm: the ranks that share the work.

    Returns:
        The noise, the agreement with that field, and the projected current density. Mistakes for which
        `reconstruct` would refuse the scan are in its `faults`.

    Example:
        >>> import mreit_fenicsx as mreit
        >>> inspection = mreit.inspect(mreit.simulate("disc", pixels=32))
        >>> [round(gain, 1) for gain in inspection.gains], inspection.faults
        ([1.0, 1.0], ())
    """
    require_same(comm, scan=scan, denoising=denoising)
    scan = given_scan(scan, comm)
    return inspection_of(
        scan,
        for_each_part(
            scan, comm, lambda slices, own, ranks: Check.of(Subproblem(slices, own, ranks, denoising))
        ),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """What the check of one part found, in images of its `slices`."""

    slices: slice
    noise: np.ndarray
    laplacian: np.ndarray
    projected: np.ndarray
    agreements: list[Agreement]
    faults: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, part: Subproblem, *, labelled: bool = False) -> "Check":
        """Check one part of a scan against a uniform body. Collective."""
        numbered = list(enumerate(part.uniform.agreements, 1))
        # A uniform body says little of a brain within its skull. The fit of the tissues checks that.
        deep = not part.plane and (labelled or Segmentation.given_in(part.scan)) and _coverage(part) < 0.7
        faults = _noise_faults(part.scan)
        faults += [f"injection {number}: {found.fault}" for number, found in numbered if found.fault]
        doubts = [
            f"injection {number}: {text}"
            for number, found in numbered
            for text in found.doubts(part.scan, number - 1)
            if not deep
        ]
        faults, of_tensors = (faults, []) if faults else convention_doubts(part)
        return cls(
            slices=part.slices,
            noise=part.measured.noise,
            laplacian=part.laplacians,
            projected=part.in_world(part.uniform.projected_current_density),
            agreements=part.uniform.agreements,
            faults=[part.place + text for text in faults],
            warnings=[part.place + text for text in doubts + of_tensors + broken_assumptions(part)],
        )

    def refuse_faults(self, scan: Scan) -> None:
        if self.faults:
            case = f"{scan.origin.path}: " if scan.origin else ""
            units = " In Python all units are SI, and arrays are indexed (x, y, z)." * (scan.origin is None)
            raise InputError(
                f"{case}{self.faults[0]}{units} If the data are right as they are, use --force (force=True)."
            )


def inspection_of(scan: Scan, checks: list[Check]) -> Inspection:
    shape = (len(scan.injections), *scan.grid.shape)
    noise, laplacian, difference = np.full((3, *shape), np.nan)
    projected = np.zeros((*shape, 3))
    for check in checks:
        noise[..., check.slices], laplacian[..., check.slices] = check.noise, check.laplacian
        difference[..., check.slices] = [agreement.difference for agreement in check.agreements]
        projected[..., check.slices, :] = check.projected
    figures = [[(found.best_gain, found.mismatch) for found in check.agreements] for check in checks]
    gains, mismatches = np.median(figures, axis=0).T.tolist()
    return Inspection(
        scan=scan,
        noise=noise,
        laplacian=laplacian,
        difference=difference,
        projected_current_density=projected,
        gains=tuple(gains),
        mismatches=tuple(mismatches),
        faults=tuple(text for check in checks for text in check.faults),
        warnings=(*scan.warnings, *(text for check in checks for text in check.warnings)),
    )


def _noise_faults(scan: Scan) -> list[str]:
    """A noise that was given in nT would hide the field, and leave a blank image."""
    faults = []
    for number, injection in enumerate(scan.injections, 1):
        known = scan.mask & np.isfinite(injection.bz)
        if injection.noise is not None and known.any():
            noise, span = np.median(injection.noise[known]), np.ptp(injection.bz[known])
            if span > 0 and noise > max(_ABSURD_NOISE, span):
                faults.append(
                    f"injection {number}: noise of {noise:g} T would hide all of bz. Give it in tesla."
                )
    return faults


def _coverage(part: Subproblem) -> float:
    """The share of the body in the measured slices that has Bz."""
    return np.count_nonzero(np.isfinite(part.measured.bz[0])) / np.count_nonzero(
        part.scan.mask & part.measured.slices
    )


def issue_warnings(inspection: Inspection, messages: list[str], comm: MPI.Comm) -> list[str]:
    """All warnings of a run. Rank 0 issues those that the scan did not come with."""
    warnings = [*inspection.faults, *inspection.warnings, *messages]
    for text in warnings:
        if comm.rank == 0 and text not in inspection.scan.warnings:
            warn(text)
    return warnings
