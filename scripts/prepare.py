"""Make an environment ready for pip, and write its bin/activate:  prepare.py WAY FOLDER

install.sh runs this with the interpreter that the environment is to use. Standard library only.
"""

import json
import os
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import system

SCRIPTS = Path(__file__).resolve().parent
PREFIX = Path(sys.prefix)


def wheel(venv: Path) -> None:
    system.require_binary_platform()
    system.require_packages()
    create(venv)
    write_activate(venv, [venv / "bin"], {"VIRTUAL_ENV": str(venv)})


def conda(venv: Path) -> None:
    """Conda has made the environment already, and this is its Python."""
    # Mesa registers its renderer in share/, where conda-forge's EGL does not look.
    if (PREFIX / "share/glvnd").exists() and not (PREFIX / "etc/glvnd").exists():
        (PREFIX / "etc").mkdir(exist_ok=True)
        (PREFIX / "etc/glvnd").symlink_to("../share/glvnd")
    # Unlike a virtual environment, conda's Python would prefer the packages in ~/.local to its own.
    write_activate(venv, [PREFIX / "bin"], conda_variables(PREFIX) | {"PYTHONNOUSERSITE": "1"})


def active(venv: Path) -> None:
    """Borrow this interpreter's packages, and change none of them."""
    variables, folders = conda_variables(PREFIX), [venv / "bin", Path(sys.executable).parent]
    if not (variables and find_spec("gmsh")):  # conda's packages bring their libraries and a compiler
        system.require_packages()
    create(venv)

    # --system-site-packages would miss the packages of a host that is itself a virtual environment.
    borrowed = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    lines = [str(SCRIPTS.parent)]  # before any copy of the package that the host has
    lines += [f"import site; site.addsitedir({folder!r})" for folder in borrowed + site.getsitepackages()]
    # mpi4py and Jupyter look under the running environment's prefix, which is no longer the host's.
    if mpi := min(PREFIX.glob("lib/libmpi.so.*"), default=None):
        lines.append(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {str(mpi)!r})")
    if (PREFIX / "share/jupyter/lab").exists():
        variables["JUPYTERLAB_DIR"] = str(PREFIX / "share/jupyter/lab")
        variables["JUPYTER_PATH"] = str(PREFIX / "share/jupyter")
    packages = sysconfig.get_path("purelib", "venv", {"base": str(venv)})
    Path(packages, "host.pth").write_text("\n".join(lines) + "\n")
    write_activate(venv, folders, variables | {"VIRTUAL_ENV": str(venv)})


def create(venv: Path) -> None:
    if subprocess.run([Path(sys.executable).resolve(), "-m", "venv", venv]).returncode:
        sys.exit(f"Could not create {venv}.")


def conda_variables(prefix: Path) -> dict[str, str]:
    """What activating a conda environment sets, and nothing for any other.

    Its scripts are run once, here: some need bash, and some have no counterpart that undoes them.
    """
    if not (prefix / "conda-meta").is_dir():
        return {}
    variables = {"CONDA_PREFIX": str(prefix)}
    for path in sorted(prefix.glob("etc/conda/env_vars.d/*.json")):
        variables |= json.loads(path.read_text())
    if (state := prefix / "conda-meta/state").exists():
        variables |= json.loads(state.read_text()).get("env_vars", {})

    def after(*scripts: Path) -> dict[str, str]:
        dump = [sys.executable, "-I", "-c", "import json, os; print(json.dumps(dict(os.environ)))"]
        lines = [*(f". {shlex.quote(str(script))} >&2" for script in scripts), f"exec {shlex.join(dump)}"]
        bare = variables | {"PATH": f"{prefix / 'bin'}:{os.defpath}", "HOME": str(Path.home())}
        shell = shutil.which("bash") or "/bin/sh"
        return json.loads(subprocess.check_output([shell, "-c", "\n".join(lines)], env=bare))

    changed = after(*sorted(prefix.glob("etc/conda/activate.d/*.sh"))).items() - after().items()
    return variables | {name: value for name, value in sorted(changed) if name not in ("PATH", "_")}


def write_activate(venv: Path, folders: list[Path], variables: dict[str, str]) -> None:
    path = shlex.quote(os.pathsep.join(map(str, folders)))
    lines = [f"_mreit_export {name} {shlex.quote(value)}" for name, value in variables.items()]
    lines.append(f'_mreit_export PATH {path}:"$PATH"')
    template = (SCRIPTS / "activate.sh").read_text()
    (venv / "bin/activate").write_text(template.replace("# @VARIABLES@", "\n".join(lines)))


if __name__ == "__main__":
    way, folder = sys.argv[1:]
    {"active": active, "conda": conda, "wheel": wheel}[way](Path(folder))
