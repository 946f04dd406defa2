"""`mreit plan`: what a scan would tell, and where its pads and slices would best lie."""

import argparse
from pathlib import Path

from .ranks import deliver, once, read_scan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The case needs no Bz: give noise_nT in each injection, and `slices` or a mask. OUT gets plan.csv, "
        "with the uncertainties that `mreit regions` would state, and plan.png. With candidates it gets "
        "montages.csv too, and the best of them as best_case.toml."
    )
    add = parser.add_argument
    add("case", type=Path, metavar="CASE.toml", help="the body, the slices and the electrodes")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder for the results")
    add("--values", type=Path, metavar="VALUES.csv", help="as in regions.csv; by default the priors")
    add("--candidates", type=Path, metavar="CAP.csv", help="named positions, among which montages are ranked")
    add("--wanted", type=int, nargs="+", metavar="LABEL", help="the tissues to rank them for (all)")
    add("--smooth-noise-nT", type=float, metavar="S", help="ripples on top of the noise (those of any Bz)")
    add(
        "--smooth-noise-range-mm", type=float, default=10.0, metavar="D", help="their correlation length (10)"
    )
    add("--force", action="store_true", help="go on when memory seems short")
    add("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> None:
    scan = read_scan(args.case, args.output, planned=True)
    from .. import InputError, SmoothNoise, plan, read_positions
    from ..reading.tissue_tables import read_conductivities

    if args.wanted and not args.candidates:
        raise InputError("--wanted tells how montages are ranked. Add --candidates.")
    values = args.values and once(lambda: read_conductivities(args.values))
    places = args.candidates and once(lambda: read_positions(args.candidates))
    places = places and {name: tuple(scan.magnet.inward(place).tolist()) for name, place in places.items()}
    smooth = (
        None
        if args.smooth_noise_nT is None
        else SmoothNoise(args.smooth_noise_nT / 1e9, args.smooth_noise_range_mm / 1e3)
    )
    options = {"wanted": args.wanted, "smooth_noise": smooth, "force": args.force, "progress": not args.quiet}
    deliver(plan(scan, values, candidates=places, **options), args.output, "plan.png")
