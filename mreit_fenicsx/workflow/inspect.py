"""Looking at a scan before reconstructing it."""

import numpy as np

from ..backend.fenicsx import MPI
from ..errors import InputError, warn
from ..results.inspection import Inspection
from ..scan.scan import Scan
from ..scan.segmentation import Segmentation
from ..scan.stack import parts
from .assumptions import broken_assumptions
from .parts import Part


def inspect(scan: Scan, *, denoising: float = 1.0, comm: MPI.Comm = MPI.COMM_WORLD) -> Inspection:
    """The scan's noise, its projected current density, and its agreement with a homogeneous body."""
    inspector = Inspector(scan)
    for slices, part in parts(scan):
        inspector.add(Part(slices, part, comm, denoising))
    return inspector.inspection()


class Inspector:
    """Gathers the checks of a scan's parts."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        shape = (len(scan.injections), *scan.grid.shape)
        self._noise, self._laplacian, self._difference = np.full((3, *shape), np.nan)
        self._projected = np.zeros((*shape, 3))
        self._figures: list[list[tuple[float, float]]] = []
        self._faults: list[str] = []
        self._warnings = list(scan.warnings)

    def add(self, part: Part, *, labelled: bool = False) -> None:
        slices, agreements = part.slices, part.uniform.agreements
        self._noise[..., slices], self._laplacian[..., slices] = part.measured.noise, part.laplacians
        self._difference[..., slices] = [agreement.difference for agreement in agreements]
        self._projected[..., slices, :] = part.in_world(part.uniform.projected_current_density)
        self._figures.append([(agreement.gain, agreement.mismatch) for agreement in agreements])
        # A uniform body says little of a brain within its skull. The fit of the tissues checks that.
        deep = not part.plane and (labelled or Segmentation.given_in(part.scan)) and _coverage(part) < 0.7
        for number, agreement in enumerate(agreements, 1):
            doubt = None if deep else agreement.doubt
            for messages, text in ((self._faults, agreement.fault), (self._warnings, doubt)):
                if text:
                    messages.append(f"{part.place}injection {number}: {text}")
        self._warnings += [part.place + text for text in broken_assumptions(part)]

    def refuse_faults(self) -> None:
        if self._faults:
            case = f"{self._scan.origin.path}: " if self._scan.origin else ""
            raise InputError(
                f"{case}{self._faults[0]} If the data are right as they are, use --force (force=True)."
            )

    def inspection(self) -> Inspection:
        gains, mismatches = np.median(self._figures, axis=0).T.tolist()
        return Inspection(
            scan=self._scan,
            noise=self._noise,
            laplacian=self._laplacian,
            difference=self._difference,
            projected_current_density=self._projected,
            gains=tuple(gains),
            mismatches=tuple(mismatches),
            faults=tuple(self._faults),
            warnings=tuple(self._warnings),
        )


def _coverage(part: Part) -> float:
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
