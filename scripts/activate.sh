# Source this from sh, bash or zsh:  . .venv/bin/activate
# `deactivate` undoes it. make writes it from scripts/activate.sh.

# Leave any virtual environment first, as their own scripts do.
if [ "$(command -v deactivate)" = deactivate ]; then
    deactivate
fi

_mreit_undo=
_mreit_set() {
    if eval "[ -n \"\${$1+set}\" ]"; then
        eval "_mreit_old_$1=\$$1"
        _mreit_undo="$_mreit_undo $1=\$_mreit_old_$1; unset _mreit_old_$1;"
    else
        _mreit_undo="$_mreit_undo unset $1;"
    fi
    eval "$1=\$2"
}
_mreit_export() {
    _mreit_set "$1" "$2"
    export "$1"
}

deactivate() {
    eval "$_mreit_undo"
    unset _mreit_undo
    unset -f deactivate
    hash -r 2>/dev/null || true
}

# @VARIABLES@
if [ -n "${PS1:-}" ] && [ -z "${VIRTUAL_ENV_DISABLE_PROMPT:-}" ]; then
    _mreit_set PS1 "(mreit) $PS1"
fi
unset -f _mreit_set _mreit_export
hash -r 2>/dev/null || true
