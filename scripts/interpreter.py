"""Answer install.sh's questions about the running interpreter. The exit status is 0 for yes.

ours    Is it the one in .venv?
base    Can a new .venv be made from it? Prints the interpreter behind any virtual environment.
host    Has it a DOLFINx 0.11 of its own, which .venv can borrow? Prints its path.
whole   Does it still find pip and DOLFINx?
"""

import sys

if sys.version_info < (3, 12):  # noqa: UP036  Any Python may be asked.
    sys.exit(1)

from importlib.util import find_spec
from pathlib import Path


def ours() -> bool:
    return Path(sys.prefix).resolve() == (Path(__file__).resolve().parent.parent / ".venv").resolve()


def base() -> bool:
    print(Path(sys.executable).resolve())
    return not Path(sys.base_prefix, ".made").exists()  # conda's Python goes with the .venv that it is in


def host() -> bool:
    from importlib.metadata import distributions

    # One name for python and python3, so that either finds the same .venv up to date.
    versioned = Path(sys.executable).with_name(f"python3.{sys.version_info.minor}")
    print(versioned if versioned.exists() else sys.executable)
    found = (d for name in ("fenics-dolfinx", "dolfinx-solver-real") for d in distributions(name=name))
    return not ours() and any(distribution.version.startswith("0.11.") for distribution in found)


def whole() -> bool:
    return bool(find_spec("pip") and find_spec("dolfinx"))


sys.exit(not {"ours": ours, "base": base, "host": host, "whole": whole}[sys.argv[1]]())
