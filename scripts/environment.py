"""Set up the project's environment, or run a command in it. Standard library only.

    environment.py --install EXTRA...
    environment.py COMMAND...

The environment is .venv. If this interpreter has DOLFINx 0.11 of its own, as under conda, it is
.venv-overlay instead, which borrows the interpreter's packages and never changes them.
"""

import fcntl
import hashlib
import json
import os
import site
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import system

ROOT = Path(__file__).resolve().parent.parent
BASE_PYTHON = Path(sys.executable).resolve()


def brings_dolfinx() -> bool:
    if Path(sys.prefix).resolve() == (ROOT / ".venv").resolve():
        return False
    found = (
        d for name in ("fenics-dolfinx", "dolfinx-solver-real") for d in metadata.distributions(name=name)
    )
    return any(distribution.version.startswith("0.11.") for distribution in found)


OVERLAY = brings_dolfinx()
VENV = ROOT / (".venv-overlay" if OVERLAY else ".venv")
PYTHON = VENV / "bin" / "python"
RECORD = VENV / "installed.json"
UNFINISHED = VENV / "unfinished"


def install(extras: list[str]) -> None:
    if not OVERLAY:
        system.require_binary_platform()
        extras = ["binary", *extras]
    system.require_packages()

    with (ROOT / "pyproject.toml").open("rb") as project:
        fcntl.flock(project, fcntl.LOCK_EX)  # two makes at once must not install over each other
        digest = hashlib.sha256(project.read()).hexdigest()
        # Paths are written into an environment, so it does not survive a move.
        place = [str(ROOT), sys.prefix] if OVERLAY else [str(ROOT)]
        record = {"place": place, "extras": {}}
        if RECORD.exists() and not UNFINISHED.exists():
            record = json.loads(RECORD.read_text())
        if Path(sys.prefix) == VENV:  # an activated overlay no longer shows which host it lies on
            place[1:] = record["place"][1:]
        if record["place"] != place or not usable():
            create()
            record = {"place": place, "extras": {}}
        if all(record["extras"].get(extra) == digest for extra in extras):
            return

        target = f".[{','.join(extras)}]"
        print(f"Installing {target} into {VENV.name}. The first time takes a few minutes.", flush=True)
        UNFINISHED.touch()
        pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target]
        status = subprocess.run(pip, cwd=ROOT).returncode
        if status == 0:
            record["extras"] |= dict.fromkeys(extras, digest)
            RECORD.write_text(json.dumps(record))
        if status >= 0:  # pip was not killed, so it has left no package half written
            UNFINISHED.unlink()
        if status:
            sys.exit(f"pip could not install {target}. Mend what it reports above, and run make again.")


def usable() -> bool:
    if UNFINISHED.exists() or not PYTHON.exists():
        return False
    if os.environ.get("PYTHON") and PYTHON.resolve() != BASE_PYTHON:
        return False
    probe = "import pip, sys; sys.exit(sys.version_info < (3, 12))"
    return subprocess.run([PYTHON, "-c", probe], capture_output=True).returncode == 0


def create() -> None:
    if OVERLAY and Path(sys.prefix) == VENV:
        sys.exit(
            f"{VENV.name} must be rebuilt. Activate the environment that has DOLFINx, and run make again."
        )
    print(f"Creating {VENV.name} with {BASE_PYTHON}", flush=True)
    if subprocess.run([BASE_PYTHON, "-m", "venv", "--clear", VENV]).returncode:
        sys.exit(f"Could not create {VENV}. Mend what is reported above, and run make again.")
    (VENV / ".gitignore").write_text("*\n")
    if OVERLAY:
        # --system-site-packages would miss the packages of a host that is itself a virtual environment.
        lines = [f"import site; site.addsitedir({folder!r})\n" for folder in site.getsitepackages()]
        # mpi4py looks for MPI under the running environment's prefix, which is no longer the host's.
        if mpi := min(Path(sys.prefix, "lib").glob("libmpi.so.*"), default=None):
            lines.append(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {str(mpi)!r})\n")
        (next(VENV.glob("lib/python*/site-packages")) / "host.pth").write_text("".join(lines))


def run(command: list[str]) -> None:
    folders = [VENV / "bin", Path(sys.executable).parent] if OVERLAY else [VENV / "bin"]
    os.environ["PATH"] = os.pathsep.join([*map(str, folders), *os.get_exec_path()])
    try:
        os.execvp(command[0], command)
    except FileNotFoundError:
        sys.exit(f"There is no command {command[0]} in {VENV.name}. Delete that folder, and run make again.")


if __name__ == "__main__":
    try:
        match sys.argv[1:]:
            case ["--install", *extras]:
                install(extras)
            case []:
                sys.exit(__doc__)
            case command:
                run(command)
    except KeyboardInterrupt:
        sys.exit("Interrupted. The next make starts the installation afresh.")
