"""The scan that a workflow is given, in any of the forms that people try."""

import os
from pathlib import Path
from typing import Protocol

from ..backend.fenicsx import MPI
from ..backend.parallel import on_root
from ..checks.mending import mended
from ..errors import InputError, warn
from ..messages import kind_of
from ..problem.problem import Problem
from ..scan.scan import Scan, scan_in


class HoldsScan(Protocol):
    """Anything with a scan, such as a `Simulation`."""

    @property
    def scan(self) -> Scan: ...


type GivenScan = Scan | HoldsScan | str | os.PathLike


def given_scan(given: GivenScan, comm: MPI.Comm, *, planned: bool = False) -> Scan:
    """The scan itself, a simulation's, or that of a case file or its folder, which rank 0 reads.

    Collective. Call it after `require_same`, so that all ranks take the same branch.
    """
    if isinstance(given, Problem):
        raise InputError(
            f"The scan is {kind_of(given)}. On your own mesh, call `fast`, `rbz`, `harmonic_bz` or `fit`."
        )
    if not isinstance(given, str | os.PathLike):
        scan = scan_in(given)
        sound = mended(scan)
        for text in sound.warnings[len(scan.warnings) :] if comm.rank == 0 else ():
            warn(text)
        return sound
    from ..reading.case.assembly import read_case  # slow to import, and a scan from arrays does without

    path = Path(given)
    return on_root(comm, lambda: read_case(path / "case.toml" if path.is_dir() else path, planned=planned))
