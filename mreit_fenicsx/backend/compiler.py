"""Finding a C compiler that works. A cluster's modules often name one in CC that the compute nodes lack."""

import errno
import os
import shlex
import subprocess
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..errors import MissingDependencyError
from ..progress import remark

_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
_TRIAL = "#include <Python.h>\n#include <math.h>\ndouble trial(double x) { return sqrt(x); }\n"
_working: set[tuple[str | None, ...]] = set()


@contextmanager
def working_compiler(folder: Path) -> Iterator[str]:
    """Set the environment for the user's compiler, or else for Python's or the system's. It gives the name.

    The compiler's own temporary files go to `folder`, since a node's /tmp may be full.
    """
    given: dict[str, str | None] = {"TMPDIR": str(folder)}
    plain = given | dict.fromkeys(_VARIABLES)
    faults = []
    for variables in (given, plain, plain | {"CC": "cc"}):
        with _environment(variables):
            compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
            name = compiler.split()[0] if compiler.strip() else compiler
            if fault := _fault(compiler, folder):
                faults.append(
                    f"`{name}`{' of the variable CC' * ('CC' in os.environ)} does not work ({fault})"
                )
                continue
            if faults:
                remark(f"the C compiler {faults[0]}, so `{name}` is used")
            yield name
            return
    raise MissingDependencyError(
        f"Compiling the finite element forms needs a C compiler and Python's headers, and {faults[0]}. "
        "Name another in CC. With conda, activate the environment. "
        "On Debian or Ubuntu: apt-get install gcc python3-dev"
    )


def _fault(compiler: str, folder: Path) -> str | None:
    """Why it cannot build a small module, in a line. Under FFCx it would print pages, and raise no cause."""
    if (state := tuple(map(os.environ.get, ("PATH", *_VARIABLES)))) in _working:
        return None
    (folder / "trial.c").write_text(_TRIAL)
    flags = " ".join(os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS", "LDFLAGS"))
    arguments = [
        "-std=c17",
        "-fPIC",
        "-shared",
        "-I",
        sysconfig.get_path("include"),
        "trial.c",
        "-o",
        "trial",
        "-lm",
    ]
    try:
        command = [*shlex.split(f"{compiler} {flags}"), *arguments]
        run = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    except (OSError, ValueError) as error:
        return str(getattr(error, "strerror", error))
    finally:
        (folder / "trial.c").unlink()
    if run.returncode == 0 and (folder / "trial").exists():
        (folder / "trial").unlink()
        _working.add(state)
        return None
    said = run.stderr.decode(errors="replace")
    for code in (errno.ENOSPC, errno.EDQUOT):  # The folder is at fault.
        if os.strerror(code) in said:
            raise OSError(code, os.strerror(code))
    lines = [line.strip() for line in said.splitlines() if line.strip()] or [f"exit code {run.returncode}"]
    return next((line for line in lines if "error" in line.lower()), lines[0])


@contextmanager
def _environment(variables: Mapping[str, str | None]) -> Iterator[None]:
    """None removes a variable."""

    def assign(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})

    before = {name: os.environ.get(name) for name in variables}
    assign(variables)
    try:
        yield
    finally:
        assign(before)
