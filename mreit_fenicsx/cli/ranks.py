"""What the commands do on one rank for all."""

import importlib
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ConvergenceError

if TYPE_CHECKING:
    from ..scan.scan import Scan

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_REMEDY = "Run `mreit inspect` on the case, or allow more iterations."


def is_root() -> bool:
    """Before MPI is started, the launcher's variables tell."""
    if (world := _world()) is not None:
        return bool(world.rank == 0)
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def leave_together(abort_code: int | None = None) -> None:
    """Wait until rank 0 has spoken, or with a code end the ranks that may be waiting for this one."""
    if abort_code == 128 + signal.SIGINT:  # Any rank may be the first to notice, and it ends the others.
        print(
            "mreit: interrupted. The output folder holds nothing half written.", file=sys.stderr, flush=True
        )
    if (world := _world()) is not None and world.size > 1:
        world.Barrier() if abort_code is None else world.Abort(abort_code)


def has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores > getattr(_world(), "size", 1)


def _world() -> Any:
    return getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)


def once[T](task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and share its value or its expected failure."""
    from ..backend.fenicsx import MPI
    from ..backend.parallel import on_root

    return on_root(MPI.COMM_WORLD, task, long=True)


def read_scan(case: Path, output: Path) -> "Scan":
    """The case, once it is clear that the results can be written."""

    def read() -> "Scan":
        _import_nibabel()
        from ..reading.case.assembly import read_case
        from ..writing.staging import check_writable

        check_writable(output)
        return read_case(case)

    if not is_root():  # They have time to load the solvers.
        importlib.import_module("..workflow.reconstruction", __package__)
    return once(read)


def _import_nibabel() -> None:
    """Without pydicom, which doubles the time, for a NIfTI extension that we do not read."""
    if "pydicom" not in sys.modules:
        sys.modules["pydicom"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("nibabel")
        finally:
            del sys.modules["pydicom"]


def deliver(result: Any, output: Path, picture: str, remedy: str = _REMEDY) -> None:
    """Save and print a result. One that did not converge is set aside, so that it replaces no good one."""
    folder = output if getattr(result, "converged", True) else output / "not-converged"

    def save() -> None:
        result.save(folder)
        announce(result, folder / picture)

    once(save)
    if folder != output:
        raise ConvergenceError(
            f"The iteration did not converge. Its last state is in {folder}, and is no result. {remedy}"
        )


def announce(result: Any, picture: Path) -> None:
    """Print a result that has been saved."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # PETSc would report a closed pipe as a crash.
    print(f"{result}\nSee {picture}", flush=True)
    if not os.path.sameopenfile(1, 2):  # A summary that goes to a file must not hide the warnings.
        for text in getattr(result, "warnings", ()):
            print(f"mreit: warning: {text}", file=sys.stderr, flush=True)
