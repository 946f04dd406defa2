"""Too little memory is called that."""

import errno
import mmap
import resource
import sys

import pytest
from nibabel.arrayproxy import ArrayProxy
from scans import simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI
from mreit_fenicsx.backend.memory import memory_per_rank


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (MemoryError(), "not enough memory"),
        (OSError(errno.ENOMEM, "mmap"), "not enough memory"),
        (OSError(errno.ESTALE, "Stale file handle"), "Stale file handle"),
    ],
)
def test_a_fault_of_the_system_is_no_damaged_file(tmp_path, monkeypatch, error, said):
    def fail(*_, **__):
        raise error

    case = mreit.write_case(simulated(pixels=32), tmp_path)
    monkeypatch.setattr(ArrayProxy, "_get_unscaled", fail)
    with pytest.raises(mreit.InputError, match=said) as caught:
        mreit.read_case(case)
    assert "damaged" not in str(caught.value).replace(str(tmp_path), "")
    assert isinstance(caught.value, MemoryError) == ("memory" in said)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces that limit")
def test_address_space_that_is_mapped_and_untouched_is_no_room(monkeypatch):
    with open("/proc/self/statm") as statistics:
        limit = int(statistics.read().split()[0]) * mmap.PAGESIZE + 2**30
    monkeypatch.setattr(resource, "getrlimit", lambda _: (limit, limit))
    before = memory_per_rank(MPI.COMM_SELF)
    with mmap.mmap(-1, 2**29):
        assert before - memory_per_rank(MPI.COMM_SELF) == pytest.approx(2**29, rel=0.02)
