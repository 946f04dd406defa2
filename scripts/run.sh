#!/bin/sh
# Find Python 3.12 or newer, and hand the arguments to environment.py.
set -eu
scripts=$(dirname "$0")

# A candidate is run, not just looked up: pyenv has a shim that fails for each inactive version.
recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }
has_dolfinx() { "$1" -c 'import sys, importlib.util as u; sys.exit(not u.find_spec("dolfinx"))' 2>/dev/null; }

find_python() {
    if has_dolfinx python3 && recent python3; then
        echo python3
        return
    fi
    for python in "$scripts/../.venv/bin/python" python3.12 python3.13 python3.14 python3 python \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python3 python3.15 python3.16; do
        if recent "$python"; then
            echo "$python"
            return
        fi
    done
    echo "Found no Python 3.12 or newer on PATH or in pyenv. Install one, for example with" >&2
    echo "'pyenv install 3.12', or name yours with 'make PYTHON=/path/to/python'." >&2
    return 1
}

if [ -n "${PYTHON:-}" ] && ! recent "$PYTHON"; then
    echo "PYTHON=$PYTHON does not run, or is older than 3.12. Name a newer one, or leave PYTHON unset." >&2
    exit 1
fi
python=${PYTHON:-$(find_python)}
exec "$python" "$scripts/environment.py" "$@"
