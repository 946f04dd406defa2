"""How much memory a run may take."""

import contextlib
import ctypes
import math
import os
import resource
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from .fenicsx import MPI, PETSc
from .parallel import lasting

_GROUPS = Path("/sys/fs/cgroup")
_MAPPED_LATER = 2.5e8  # bytes that writing a result maps and does not touch: VTK, and three threads' heaps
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
    """In bytes: the least share that any rank has of its machine, container or address space. Collective."""
    neighbours = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
    shared = min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *group_limits()])
    return comm.allreduce(min(shared / neighbours, _room_in_address_space(), _SHARE.get()), MPI.MIN)


def _room_in_address_space(statistics: Path = Path("/proc/self/statm")) -> float:
    """The resident bytes that `ulimit -v` allows. Libraries and MPI map much that they never touch."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY or not statistics.exists():
        return math.inf
    mapped, resident = (
        int(pages) * os.sysconf("SC_PAGE_SIZE") for pages in statistics.read_text().split()[:2]
    )
    return max(limit - (mapped - resident) - _MAPPED_LATER, 0)


def release_memory(comm: MPI.Comm) -> None:
    """Give back what Python has dropped. Collective."""
    PETSc.garbage_cleanup(lasting(comm))  # In parallel, it frees only when asked.
    trim_heap()


def trim_heap() -> None:
    """Give the system what this process has freed."""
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
