"""Looking at a scan before reconstructing it."""

import numpy as np

from ..backend.fenicsx import MPI
from ..errors import InputError, warn
from ..results.inspection import Inspection
from ..scan.scan import Scan
from ..scan.stack import parts
from .assumptions import broken_assumptions
from .survey import Survey


def inspect(scan: Scan, *, denoising: float = 1.0, comm: MPI.Comm = MPI.COMM_WORLD) -> Inspection:
    """The scan's noise, its projected current density, and its agreement with a homogeneous body."""
    inspector = Inspector(scan)
    for slices, part in parts(scan):
        inspector.add(slices, Survey(part, comm, denoising))
    return inspector.inspection()


class Inspector:
    """Gathers the surveys of a scan's parts."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        shape = (len(scan.injections), *scan.grid.shape)
        self._noise, self._laplacian, self._difference = np.full((3, *shape), np.nan)
        self._projected = np.zeros((*shape, 3))
        self._figures: list[list[tuple[float, float]]] = []
        self._faults: list[str] = []
        self._warnings = list(scan.warnings)

    def add(self, slices: slice, survey: Survey) -> None:
        self._noise[..., slices], self._laplacian[..., slices] = (
            survey.imaged.measured.noise,
            survey.laplacians,
        )
        self._difference[..., slices] = [agreement.difference for agreement in survey.agreements]
        self._projected[..., slices, :] = survey.projected_current_density
        self._figures.append([(agreement.gain, agreement.mismatch) for agreement in survey.agreements])
        for number, agreement in enumerate(survey.agreements, 1):
            for messages, text in ((self._faults, agreement.fault), (self._warnings, agreement.doubt)):
                if text:
                    messages.append(f"{place(slices)}injection {number}: {text}")
        self._warnings += [place(slices) + text for text in broken_assumptions(survey)]

    def refuse_faults(self) -> None:
        if self._faults:
            case = f"{self._scan.origin.path}: " if self._scan.origin else ""
            raise InputError(
                f"{case}{self._faults[0]} If the data are right as they are, use --force (force=True)."
            )

    def inspection(self) -> Inspection:
        gains, mismatches = np.median(self._figures, axis=0).T.tolist()
        images = self._noise, self._laplacian, self._difference, self._projected
        return Inspection(
            self._scan, *images, tuple(gains), tuple(mismatches), tuple(self._faults), tuple(self._warnings)
        )


def announced(inspection: Inspection, messages: list[str], comm: MPI.Comm) -> list[str]:
    """All warnings of a run. Rank 0 issues those that the scan did not come with."""
    warnings = [*inspection.faults, *inspection.warnings, *messages]
    for text in warnings:
        if comm.rank == 0 and text not in inspection.scan.warnings:
            warn(text)
    return warnings


def place(slices: slice) -> str:
    """How messages about one part of a scan begin."""
    return "" if slices.start is None else f"slice {slices.start}, "
