"""`mreit inspect`: check a scan before any reconstruction."""

import argparse
from pathlib import Path

from ..errors import InputError
from .ranks import deliver, read_scan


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
    scan = read_scan(args.case, args.output)
    from .. import inspect

    inspection = inspect(scan)
    deliver(inspection, args.output, "inspection.png")
    if inspection.faults:
        raise InputError(f"{args.case}: {inspection.faults[0]}")
