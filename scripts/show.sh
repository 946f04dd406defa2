#!/bin/sh
# Name a picture, and open it when there is a display.
set -eu

if [ "$(uname)" = Darwin ]; then
    open "$1" || true
elif [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ] && command -v xdg-open >/dev/null; then
    xdg-open "$1" >/dev/null 2>&1 &
fi
echo "The picture is $1"
