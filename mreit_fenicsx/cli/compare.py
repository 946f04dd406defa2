"""`mreit compare`: a result's errors, and its mean and spread in each label."""

import argparse
from pathlib import Path

from .ranks import deliver, once


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The images are matched in the world frame, so they may have any grid and any order of axes. "
        "OUT gets comparison.csv, comparison.json and comparison.png."
    )
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="the folder of a result, or an image of conductivity")
    add(
        "--truth",
        type=Path,
        metavar="IMAGE",
        help="the true conductivity in S/m, or a table with the columns label and conductivity_S_per_m",
    )
    add("--labels", type=Path, metavar="IMAGE", help="whole numbers that mark the regions to sum up")
    add(
        "-o", "--output", type=Path, metavar="OUT", help="the folder for the outputs; by default the result's"
    )


def run(args: argparse.Namespace) -> None:
    from .. import compare

    output = args.output or (args.result if args.result.is_dir() else args.result.parent)
    deliver(once(lambda: compare(args.result, args.truth, args.labels)), output, "comparison.png")
