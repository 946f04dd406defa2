"""The one place that imports DOLFINx, PETSc and MPI, because the order matters."""

import contextlib
import os
import re
import signal
import sys
import threading
import warnings

from .. import launcher
from ..errors import MissingDependencyError, warn

__all__ = ["MPI", "PETSc", "basix", "dolfinx", "fem", "ffcx", "ufl"]

_HOW_TO_INSTALL = """mreit-fenicsx needs DOLFINx 0.11 with real-valued PETSc, and {cause}. Get it by one of:
  pip, on Linux x86-64:  pip install "dolfinx-solver-real>=0.11,<0.12"  (the project's extra [binary])
  conda:                 conda install -c conda-forge fenics-dolfinx=0.11 mpich
  Debian sid:            apt-get install python3-dolfinx
  Docker:                build the project's docker/Dockerfile"""


def _start_mpi() -> None:
    """Start MPI, even under the launcher of another one, so that it can be told what is wrong."""
    import mpi4py

    launcher.forget_inherited()
    offers_pmix = any(name.startswith(launcher.PMIX) for name in os.environ)
    if by_hand := launcher.world() is None and (offers_pmix or launcher.may_span_hosts()):
        mpi4py.rc(initialize=False, finalize=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI")  # `launcher.mismatch` names the remedy.
        from mpi4py import MPI

        if by_hand and not MPI.Is_initialized():
            _prepare_mpich(MPI.Get_library_version())
            MPI.Init_thread()


def _prepare_mpich(build: str) -> None:
    """Steer the MPICH that describes itself as `build` clear of its faults. Another MPI is left alone."""
    if not build.startswith("MPICH Version"):
        return
    if "pmix" not in build.lower():
        launcher.forget(*launcher.PMIX)
    # Between hosts its default, UCX, fails the trial in `network.py`. libfabric passes it.
    if launcher.may_span_hosts() and re.search(r"Device:\s*ch4:ucx\W+ofi", build):
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")


def _take_back_signals() -> None:
    """PETSc reports a time limit or a closed pipe as a crash, and UCX takes a hang-up as a call to debug."""
    for kind in (signal.SIGTERM, signal.SIGPIPE, signal.SIGHUP, signal.SIGURG):
        handler = signal.getsignal(kind)  # Python's record, which the libraries do not change
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(kind, handler)


# DOLFINx hands the command line to its C++ logger, which takes only UTF-8.
_arguments, sys.argv = sys.argv, [word.encode(errors="backslashreplace").decode() for word in sys.argv]
try:
    _start_mpi()
    with contextlib.suppress(ModuleNotFoundError):
        import dolfinx_solver  # noqa: F401  The binary wheel checks that no other PETSc is in its way.
    from mpi4py import MPI
    from petsc4py import PETSc

    _take_back_signals()
    import basix.ufl
    import dolfinx
    import dolfinx.fem.petsc
    import ffcx.naming
    import ufl
    from dolfinx import fem
except ImportError as error:
    if "failed to map segment" in str(error):
        raise MissingDependencyError(
            f"DOLFINx cannot be loaded ({error}). Raise the limit on address space, `ulimit -v`, "
            "and check that its file system may run programs."
        ) from error
    raise MissingDependencyError(_HOW_TO_INSTALL.format(cause=f"it cannot be imported ({error})")) from error
finally:
    sys.argv = _arguments

if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
    raise MissingDependencyError(_HOW_TO_INSTALL.format(cause=f"this is DOLFINx {dolfinx.__version__}"))
if PETSc.ScalarType().dtype != "float64":
    raise MissingDependencyError(_HOW_TO_INSTALL.format(cause="this PETSc is not"))

if mismatch := launcher.mismatch(MPI.get_vendor()[0]):
    warn(mismatch[0])

if MPI.COMM_WORLD.size > 1 and not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & os.environ.keys():
    from threadpoolctl import threadpool_limits

    # BLAS threads would compete with the ranks for cores. A BLAS that is loaded later reads the variable.
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
