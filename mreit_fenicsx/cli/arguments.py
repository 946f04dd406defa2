"""The arguments that the commands share."""

import argparse
from pathlib import Path


def add_solving_arguments(parser: argparse.ArgumentParser, coarsening: str) -> None:
    """Add the arguments of a command that solves a case. `coarsening` is the help of --coarsen."""
    add = parser.add_argument
    add("case", type=Path, metavar="CASE.toml", help="the file that names the images and the electrodes")
    add_run_arguments(parser, coarsening)


def add_run_arguments(parser: argparse.ArgumentParser, coarsening: str) -> None:
    """Add the arguments of a solving command, but for the case."""
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder for the results")
    add("--coarsen", type=int, default=1, dest="coarsening", metavar="N", help=coarsening)
    add(
        "--force",
        action="store_true",
        help="go on when Bz seems to have the wrong sign or size, or memory seems short",
    )
    add("--quiet", action="store_true", help="show no progress")
