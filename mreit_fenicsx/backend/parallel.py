"""Small collective helpers. A rank may hold no data."""

import functools
import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from ..errors import MreitError
from .fenicsx import MPI

_BLOCK = 2048  # rows that fit in the processor's cache
_lasting: list[MPI.Comm] = []


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """A private duplicate of `comm` that is never freed. Collective.

    A mesh frees its own when it is collected. If that happens while an exception is in flight, mpi4py
    deadlocks on any communicator that has carried Python objects.
    """
    for duplicate in _lasting:
        if duplicate.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return duplicate
    _lasting.append(comm.Dup())
    return _lasting[-1]


def on_root[T](comm: MPI.Comm, task: Callable[[], T], *, long: bool = False) -> T:
    """Run `task` on rank 0 and give every rank its value, or raise its expected failure on every rank.

    During a `long` one the others sleep, since waiting in MPI would keep their cores busy.
    """
    if comm.size == 1:
        return task()
    value, failure = None, None
    if comm.rank == 0:
        try:
            value = task()
        except MreitError as error:
            failure = error
    if long:
        done = comm.Ibarrier()
        while not done.Test():
            time.sleep(0.005)
    shared, failure = comm.bcast((value, failure))
    if failure is not None:
        raise failure
    return shared


def parallel_map[S, T](comm: MPI.Comm, task: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """Deal the items out for `task`. Every rank gets all values, or the first expected failure."""
    if comm.size == 1:
        return [task(item) for item in items]
    own: dict[int, T | MreitError] = {}
    for number, item in itertools.islice(enumerate(items), comm.rank, None, comm.size):
        try:
            own[number] = task(item)
        except MreitError as error:
            own[number] = error
            break
    values = []
    for _, value in sorted(pair for part in comm.allgather(own) for pair in part.items()):
        if isinstance(value, MreitError):
            raise value
        values.append(value)
    return values


def sharing(comm: MPI.Comm) -> Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]:
    """`parallel_map`, in the place of `map`."""
    return functools.partial(parallel_map, comm)


def total(comm: MPI.Comm, values: ArrayLike) -> Any:
    """The elementwise sum over the ranks, in one reduction."""
    summed = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed.reshape(-1))
    return summed[()]


def extremes(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """The smallest and largest of all ranks' values; (-inf, inf) if any is NaN."""
    values = np.asarray(values, dtype=float)
    bounds = np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)], dtype=float)
    bounds[np.isnan(bounds)] = np.inf
    comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
    return -float(bounds[0]), float(bounds[1])


def max_norm(comm: MPI.Comm, values: np.ndarray) -> float:
    low, high = extremes(comm, values)
    return max(-low, high, 0.0)


def anywhere(comm: MPI.Comm, flags: ArrayLike) -> bool:
    return bool(comm.allreduce(bool(np.any(flags)), MPI.LOR))


def triangular_factor(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """R of the QR factorisation of a tall matrix whose rows are spread over the ranks."""
    blocks = [_triangle(rows[start : start + _BLOCK]) for start in range(0, len(rows), _BLOCK)]
    triangles = comm.gather(np.vstack([rows[:0], *blocks]))
    return on_root(comm, lambda: _triangle(np.vstack(triangles or [])))


def _triangle(rows: np.ndarray) -> np.ndarray:
    """LAPACK's recursive QR is several times faster than its usual one on tall blocks."""
    size = min(rows.shape)
    return np.triu(lapack.dgeqrt(min(size, 32), rows)[0][:size]) if size else rows[:0]


def share_of(comm: MPI.Comm, count: int) -> slice:
    """This rank's part of `count` items dealt out in consecutive blocks."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
