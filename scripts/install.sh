#!/bin/sh
# Bring .venv up to date:  install.sh EXTRA...
# DOLFINX=active, conda or wheel says where DOLFINx comes from, and PYTHON names an interpreter.
# This is a shell script because conda brings its own Python, and the system may have none.
set -eu
cd -P "$(dirname "$0")/.."
root=$PWD
venv=$root/.venv
aside=$root/.venv.previous
extras=$*
: "${DOLFINX:=}" "${PYTHON:=}"

say() { printf '%s\n' "$*"; }
fail() { say "$*" >&2; exit 1; }
digest() { cksum | cut -d ' ' -f 1; }
in_venv() { sh scripts/run.sh python "$@"; }

# What .venv was made from, a file for each fact. `way` is written last, and marks it as whole.
recorded() { cat "$venv/.made/$1" 2>/dev/null || true; }
record() { mkdir -p "$venv/.made" && say "$2" >"$venv/.made/$1"; }

# A candidate is run, not just looked up: pyenv has a shim that fails for each inactive version.
ask() { answer=$("$1" scripts/interpreter.py "$2" 2>/dev/null) && printf %s "$answer"; }

find_python() {
    for python in ${named:+"$named"} python3.12 python3.13 python3.14 python3 python \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python3 python3.15 python3.16; do
        ask "$python" base && return
    done
    say "The wheel needs Python 3.12 or newer, and there is none on the PATH or in pyenv. Name yours with" >&2
    say "'make PYTHON=/path/to/python', or put micromamba, mamba or conda on the PATH." >&2
    return 1
}

find_conda() { command -v micromamba || command -v mamba || command -v conda; }

describe() {
    case $1 in
        active) say "the active Python, $host" ;;
        conda) say "conda-forge" ;;
        wheel) say "the third-party wheel dolfinx-solver-real" ;;
    esac
}

# The ways to try, in order.
choose() {
    if [ -n "$forced" ]; then say "$forced"
    elif [ -n "$host" ]; then say active
    elif [ -n "$named" ]; then say wheel
    elif is_current wheel || is_current conda; then recorded way
    elif find_conda >/dev/null; then say conda wheel
    else say wheel
    fi
}

# Paths are written into an environment, so it does not survive a move.
is_current() {
    [ "$(recorded way)" = "$1" ] && [ "$(recorded root)" = "$root" ] || return 1
    case $1 in
        active) [ "$(recorded source)" = "$host" ] ;;
        conda) [ "$(recorded source)" = "$(specs | digest)" ] ;;
        wheel) [ -z "$named" ] || [ "$(recorded source)" = "$named" ] ;;
    esac && ask "$venv/bin/python" whole
}

specs() { sed -n '/^dependencies:/,$s/^ *- *\([^ #]*\).*/\1/p' environment.yml; }

# Only these arguments mean the same to all three programs, and shut out a user's other channels.
from_conda() {
    conda=$(find_conda) || { say "There is no micromamba, mamba or conda on the PATH." >&2; return 1; }
    say "Installing with $conda. The first time takes a few minutes."
    # With --quiet, micromamba would not say why it fails.
    log=$("$conda" "$@" --yes --prefix "$prefix" --override-channels --channel conda-forge 2>&1) && return
    say "$log" | tail -n 20 >&2
    return 1
}

# Conda's compiler flags hold its prefix unquoted, so under a path with spaces .venv is only a link.
case $root in
    *[[:space:]]*) prefix=${XDG_CACHE_HOME:-$HOME/.cache}/mreit/conda-$(say "$root" | digest) ;;
    *) prefix=$venv ;;
esac

# The functions below run as conditions, where `set -e` is off.
create_conda() {
    case $prefix in
        *[[:space:]]*)
            say "Conda cannot work in $prefix. Set XDG_CACHE_HOME to a path with no spaces." >&2
            return 1
            ;;
    esac
    (set -f && rm -rf "$prefix" && from_conda create $(specs)) || return
    [ "$prefix" = "$venv" ] || ln -s "$prefix" "$venv" || return
    "$prefix/bin/python" scripts/prepare.py conda "$venv" && record source "$(specs | digest)"
}

create_active() {
    "$host" scripts/prepare.py active "$venv" && record source "$host"
}

create_wheel() {
    python=$(find_python) && "$python" scripts/prepare.py wheel "$venv" && record source "$python"
}

