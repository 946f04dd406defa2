"""Checking that all ranks were given the same input. If not, they would blend it into one answer."""

import dataclasses
import hashlib
import numbers
import sys
from collections.abc import Iterator, Mapping, Set
from pathlib import PurePath
from typing import Any

import numpy as np

from ..errors import InputError
from .fenicsx import MPI
from .parallel import broadcast, completes, gathered

_PATIENCE = 60.0  # seconds, before rank 0 says what it waits for
_REMEDY = (
    "The ranks solve one problem together, so each must make the same call with the same input. "
    "To give each rank a problem of its own, pass comm=MPI.COMM_SELF."
)


def require_same(comm: MPI.Comm, /, **inputs: object) -> None:
    """Raise InputError on every rank unless all gave the same `inputs`, up to round-off. Collective.

    They may be arrays, dataclasses, containers and plain values, nested in any way. A dataclass's fields
    with `compare=False` are left out.
    """
    if difference := first_difference(comm, inputs):
        raise InputError(f"{difference}. {_REMEDY}")


def first_difference(comm: MPI.Comm, inputs: Mapping[str, object]) -> str | None:
    """A clause that names the first rank and input that differ from rank 0's, if any do. Collective.

    Args:
        comm: the ranks that take part.
        inputs: the values, under the names that the user knows them by.

    Returns:
        The same clause on every rank, or None.
    """
    if comm.size == 1:
        return None
    arrival = comm.Ibarrier()
    if not completes(arrival, _PATIENCE):
        if comm.rank == 0:
            print(f"mreit: rank 0 is waiting for the other ranks. {_REMEDY}", file=sys.stderr, flush=True)
        completes(arrival)
    own = dict(leaf for name, value in inputs.items() for leaf in _leaves(name, value))
    first = broadcast(comm, own)
    differing = (n for n in first | own if n not in own or n not in first or not _equal(own[n], first[n]))
    for rank, name in enumerate(gathered(comm, next(differing, None))):
        if name is not None:
            return f"Ranks 0 and {rank} differ in {name}"
    return None


def fingerprint(**inputs: object) -> str:
    """A digest of such inputs, by which a later run knows them. Single precision hides most round-off."""
    digest = hashlib.sha256()
    for name, leaf in _leaves("", dict(sorted(inputs.items()))):
        array = np.asarray(leaf)
        if array.dtype.kind in "fc":  # NaN and 0 have several patterns of bits.
            single = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
            array = np.where(np.isnan(single), np.nan, single + 0)
        digest.update(f"{name} {array.shape} {array.dtype}".encode(errors="backslashreplace"))
        digest.update(repr(leaf).encode() if array.dtype == object else array.tobytes())
    return digest.hexdigest()


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays and plain values within `value`, each with the expression that leads to it."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        yield name, np.asarray(value)
    elif value is None or isinstance(value, numbers.Number | str | bytes | range | slice):
        yield name, value
    elif isinstance(value, PurePath):
        yield name, str(value)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _leaves(f"{name}[{key.item() if isinstance(key, np.generic) else key!r}]", item)
    elif isinstance(value, list | tuple | Set | np.ndarray):
        for index, item in enumerate(sorted(value, key=repr) if isinstance(value, Set) else value):
            yield from _leaves(f"{name}[{index}]", item)
    else:  # Of a function or any other object, only the kind can be compared.
        yield name, getattr(value, "__qualname__", type(value).__qualname__)
        for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
            if field.compare:
                yield from _leaves(f"{name}.{field.name}", getattr(value, field.name, None))


def _equal(own: Any, other: Any) -> bool:
    """Nodes with different processors round differently, so half of the digits are enough."""
    own, other = np.asarray(own), np.asarray(other)
    if own.shape != other.shape or not {own.dtype.kind, other.dtype.kind} <= set("fc"):
        return np.array_equal(own, other)
    size = np.abs(own).max(initial=0, where=np.isfinite(own))
    return np.allclose(own, other, rtol=0, atol=np.sqrt(np.finfo(own.dtype).eps) * size, equal_nan=True)
