"""The entry point. Nothing heavy is imported before the arguments are parsed."""

import argparse
import contextlib
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from ..errors import ConvergenceError, InputError, InputWarning, MreitError
from . import compare, init, inspect, plan, reconstruct, regions, shepp_logan, simulate, study
from .process import protect_logs, stoppable
from .ranks import conclude, is_root, join_ranks, require_same_command

_COMMANDS = {
    "init": (init, "look at a folder of scans, and write a case file to fill in"),
    "inspect": (inspect, "check a scan, and draw it, before any reconstruction"),
    "reconstruct": (reconstruct, "turn a scan into a conductivity image"),
    "regions": (regions, "fit one conductivity to each labelled region"),
    "plan": (plan, "foresee the uncertainties of a scan, and rank places for its pads"),
    "study": (study, "solve several subjects, and make one table of their tissues"),
    "compare": (compare, "measure a result against the truth, and sum it up by label"),
    "simulate": (simulate, "write a ready-to-run case with a known conductivity"),
    "shepp-logan": (shepp_logan, "repeat the experiment of Garmatter and Harrach"),
}
_EXIT_CODES = (
    "Exit codes: 0 done, 1 something is not installed, 2 bad input or too little memory, 3 not converged, "
    "130 interrupted, 143 terminated."
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command `mreit`. Collective.

    Args:
        arguments: those after the program's name; by default the command line's.

    Returns:
        The exit code, which `mreit --help` explains.
    """
    protect_logs()
    # The dense systems are small, so BLAS threads only compete with each other and with the ranks.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # The libraries' imports make many objects, and no garbage.
    with stoppable() as signals:
        try:
            _run(sys.argv[1:] if arguments is None else list(arguments))
            return conclude(0)
        except (Exception, KeyboardInterrupt) as error:
            # A library that is interrupted as it loads may raise another exception.
            if signals or isinstance(error, KeyboardInterrupt):
                kind = signal.Signals(signals[0] if signals else signal.SIGINT)
                cause = "interrupted" if kind == signal.SIGINT else f"stopped by {kind.name}"
                return conclude(128 + kind, f"{cause}. The output folder holds nothing half written.")
            if isinstance(error, MreitError):
                code = 2 if isinstance(error, InputError) else 3 if isinstance(error, ConvergenceError) else 1
                return conclude(code, str(error))
            if isinstance(error, MemoryError):
                detail = f" ({error})" if str(error) else ""
                return conclude(2, f"The memory ran out{detail}. Ask for more, or use --coarsen 2.")
            raise
        finally:
            gc.freeze()  # Collecting the libraries' objects at exit would take half a second.


def _run(arguments: list[str]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The commands print those of their results.
        join_ranks()
        require_same_command({"their arguments": "\0".join(arguments)})
        with contextlib.ExitStack() as quiet:
            if not is_root():  # All ranks come to the same end, and one says so.
                quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
                quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
            args = _parser().parse_args(arguments)
        values = [
            item for value in vars(args).values() for item in (value if isinstance(value, list) else [value])
        ]
        if any(isinstance(value, Path) and not value.is_absolute() for value in values):
            require_same_command({"their working folder": os.getcwd()})
        _COMMANDS[args.command][0].run(args)


def _parser() -> argparse.ArgumentParser:
    description = "Conductivity images from MREIT scans. Every command also runs under mpirun."
    parser = argparse.ArgumentParser(
        prog="mreit", description=description, epilog=_EXIT_CODES, allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"mreit-fenicsx {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, purpose) in _COMMANDS.items():
        module.add_arguments(
            commands.add_parser(
                name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False
            )
        )
    return parser
