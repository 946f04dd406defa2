"""How the ranks of a command meet and part, and what one of them does for all."""

import importlib
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import launcher
from ..errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from ..scan.scan import Scan

_REMEDY = "Run `mreit inspect` on the case, or allow more iterations."
_PATIENCE = 3.0  # seconds that a failed rank waits for the others; Slurm allows 30 after its SIGTERM
_parting: list[Any] = []  # a communicator for `conclude` alone, since a failure may leave any other busy


def join_ranks() -> None:
    """Start MPI if a launcher may have started other ranks. Some commands need none otherwise."""
    launcher.forget_inherited()
    if launcher.world() is None and not launcher.may_have_peers():
        return
    from ..backend.fenicsx import MPI

    if mismatch := launcher.mismatch(MPI.get_vendor()[0]):
        text, sure = mismatch
        if sure:
            raise InputError(text)
        print(f"mreit: warning: {text}", file=sys.stderr)
    if MPI.COMM_WORLD.size > 1 and not _parting:
        _parting.append(MPI.COMM_WORLD.Dup())


def require_same_command(parts: Mapping[str, object]) -> None:
    """Raise InputError unless these `parts` of the command are the same on all ranks. Collective."""
    if not _parting:
        return
    from ..backend.same_input import first_difference

    if difference := first_difference(launcher.world(), parts):
        raise InputError(
            f"{difference}. The ranks of one job run one command together. For several cases, start a job "
            "for each, or use `mreit study`, or in Python pass comm=MPI.COMM_SELF."
        )


def is_root() -> bool:
    """Whether this is rank 0, or the only process."""
    return bool(getattr(launcher.world(), "rank", 0) == 0)


def conclude(code: int, message: str = "") -> int:
    """The job's exit code, after the first rank that failed has given its `message`. Every rank calls it.

    If the others do not come, they are waiting for this one elsewhere, and it ends them.

    Args:
        code: this rank's exit code.
        message: the cause, if that is not 0.

    Returns:
        The first code that is not 0, or else 0.
    """
    if not _parting:
        if code:
            print(f"mreit: {message}", file=sys.stderr)
            if launcher.has_waiting_peers():
                launcher.abort(code)
        return code
    import numpy as np

    from ..backend.parallel import completes

    comm, stopped = _parting[0], code > 128
    own, codes = np.array([code]), np.zeros(comm.size, int)
    # Higher ranks wait a little longer, so that only one speaks.
    patience = _PATIENCE + np.log2(1 + comm.rank) if code else np.inf
    if not completes(comm.Iallgather(own, codes), patience):
        place = "" if stopped else f"rank {comm.rank}: "
        print(f"mreit: {place}{message}", file=sys.stderr)
        launcher.abort(code)
    first = int(np.argmax(codes != 0))
    if code and comm.rank == first:
        print(f"mreit: {message}", file=sys.stderr)
        if codes.max() > 128:  # Each rank has stopped somewhere else, so MPI could not end in order.
            launcher.abort(code)
    comm.Barrier()
    return int(codes[first])


def has_spare_core() -> bool:
    """Whether the process may use more cores than there are ranks, however busy they are now."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores > getattr(launcher.world(), "size", 1)


def once[T](task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and share its value or its failure."""
    if launcher.world() is None:
        return task()
    from ..backend.parallel import on_root

    return on_root(launcher.world(), task, long=True)


def read_scan(case: Path, output: Path, *, planned: bool = False) -> "Scan":
    """The case, once it is clear that the results can be written."""

    def read() -> "Scan":
        from ..reading.case.assembly import read_case
        from ..writing.staging import check_writable

        check_writable(output)
        return read_case(case, planned=planned)

    if not is_root():  # They have time to load the solvers.
        importlib.import_module("..workflow.reconstruction", __package__)
    return once(read)


def deliver(result: Any, output: Path, picture: str, remedy: str = _REMEDY) -> None:
    """Save and print a result. One that did not converge is set aside, so that it replaces no good one.

    Args:
        result: it has `save(folder)`, and may have `converged` and `warnings`.
        output: the folder.
        picture: the name of the file to point the user to.
        remedy: what to advise if it did not converge.
    """
    folder = output if getattr(result, "converged", True) else output / "not-converged"

    def save() -> None:
        from ..messages import collected_warnings

        with collected_warnings() as late:
            result.save(folder)
        announce(result, folder / picture, late)

    once(save)
    if folder != output:
        raise ConvergenceError(
            f"The iteration did not converge. Its last state is in {folder}, and is no result. {remedy}"
        )


def announce(result: Any, picture: Path, late: Iterable[str] = ()) -> None:
    """Print a result that has been saved, and the `late` warnings of the saving."""
    print(f"{result}\nSee {picture if picture.exists() else picture.parent}", flush=True)
    own = getattr(result, "warnings", ())
    shown = own if os.path.sameopenfile(1, 2) else ()  # A summary that goes to a file must not hide them.
    for text in dict.fromkeys([*own, *late]):
        if text not in shown:
            print(f"mreit: warning: {text}", file=sys.stderr)
