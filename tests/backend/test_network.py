"""Ranks on two hosts, as MPICH's launcher makes them of two names for this one."""

import os
import re
import subprocess
import sys

import pytest

from mreit_fenicsx.backend.fenicsx import MPI

pytestmark = pytest.mark.skipif(
    not re.search(r"ch4:ucx\W+ofi", MPI.Get_library_version()), reason="it is about MPICH's two networks"
)
# As in PETSc, a message arrives before its receive from any source begins.
PROGRAM = """
from mreit_fenicsx.backend.parallel import MPI, lasting
comm = lasting(MPI.COMM_WORLD)
assert comm.Split_type(MPI.COMM_TYPE_SHARED).size == 1
sending = comm.Isend(b"x", 1 - comm.rank)
comm.Barrier()
MPI.Request.Waitall([sending, comm.Irecv(bytearray(1), MPI.ANY_SOURCE)])
"""


def on_two_hosts(**variables):
    command = ["mpirun", "-launcher", "fork", "-hosts", "localhost,127.0.0.1", "-n", "2"]
    variables = os.environ | {"FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"} | variables
    return subprocess.run(
        [*command, sys.executable, "-c", PROGRAM], env=variables, capture_output=True, text=True, timeout=120
    )


def test_messages_cross_between_hosts():
    run = on_two_hosts()
    assert run.returncode == 0, run.stderr


def test_a_network_that_loses_them_is_named_and_does_not_hang():
    run = on_two_hosts(MPIR_CVAR_CH4_NETMOD="ucx")
    if run.returncode == 0:
        pytest.skip("this MPICH loses none")
    assert "set MPIR_CVAR_CH4_NETMOD=ofi" in run.stderr
