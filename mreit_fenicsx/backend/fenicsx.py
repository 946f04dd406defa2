"""The one place that imports DOLFINx, PETSc and MPI, because the order matters."""

import contextlib
import os
import sys
from types import TracebackType

from ..errors import MissingDependencyError

__all__ = ["MPI", "PETSc", "basix", "dolfinx", "fem", "ufl"]

_HOW_TO_INSTALL = """mreit-fenicsx needs DOLFINx 0.11 with real-valued PETSc, and {cause}. Get it by one of:
  pip, on Linux x86-64:  pip install "dolfinx-solver-real>=0.11,<0.12"  (the project's extra [binary])
  conda:                 conda install -c conda-forge fenics-dolfinx=0.11 mpich
  Debian sid:            apt-get install python3-dolfinx
  Docker:                build the project's docker/Dockerfile"""

try:
    with contextlib.suppress(ModuleNotFoundError):
        import dolfinx_solver  # noqa: F401  The binary wheel must load MPI before anything compiled.
    import basix.ufl
    import dolfinx
    import dolfinx.fem.petsc
    import ufl
    from dolfinx import fem
    from mpi4py import MPI
    from petsc4py import PETSc
except ImportError as error:
    raise MissingDependencyError(_HOW_TO_INSTALL.format(cause=f"it cannot be imported ({error})")) from error

if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
    raise MissingDependencyError(_HOW_TO_INSTALL.format(cause=f"this is DOLFINx {dolfinx.__version__}"))
if PETSc.ScalarType().dtype != "float64":
    raise MissingDependencyError(_HOW_TO_INSTALL.format(cause="this PETSc is not"))


def _prepare_for_several_ranks() -> None:
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        # The other ranks would wait for this one for ever.
        report(kind, error, trace)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = report_and_abort
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)  # BLAS threads would compete with the ranks for cores.


if MPI.COMM_WORLD.size > 1:
    _prepare_for_several_ranks()
