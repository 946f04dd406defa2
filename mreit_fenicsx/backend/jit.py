"""Form compilation that survives interruption and simultaneous runs."""

import contextlib
import fcntl
import os
import shutil
import sysconfig
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import MissingDependencyError
from ..progress import remark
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

    Builds of DOLFINx can share the folder: a module is plain C, and FFCx names it by its own version,
    the header that DOLFINx calls it through, and Python's ABI and compiler flags.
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
            with _announced(folder) if comm.rank == 0 else contextlib.nullcontext():
                yield {"cache_dir": folder}
        except Exception as error:
            on_root(comm, lambda error=error: _explain(error))  # type: ignore[misc]
            raise


@contextlib.contextmanager
def _announced(folder: Path) -> Iterator[None]:
    """Tell the display while a form is compiled, which only its unfinished C file shows."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            if _unfinished(folder):
                remark("compiling finite element forms, which are kept for later runs")
                done.wait()
                remark("")

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def _unfinished(folder: Path) -> list[Path]:
    names = {path.name for path in folder.iterdir()}
    return [folder / name for name in names if name.endswith(".c") and f"{name}.cached" not in names]


def _lock_and_clean(lock: IO[str], folder: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
    except OSError:
        return  # Some cluster file systems have no locks; FFCx's own protocol still applies there.
    for path in _unfinished(folder):
        path.unlink()


def _explain(error: Exception) -> None:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if shutil.which(compiler) is None or not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise MissingDependencyError(
            f"Compiling the finite element forms needs the C compiler `{compiler}` and Python's headers. "
            "With conda, activate the environment. On Debian or Ubuntu: apt-get install gcc python3-dev"
        ) from error
