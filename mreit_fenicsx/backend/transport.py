"""Python objects from rank to rank. mpi4py's own way copies arrays into a pickle, and may fail at 2 GiB."""

import io
import itertools
import pickle
from typing import Any

import numpy as np

from .fenicsx import MPI

_MESSAGE = 2**30  # bytes; before MPI 4, counts have 31 bits
_ALIGNMENT = 16  # bytes, that of NumPy's own arrays


def broadcast[T](comm: MPI.Comm, value: T) -> T:
    """Rank 0's `value`, on every rank. Its arrays travel as buffers of any size, wherever they are in it.

    Args:
        comm: the ranks that take part.
        value: anything that pickles. Only rank 0's is read.

    Returns:
        A copy. On rank 0 its contiguous arrays share the original's memory.
    """
    if comm.size == 1:
        return value
    buffers = _buffers(value) if comm.rank == 0 else []
    sizes = comm.bcast([len(buffer) for buffer in buffers])
    buffers = buffers or [np.empty(size, np.uint8) for size in sizes]
    _send(comm, buffers, 0)
    return _restored(buffers)


def gathered[T](comm: MPI.Comm, value: T) -> list[T]:
    """Every rank's `value`, on every rank. Arrays travel as they do in `broadcast`.

    Args:
        comm: the ranks that take part.
        value: anything that pickles.

    Returns:
        The values, in the order of the ranks.
    """
    if comm.size == 1:
        return [value]
    own = _buffers(value)
    sizes = comm.allgather([len(buffer) for buffer in own])
    rooms = [[-(-size // _ALIGNMENT) * _ALIGNMENT for size in part] for part in sizes]
    counts = [sum(part) for part in rooms]
    if sum(counts) > _MESSAGE:
        parts = [
            own if rank == comm.rank else [np.empty(n, np.uint8) for n in sizes[rank]]
            for rank in range(comm.size)
        ]
        for rank, part in enumerate(parts):
            _send(comm, part, rank)
    else:  # One message is quicker than one from each rank.
        whole, starts = np.empty(sum(counts), np.uint8), itertools.accumulate(itertools.chain([0], *rooms))
        parts = [[whole[next(starts) :][:size] for size in part] for part in sizes]
        for place, buffer in zip(parts[comm.rank], own, strict=True):
            place[:] = buffer
        comm.Allgatherv(MPI.IN_PLACE, (whole, counts))
    return [_restored(part) for part in parts]


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        """NumPy hands over only contiguous arrays as buffers."""
        if type(value) is np.ndarray and not value.flags.forc:
            return value.copy().__reduce_ex__(5)
        return NotImplemented


def _buffers(value: object) -> list[np.ndarray]:
    """The bytes of a pickle that leaves out the arrays' data, and then those of each array, in place."""
    outline, arrays = io.BytesIO(), list[pickle.PickleBuffer]()
    _Pickler(outline, 5, buffer_callback=arrays.append).dump(value)
    return [np.frombuffer(data, np.uint8) for data in (outline.getbuffer(), *(a.raw() for a in arrays))]


def _send(comm: MPI.Comm, buffers: list[np.ndarray], root: int) -> None:
    for buffer in buffers:
        for start in range(0, len(buffer), _MESSAGE):
            comm.Bcast(buffer[start : start + _MESSAGE], root)


def _restored(buffers: list[np.ndarray]) -> Any:
    return pickle.loads(buffers[0].data, buffers=buffers[1:])
