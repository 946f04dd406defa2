"""How much memory a run may take."""

import contextlib
import ctypes
import os
import resource
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from .fenicsx import MPI, PETSc
from .parallel import lasting

_GROUPS = Path("/sys/fs/cgroup")
_SHARE = ContextVar("share", default=float("inf"))


@contextlib.contextmanager
def memory_shared(share: float) -> Iterator[None]:
    """In this block a rank has at most `share` bytes, since others solve problems of their own beside it."""
    token = _SHARE.set(share)
    try:
        yield
    finally:
        _SHARE.reset(token)


def memory_per_rank(comm: MPI.Comm) -> float:
    """In bytes: the least share that any rank has of its machine or container. Collective."""
    neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
    shared = min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *group_limits()])
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return comm.allreduce(min(shared / neighbours, own if own > 0 else shared, _SHARE.get()), MPI.MIN)


def release_memory(comm: MPI.Comm) -> None:
    """Give back what Python has dropped. Collective."""
    PETSc.garbage_cleanup(lasting(comm))  # In parallel, it frees only when asked.
    # glibc keeps freed memory for its thread, so those that write and draw would add theirs on top.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def group_limits(root: Path = _GROUPS, membership: Path = Path("/proc/self/cgroup")) -> list[int]:
    """Those of this process's control groups and their parents, by which Docker and Slurm limit memory."""
    limits: list[int] = []
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # It may be absent, or say "max".
                limits.append(int((top / folder / name).read_text()))
    return limits
