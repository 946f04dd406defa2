"""A trial of the one kind of message that an MPI is known to lose."""

import time

import numpy as np

from ..errors import MissingDependencyError
from .fenicsx import MPI

# The message is here, so a sound MPI needs few polls. They are counted, since a rank may be starved.
_POLLS, _PAUSE = 1000, 1e-3  # seconds


def require_delivery(comm: MPI.Comm) -> None:
    """Raise MissingDependencyError if PETSc would hang on `comm`, which must be unused. Collective.

    PETSc receives from any source. MPICH 5.0 with UCX never ends such a receive if the message came from
    another host before it began.
    """
    if comm.size == 1:
        return
    sending = comm.Isend(np.zeros(1), (comm.rank + 1) % comm.size)
    comm.Probe((comm.rank - 1) % comm.size)
    receiving = comm.Irecv(np.empty(1), MPI.ANY_SOURCE)
    for _ in range(_POLLS):
        if delivered := receiving.Test():
            break
        time.sleep(_PAUSE)
    sending.Wait()
    if not comm.allreduce(delivered, MPI.LAND):
        raise MissingDependencyError(
            "This MPI loses messages between hosts, and the solvers would wait for ever. With MPICH, "
            "set MPIR_CVAR_CH4_NETMOD=ofi before the job starts."
        )
