"""Small collective helpers. A rank may hold no data."""

import functools
import itertools
import math
import pickle
import time
import traceback
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from ..errors import MreitError
from .fenicsx import MPI
from .network import require_delivery
from .transport import broadcast as broadcast
from .transport import gathered as gathered

_BLOCK = 2048  # rows that fit in the processor's cache
_lasting: list[MPI.Comm] = []


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """A private duplicate of `comm` that is never freed. Collective.

    A mesh frees its own when it is collected. If that happens while an exception is in flight, mpi4py
    deadlocks on any communicator that has carried Python objects.

    Args:
        comm: the ranks that take part.

    Returns:
        The same duplicate for every communicator of these ranks.
    """
    for duplicate in _lasting:
        if duplicate.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return duplicate
    require_delivery(duplicate := comm.Dup())
    _lasting.append(duplicate)
    return duplicate


def on_root[T](comm: MPI.Comm, task: Callable[[], T], *, long: bool = False) -> T:
    """Run `task` on rank 0 and give every rank its value, or raise its failure on every rank.

    During a `long` one the others sleep, since waiting in MPI would keep their cores busy.

    Args:
        comm: the ranks that take part.
        task: it must not be collective.
        long: whether it may take more than a moment.

    Returns:
        What `task` gave on rank 0.
    """
    if comm.size == 1:
        return task()
    outcome = _attempt(task) if comm.rank == 0 else None
    if long:
        completes(comm.Ibarrier())
    return _value(broadcast(comm, outcome), outcome)


def on_each[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task`, which is not collective, on every rank. Each gets its own value, or the first failure.

    Args:
        comm: the ranks that take part.
        task: this rank's own work.

    Returns:
        What `task` gave on this rank.
    """
    if comm.size == 1:
        return task()
    outcome = _attempt(task)
    completes(comm.Ibarrier())  # Those that are done sleep.
    for other in gathered(comm, outcome if isinstance(outcome, _Failure) else None):
        _value(other, outcome)
    return _value(outcome, outcome)


def parallel_map[S, T](comm: MPI.Comm, task: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """Deal the items out for `task`. Every rank gets all values, or the first failure.

    Args:
        comm: the ranks that take part.
        task: it must not be collective.
        items: the same on every rank.

    Returns:
        The values, in the order of the items.
    """
    if comm.size == 1:
        return [task(item) for item in items]
    own: dict[int, T | _Failure] = {}
    for number, item in itertools.islice(enumerate(items), comm.rank, None, comm.size):
        own[number] = _attempt(functools.partial(task, item))
        if isinstance(own[number], _Failure):
            break
    outcomes = {number: outcome for part in gathered(comm, own) for number, outcome in part.items()}
    return [_value(outcomes[number], own.get(number)) for number in sorted(outcomes)]


def completes(request: MPI.Request, seconds: float = math.inf) -> bool:
    """Whether the `request` completes within that time. The rank sleeps meanwhile, and heeds signals."""
    start = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - start) > seconds:
            return False
        time.sleep(min(waited / 10, 0.005))  # so that a short wait grows by a tenth at most
    return True


class _Failure:
    """An exception on its way to the other ranks. An unexpected one takes its traceback along."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __getstate__(self) -> dict[str, Exception]:
        try:
            copy = pickle.loads(pickle.dumps(self.error))
        except Exception:  # It holds something of this process, or its class takes other arguments.
            copy = RuntimeError(str(self.error))
        if not isinstance(copy, MreitError):
            trace = "".join(traceback.format_exception(self.error))
            copy.add_note(f"It was raised on rank {MPI.COMM_WORLD.rank}:\n{trace}")
        return {"error": copy}


def _attempt[T](task: Callable[[], T]) -> T | _Failure:
    try:
        return task()
    except Exception as error:
        return _Failure(error)


def _value(outcome: Any, own: object) -> Any:
    """A rank that has failed itself raises the original, which has its cause and its traceback."""
    if not isinstance(outcome, _Failure):
        return outcome
    if isinstance(own, _Failure) and repr(own.error) == repr(outcome.error):
        raise own.error
    raise outcome.error


def sharing(comm: MPI.Comm) -> Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]:
    """`parallel_map`, in the place of `map`."""
    return functools.partial(parallel_map, comm)


def total(comm: MPI.Comm, values: ArrayLike) -> Any:
    """The elementwise sum over the ranks, in one reduction.

    Args:
        comm: the ranks that take part.
        values: numbers, of one shape on all ranks.

    Returns:
        Floats of that shape, on every rank.
    """
    summed = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed.reshape(-1))
    return summed[()]


def extremes(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """The smallest and largest of all ranks' values; (-inf, inf) if any is NaN.

    Args:
        comm: the ranks that take part.
        values: this rank's, of any shape. It may have none.

    Returns:
        The same pair on every rank.
    """
    values = np.asarray(values, dtype=float)
    bounds = np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)], dtype=float)
    bounds[np.isnan(bounds)] = np.inf
    comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
    return -float(bounds[0]), float(bounds[1])


def max_norm(comm: MPI.Comm, values: np.ndarray) -> float:
    """The largest magnitude of all ranks' `values`; inf if any is NaN. Collective."""
    low, high = extremes(comm, values)
    return max(-low, high, 0.0)


def anywhere(comm: MPI.Comm, flags: ArrayLike) -> bool:
    """Whether any of the `flags` is set on any rank. Collective."""
    return bool(comm.allreduce(bool(np.any(flags)), MPI.LOR))


def triangular_factor(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """R of the QR factorisation of a tall matrix whose rows are spread over the ranks.

    Args:
        comm: the ranks that take part.
        rows: this rank's, (any number, n).

    Returns:
        The upper triangle (at most n, n), on every rank.
    """
    blocks = [_triangle(rows[start : start + _BLOCK]) for start in range(0, len(rows), _BLOCK)]
    triangles = comm.gather(_triangle(np.vstack([rows[:0], *blocks])))  # small, whatever the rank holds
    return on_root(comm, lambda: _triangle(np.vstack(triangles or [])))


def _triangle(rows: np.ndarray) -> np.ndarray:
    """LAPACK's recursive QR is several times faster than its usual one on tall blocks."""
    size = min(rows.shape)
    return np.triu(lapack.dgeqrt(min(size, 32), rows)[0][:size]) if size else rows[:0]


def share_of(comm: MPI.Comm, count: int) -> slice:
    """This rank's part of `count` items dealt out in consecutive blocks."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
