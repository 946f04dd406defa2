"""`mreit study`: several subjects, and one table of their tissues."""

import argparse
from pathlib import Path

from ..errors import ConvergenceError, InputError, MreitError
from .arguments import add_run_arguments
from .ranks import announce, once
from .reconstruct import DEFAULTS, add_method_options, given_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "OUT gets each subject's usual folder, study.csv with a row for each subject and tissue, group.csv "
        "and study.png. A subject that fails does not stop the others. Running it again does only what is "
        "missing or changed, and several jobs may fill one OUT at once."
    )
    add = parser.add_argument
    add("cases", type=Path, nargs="+", metavar="CASE.toml", help="each subject's case file, or its folder")
    add_run_arguments(parser, "solve on voxels N times as large, to save time and memory")
    add(
        "--method",
        choices=["regions", "fit", "fast", "bz", "rbz"],
        default="regions",
        help="regions, the default, fits a value to each label; the others' images are summed up by label",
    )
    add("--labels", metavar="IMAGE", help="its path from each case's folder; by default the case's labels")
    add_method_options(parser)


def run(args: argparse.Namespace) -> None:
    from .. import run_study
    from ..messages import printable

    options = given_options(args)
    if args.method == "regions":  # It has none of these, so they count only if they were changed.
        options = {name: value for name, value in options.items() if DEFAULTS.get(name) != value}
    study = run_study(
        args.cases, args.output, args.method, labels=args.labels, progress=not args.quiet, **options
    )
    once(lambda: announce(study, args.output / "study.png"))
    if failures := study.failures:
        kinds = {type(error) for error in failures.values()}
        kind = next((kind for kind in (InputError, ConvergenceError) if kind in kinds), MreitError)
        causes = "".join("\n  " + printable(f"{name}: {error}") for name, error in failures.items())
        raise kind(f"{len(failures)} of the subjects failed. Running the study again retries them.{causes}")
