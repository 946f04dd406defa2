"""`mreit regions`: one conductivity for each label."""

import argparse
from dataclasses import replace
from pathlib import Path

from .arguments import add_solving_arguments
from .ranks import deliver, once, read_scan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each label is taken to have one conductivity, and these few values are fitted to Bz. That works "
        "where the data are too weak for an image, as in a head at 1 mA. OUT gets regions.csv with the "
        "values and their uncertainties, regions.png, and the current and electric field in the fitted body."
    )
    add_solving_arguments(parser, "make the labels' voxels N times as large, to save time and memory")
    add = parser.add_argument
    add("--labels", type=Path, help="an image of whole numbers; by default the case's labels or mesh tags")
    add("--voxels", action="store_true", help="solve on the labels' staircase, and not on a smooth mesh")
    add("--variable", metavar="NAME", help="the array in a .mat or .npz file of labels")


def run(args: argparse.Namespace) -> None:
    scan = read_scan(args.case, args.output)
    from .. import fit_regions, read_labels
    from ..backend.fenicsx import MPI
    from ..backend.memory import release_memory

    labels = args.labels and once(lambda: read_labels(args.labels, scan, variable=args.variable))
    result = fit_regions(
        scan,
        labels,
        coarsening=args.coarsening,
        voxels=args.voxels,
        force=args.force,
        progress=not args.quiet,
    )
    release_memory(MPI.COMM_WORLD)  # Else rank 0 would draw on top of the solvers' memory.
    settings = result.settings | {
        "labels": args.labels and str(args.labels.absolute()),
        "variable": args.variable,
    }
    deliver(replace(result, settings=settings), args.output, "regions.png")
