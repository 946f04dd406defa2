"""Form compilation that survives interruption and simultaneous runs."""

import contextlib
import fcntl
import shutil
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import MissingDependencyError
from .fenicsx import MPI, dolfinx, fem, ufl
from .parallel import lasting, on_root


def compile_form(form: ufl.Form) -> fem.Form:
    """Collective."""
    comm = lasting(form.ufl_domain().ufl_cargo().comm)
    with _own_cache(comm) as options:
        return fem.form(form, jit_options=options, jit_comm=comm)


def at_midpoints(expression: ufl.core.expr.Expr, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The value of `expression` at the midpoint of each owned cell. Collective."""
    dim, comm = mesh.topology.dim, lasting(mesh.comm)
    with _own_cache(comm) as options:
        compiled = fem.Expression(expression, np.full((1, dim), 1 / (dim + 1)), comm, jit_options=options)
    return compiled.eval(mesh, np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32))[:, 0]


@contextlib.contextmanager
def _own_cache(comm: MPI.Comm) -> Iterator[dict[str, Any]]:
    """Hold the package's form cache for this run alone.

    FFCx locks a form by creating its C file, which outlives a killed process and then blocks every
    later run. The operating system releases our lock, so whatever is unfinished under it is stale.
    """
    folder = dolfinx.jit.get_options()["cache_dir"] / "mreit"
    with contextlib.ExitStack() as held:

        def acquire() -> None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                _lock_and_clean(held.enter_context(open(folder / "lock", "a")), folder)
            except OSError as error:
                raise MissingDependencyError(
                    f"The form cache {folder} cannot be written ({error.strerror}). "
                    "Set XDG_CACHE_HOME to a writable folder."
                ) from error

        on_root(comm, acquire)
        try:
            yield {"cache_dir": folder}
        except Exception as error:
            on_root(comm, lambda error=error: _explain(error))  # type: ignore[misc]
            raise


def _lock_and_clean(lock: IO[str], folder: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
    except OSError:
        return  # Some cluster file systems have no locks; FFCx's own protocol still applies there.
    names = {path.name for path in folder.iterdir()}
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (folder / name).unlink()


def _explain(error: Exception) -> None:
    compiler = (sysconfig.get_config_var("CC") or "cc").split()[0]
    if shutil.which(compiler) is None or not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise MissingDependencyError(
            f"Compiling the finite element forms needs the C compiler `{compiler}` and Python's headers. "
            "On Debian or Ubuntu: apt-get install gcc python3-dev"
        ) from error
