"""What mpirun or srun has left in the environment, and whether it is meant for this process.

Nothing here starts MPI, so it can be asked first.
"""

import contextlib
import os
import signal
import stat
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import Any, NoReturn

# How a job is told to stop. The last two are other schedulers' limits on its time, and on its CPU time.
STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2, signal.SIGXCPU)
# The innermost launcher comes first: an mpirun may itself use srun to reach the nodes.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "PALS_RANKID", "ALPS_APP_PE")
_PMI = ("PMI_", "MPI_LOCAL", "HYDI_")  # how the names of MPICH's variables begin
PMIX = ("PMIX_", "PRTE_LAUNCHED")  # An MPICH that cannot speak PMIx aborts on these, whoever set them.
_OTHERS = (*PMIX, "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "PALS_", "ALPS_", "SLURM_STEP_")
_LAUNCHERS = ("hydra_", "mpiexec", "mpirun", "orte", "prte", "slurmstepd", "srun", "palsd")


def world() -> Any:
    """MPI's communicator of all ranks, or None while MPI does not run."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def forget(*beginnings: str) -> None:
    """Remove the variables whose names begin so."""
    for name in [name for name in os.environ if name.startswith(beginnings)]:
        del os.environ[name]


def forget_inherited() -> None:
    """Remove the variables that were meant for another process. MPI would crash on them, or wait for ever."""
    if world() is not None:
        return
    if "PMI_FD" in os.environ and _channel() is None:
        forget(*_PMI)
        if not _parent_is_launcher():
            forget("SLURM_STEP_")  # They are those of the srun that started the launcher.
    if not {"PMIX_RANK", "PMIX_NAMESPACE"} <= os.environ.keys():
        forget("PMIX_RANK", "PMIX_NAMESPACE")
    if any(name in os.environ for name in (*_SIZES, *_RANKS)) and _started_by_a_rank():
        forget(*_PMI, *_OTHERS)


def may_have_peers() -> bool:
    """Whether the variables tell of other ranks. Only MPI can confirm it."""
    name = _size_variable()
    return os.environ[name] != "1" if name else any(name in os.environ for name in _RANKS)


def may_span_hosts() -> bool:
    """Whether the variables tell of other ranks, and do not show that all are on this host."""
    if "MPI_LOCALNRANKS" in os.environ:  # MPICH's mpirun, which may itself use srun
        return may_have_peers() and os.environ["MPI_LOCALNRANKS"] != os.environ.get("PMI_SIZE")
    return may_have_peers() and os.environ.get("SLURM_STEP_NUM_NODES") != "1"


def mismatch(library: str) -> tuple[str, bool] | None:
    """If MPI runs alone though a launcher's variables tell of several ranks: the message, and if it is sure.

    It is sure if the launcher started this very process. A script in between may give each task other work.
    """
    name = _size_variable()
    if name is None or os.environ[name] == "1" or world().size > 1:
        return None
    if name == "PMI_SIZE" and not {"PMI_FD", "PMI_PORT"} & os.environ.keys():
        return None  # No launcher listens.
    own = Path(sys.executable).with_name("mpirun")
    remedy = f"Start the job with {own if own.exists() else f'the mpirun of {library}'}"
    if name.startswith("SLURM"):
        remedy += f", or with `srun --mpi={'pmix' if library == 'Open MPI' else 'pmi2'}`"
    return (
        f"The launcher started {os.environ[name]} processes, but it is not that of {library}, which DOLFINx "
        f"uses, so each runs alone. {remedy}. If each is meant to run alone, unset {name}."
    ), _parent_is_launcher()


def end_all_ranks_on_failure() -> None:
    """Make an exception that nothing catches end the job. The other ranks would wait for ever."""
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        report(kind, error, trace)
        if has_waiting_peers():
            abort(1)

    sys.excepthook = report_and_abort


def has_waiting_peers() -> bool:
    """Whether other ranks would go on waiting if this one just left. MPICH's do so even before MPI runs."""
    if world() is not None:
        return bool(world().size > 1)
    started = "mpi4py.MPI" in sys.modules
    return not started and may_have_peers() and _channel() is not None and not _started_by_a_rank()


def abort(code: int) -> NoReturn:
    """End all ranks at once, after what this one has printed."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
    time.sleep(0.2)  # An aborting launcher drops the output that it has not yet passed on.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a report of its own.
    if world() is not None:
        world().Abort(code)
    elif (channel := _channel()) is not None:
        os.write(channel, f"cmd=abort exitcode={code}\n".encode())  # what MPI would send, in PMI's words
    os._exit(code)


def _size_variable() -> str | None:
    # Of the tasks of `srun --pty`, only the shell runs anything.
    names = _SIZES[:-1] if "SLURM_PTY_PORT" in os.environ else _SIZES
    return next((name for name in names if name in os.environ), None)


def _channel() -> int | None:
    """The socket to the launcher, unless a parent has closed it."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        descriptor = int(os.environ["PMI_FD"])
        if stat.S_ISSOCK(os.fstat(descriptor).st_mode) and os.get_inheritable(descriptor):
            return descriptor
    return None


def _parent_is_launcher() -> bool:
    return next((name.startswith(_LAUNCHERS) for name, _ in _ancestors()), False)


def _started_by_a_rank() -> bool:
    """Whether a process between this one and the launcher runs MPI, and so holds the rank's place."""
    for name, folder in _ancestors():
        if name.startswith(_LAUNCHERS):
            return False
        with contextlib.suppress(OSError):
            libraries, variables = (folder / "maps").read_bytes(), (folder / "environ").read_bytes()
            # A profiler preloads MPI into the shells on the way, too.
            if b"/mpi4py/MPI." in libraries or (b"/libmpi" in libraries and b"LD_PRELOAD=" not in variables):
                return True
    return False


def _ancestors() -> Iterator[tuple[str, Path]]:
    """The name and the folder in /proc of the parent, of its parent and so on, as far as they show."""
    number = os.getppid()
    while number > 0:
        folder = Path("/proc", str(number))
        try:
            name, _, rest = (folder / "stat").read_text(errors="replace").partition("(")[2].rpartition(")")
        except OSError:
            return
        yield name, folder
        number = int(rest.split()[1])
