"""Values and failures from rank to rank."""

import threading
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from mreit_fenicsx import InputError
from mreit_fenicsx.backend import transport
from mreit_fenicsx.backend.fenicsx import MPI
from mreit_fenicsx.backend.parallel import broadcast, gathered, on_each, on_root, parallel_map

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


@dataclass
class Parcel:
    rank: int
    views: list


def parcel(array, rank):
    return Parcel(rank, [array, array.T, array[::2], array[:rank], {"again": array[..., ::-1]}])


class ShortMessages:
    """A communicator whose counts have few bits."""

    limit = 200

    def __getattr__(self, name):
        return getattr(COMM, name)

    def Bcast(self, buffer, root):
        assert buffer.nbytes <= self.limit
        COMM.Bcast(buffer, root)

    def Allgatherv(self, *_):
        raise OverflowError


@settings(max_examples=25)
@given(arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_side=0)), st.booleans())
def test_arrays_arrive_whole_in_messages_of_any_length(array, short):
    with pytest.MonkeyPatch.context() as patch:
        if short:
            patch.setattr(transport, "_MESSAGE", ShortMessages.limit)
        comm, own = ShortMessages() if short else COMM, parcel(array, COMM.rank)
        received = [broadcast(comm, own), *gathered(comm, own)]
    for rank, found in zip([0, *range(COMM.size)], received, strict=True):
        np.testing.assert_equal(vars(found), vars(parcel(array, rank)))
        assert found.views[0].dtype == array.dtype
        assert found.views[0].flags.aligned


def test_a_rank_holds_an_array_once():
    size = 8_000_000
    tracemalloc.start()
    found = on_root(COMM, lambda: Parcel(0, [np.ones(size // 8)]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    found.views[0] += 1
    assert found.views[0].sum() == size / 4
    assert peak < 1.1 * size


class Unsendable(RuntimeError):
    def __init__(self, text):
        super().__init__(text)
        self.lock = threading.Lock()


@pytest.mark.parametrize("kind", [InputError, MemoryError, KeyError, Unsendable])
@pytest.mark.parametrize("way", ["root", "each", "map"])
def test_any_failure_of_one_rank_is_raised_on_all(kind, way):
    def task(fails):
        if fails:
            raise kind("the cause")

    ways = {
        "root": lambda: on_root(COMM, lambda: task(True), long=True),
        "each": lambda: on_each(COMM, lambda: task(COMM.rank == COMM.size - 1)),
        "map": lambda: parallel_map(COMM, task, [False, True, False]),
    }
    with pytest.raises(RuntimeError if kind is Unsendable else kind, match="the cause"):
        ways[way]()
    assert on_each(COMM, lambda: COMM.rank) == COMM.rank