# Install the package with the extras, unless that was done for this pyproject.toml.
add_extras() {
    project=$(digest <pyproject.toml) wanted='' due=''
    [ "$1" != wheel ] || wanted=binary
    for extra in $extras; do
        wanted=${wanted:+$wanted,}$extra
        [ "$(recorded "extra-$extra")" = "$project" ] || due="$due $extra"
    done
    [ -n "$due" ] || return 0

    whole=$(recorded way) status=0
    rm -f "$venv/.made/way"
    case $1:$due in
        conda:*\ lab*) from_conda install jupyterlab || say "JupyterLab will come from PyPI instead." ;;
    esac
    say "Installing .[$wanted] into .venv"
    in_venv -m pip install --quiet --disable-pip-version-check --root-user-action ignore \
        --editable ".[$wanted]" || status=$?
    # Unless pip was killed, it has left no package half written.
    [ "$status" -gt 128 ] || record way "$whole"
    [ "$status" -eq 0 ] || { say "pip could not install .[$wanted]." >&2; return 1; }
    # pip compiles no editable package. Where Python may not write bytecode, every start would pay for that.
    in_venv -m compileall -qq mreit_fenicsx || true
    for extra in $extras; do record "extra-$extra" "$project"; done
}

# The former .venv is put aside, and comes back if the new one fails.
rebuild() {
    if [ -e "$venv" ] || [ -L "$venv" ]; then mv "$venv" "$aside" || return; fi
    if "create_$1" && add_extras "$1" && in_venv -c 'import mreit_fenicsx.backend.fenicsx'; then
        [ "$1" = conda ] || [ "$prefix" = "$venv" ] || rm -rf "$prefix"
        record root "$root" && record way "$1" && rm -rf "$aside"
    else
        rm -rf "$venv"
        recover
        return 1
    fi
}

recover() {
    [ -e "$aside" ] || [ -L "$aside" ] || return 0
    if [ -n "$(recorded way)" ]; then rm -rf "$aside"; else rm -rf "$venv" && mv "$aside" "$venv"; fi
}

# Two makes at once take turns. The system releases the lock, however its holder ends.
lock() {
    if command -v flock >/dev/null; then
        flock -n 9 || { say "Waiting for another make to finish installing."; flock 9; }
    else
        perl -e 'flock STDIN, 2' <&9  # macOS
    fi
}

case $DOLFINX in
    '' | active | conda | wheel) ;;
    *) fail "DOLFINX=$DOLFINX is not a choice. Give active, conda or wheel, or leave it unset." ;;
esac
trap 'say "Interrupted. Run make again to finish the installation." >&2; exit 130' HUP INT TERM
exec 9>>.venv.lock
lock || true  # Some cluster file systems have no locks.
recover

forced=$DOLFINX
[ -n "$DOLFINX$PYTHON" ] || forced=$(recorded forced)

# `named` is the interpreter behind PYTHON, and `host` one whose DOLFINx can be borrowed.
named=
if [ -n "$PYTHON" ] && ! ask "$PYTHON" ours; then
    named=$(ask "$PYTHON" base) ||
        fail "PYTHON=$PYTHON does not run, or is older than 3.12. Name a newer one, or leave PYTHON unset."
fi
host=$(ask "${PYTHON:-python3}" host) || host=
if [ -z "$host$named" ] && [ "$(recorded way)" = active ]; then
    host=$(ask "$(recorded source)" host) || host=
fi
if [ "$DOLFINX" = active ] && [ -z "$host" ]; then
    fail "DOLFINX=active, but ${PYTHON:-python3} is no Python 3.12 or newer with a DOLFINx 0.11 of its own." \
        "Activate one, or name it with PYTHON."
fi

failed=
for way in $(choose); do
    [ -z "$failed" ] || say "The installation from $failed failed. Trying the next way." >&2
    say "DOLFINx comes from $(describe "$way")."
    if is_current "$way"; then
        add_extras "$way" || fail "Mend what is reported above, and run make again."
    elif ! rebuild "$way"; then
        failed=$(describe "$way")
        continue
    fi
    case $forced in conda | wheel) record forced "$forced" ;; esac
    exit 0
done
fail "The installation from $failed failed. Mend what is reported above and run make again," \
    "or choose another way with DOLFINX=active, conda or wheel."
