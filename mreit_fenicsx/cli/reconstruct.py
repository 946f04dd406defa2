"""`mreit reconstruct`: a conductivity image from a case file."""

import argparse
from pathlib import Path

from .ranks import deliver, read_scan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", type=Path, metavar="CASE.toml")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder for the results")
    add("--method", choices=["bz", "rbz", "fast", "fit"], help="default: fit, or fast for large volumes")
    add(
        "--denoising",
        type=float,
        default=1.0,
        metavar="S",
        help="bz, rbz, fast: a factor on the noise removed (1)",
    )
    add(
        "--stabilisation",
        type=float,
        metavar="K",
        help="bz, rbz, fast: the angle in radians below which currents count as parallel (0.15)",
    )
    add(
        "--tv-weight",
        type=float,
        metavar="L",
        help="fit: λ in 1/m (chosen from the noise, and in the report)",
    )
    add("--tolerance", type=float, metavar="T", help="stop when ln σ changes by less (1e-5; fit: 1e-2)")
    add("--max-iterations", type=int, default=100, metavar="N", help="(100)")
    add(
        "--petsc",
        type=_option,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an option for the linear solvers, such as pc_type=gamg",
    )
    add("--force", action="store_true", help="go on when Bz seems to have the wrong sign or size")
    add("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> None:
    scan = read_scan(args.case, args.output)
    from .. import reconstruct

    names = ("denoising", "stabilisation", "tv_weight", "tolerance", "max_iterations", "force")
    options = {name: getattr(args, name) for name in names}
    result = reconstruct(
        scan, args.method, petsc_options=dict(args.petsc), progress=not args.quiet, **options
    )
    deliver(result, args.output, "summary.png")


def _option(text: str) -> tuple[str, str | None]:
    key, _, value = text.partition("=")
    return key, value or None
