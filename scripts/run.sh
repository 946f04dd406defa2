#!/bin/sh
# Run a command in .venv, as if it were activated.
. "$(dirname "$0")/../.venv/bin/activate"
exec "$@"
