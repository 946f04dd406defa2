"""The compiled forms, each in a folder that appears whole or not at all.

FFCx's own cache locks a form by creating its C file, which outlives a killed job and blocks every later one.
Here a form is built in a private folder, which is then renamed. So no job waits for another, the file system
needs no locks, and a form that is there is read without writing anything.
"""

import atexit
import contextlib
import errno
import logging
import os
import shutil
import sys
import sysconfig
import tempfile
import time
import uuid
from pathlib import Path
from typing import Any

from ..errors import MissingDependencyError
from ..progress import remark
from .compiler import working_compiler
from .fenicsx import MPI, PETSc, dolfinx, ffcx

type Source = Any  # a form, or an expression with its points

INSTALLED = Path(sys.prefix, "share/mreit/forms")  # for those that come with an image or a shared environment
_BUILD = ".build-"
_ABANDONED = 86_400  # seconds; no compilation takes a day, and no two nodes' clocks differ by one
_NOTICE = "compiling finite element forms, which are kept for later runs"
_REMEDY = "Set XDG_CACHE_HOME to a writable folder."
_temporary: list[Path] = []


def compiled_in(source: Source) -> Path:
    """A folder from which FFCx loads `source`. It is compiled if there is none."""
    name, cache = _name(source), dolfinx.jit.get_options()["cache_dir"] / "mreit"
    for folder in (INSTALLED, cache, *_temporary):
        if _loads(source, folder / name):
            return folder / name
    remark(_NOTICE)
    faults: list[str] = []
    for place in (lambda: cache, _temporary_cache):
        try:
            folder = _build(source, place() / name)
        except MissingDependencyError:
            raise
        except (OSError, ImportError) as error:  # The second is that of a file system which runs no programs.
            # Without the form's name, so that it is one line for all forms.
            cause = getattr(error, "strerror", None) or str(error).rpartition(": ")[2]
            faults.append(f"form cache {cache} cannot be used ({cause})")
        else:
            remark(f"the {faults[0]}, so they are kept for this run alone. {_REMEDY}" if faults else "")
            return folder
    raise MissingDependencyError(f"The {faults[0]}, nor can the temporary folder. {_REMEDY}")


def _temporary_cache() -> Path:
    if not _temporary:
        _temporary.append(Path(tempfile.mkdtemp(prefix="mreit-forms-")))
        atexit.register(shutil.rmtree, _temporary[0], ignore_errors=True)
    return _temporary[0]


def _name(source: Source) -> str:
    """It depends on all that FFCx's name for the module does, so builds of DOLFINx can share a cache."""
    jit = dolfinx.jit.get_options()
    options = sorted(ffcx.get_options({"scalar_type": PETSc.ScalarType}).items())
    compiler = jit["cffi_extra_compile_args"], jit["cffi_debug"], sysconfig.get_config_vars("CFLAGS", "SOABI")
    return str(ffcx.naming.compute_signature([source], str((options, compiler))))


def _jit(source: Source, folder: Path) -> None:
    dolfinx.jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": PETSc.ScalarType}, {"cache_dir": folder})


def _loads(source: Source, folder: Path) -> bool:
    """The purge of a scratch file system takes single files, and a crash may leave them empty."""
    try:
        if not {".c", ".cached", ".so"} <= {path.suffix for path in folder.iterdir()}:
            return False
        _jit(source, folder)
    except (OSError, ImportError, UnicodeError):
        return False
    return True


def _build(source: Source, folder: Path) -> Path:
    build = folder.with_name(_BUILD + uuid.uuid4().hex).absolute()
    if any("\ud800" <= character <= "\udfff" for character in str(build)):
        raise OSError(errno.EILSEQ, "Python loads no module whose path is not UTF-8")
    build.mkdir(parents=True)
    try:
        _remove_abandoned(folder.parent)
        _compile(source, build)
        if folder.exists() and not _loads(source, folder):
            shutil.rmtree(folder, ignore_errors=True)
        try:
            build.rename(folder)
        except OSError:
            if not _loads(source, folder):  # Else another job was quicker.
                raise
    finally:
        shutil.rmtree(build, ignore_errors=True)
    return folder


def _compile(source: Source, folder: Path) -> None:
    log, handlers = logging.getLogger(), logging.getLogger().handlers.copy()
    with working_compiler(folder) as compiler:
        try:
            _jit(source, folder)
        except Exception as error:
            if type(error).__name__ != "VerificationError":  # CFFI's, for a compiler that fails
                raise
            raise MissingDependencyError(
                f"The C compiler `{compiler}` failed on a finite element form ({error}). "
                f"Check the memory and the room in {folder.parent}, or name another compiler in CC."
            ) from error
        finally:
            log.handlers = handlers  # FFCx takes them away, and keeps them if it fails.
    for module in folder.glob("*.so"):
        with module.open("rb") as file, contextlib.suppress(OSError):
            os.fsync(file.fileno())


def _remove_abandoned(cache: Path) -> None:
    for build in cache.glob(_BUILD + "*"):
        with contextlib.suppress(OSError):
            if time.time() - build.stat().st_mtime > _ABANDONED:
                shutil.rmtree(build)
