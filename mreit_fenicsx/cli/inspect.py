"""`mreit inspect`: check a scan before any reconstruction."""

import argparse
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, MreitError
from ..progress import Progress
from .ranks import deliver, is_root, once, read_scan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("."),
        metavar="OUT",
        help="the folder for the picture (the current one)",
    )


def run(args: argparse.Namespace) -> None:
    try:
        scan = read_scan(args.case, args.output)
        from .. import inspect

        with Progress(is_root()):  # It has no stages, but says when forms are compiled.
            inspection = inspect(scan)
    except MreitError as error:
        fault = str(error).removeprefix(f"{args.case}: ")
        if once(lambda: _draw_what_there_is(args.case, args.output, fault)) and is_root():
            print(f"See {args.output / 'inspection.png'} for what could be read.", flush=True)
        raise
    deliver(inspection, args.output, "inspection.png")
    if inspection.faults:
        raise InputError(f"{args.case}: {inspection.faults[0]}")


def _draw_what_there_is(case: Path, output: Path, fault: str) -> bool:
    from ..reading.case.unfinished_case import read_overview

    with suppress(InputError):  # The fault itself is what the user must hear.
        if overview := read_overview(case):
            overview.save(output, fault)
            return True
    return False
