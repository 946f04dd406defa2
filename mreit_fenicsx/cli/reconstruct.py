"""`mreit reconstruct`: a conductivity image from a case file."""

import argparse
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from ..pictures.painter import painter_ready
from .arguments import add_solving_arguments
from .ranks import deliver, has_spare_core, is_root, read_scan

if TYPE_CHECKING:
    from ..results.result import Result
    from ..scan.scan import Scan

DEFAULTS = {"denoising": 1.0, "max_iterations": 100}
_METHODS = """\
methods:
  fit   Fits simulated Bz to the data, under a penalty that keeps edges sharp.
        The most accurate, above all at low currents. It takes any slices, and
        even a single injection.
  fast  Harmonic Bz, accelerated. It reads the conductivity from the Laplacian
        of Bz, so it is quicker and noisier. It needs two injections, and
        adjacent slices that are nearly axial.
  bz    Harmonic Bz as Garmatter and Harrach state it, with full solves. It
        gives the image of fast, more slowly.
  rbz   Their reduced-basis version of it, for comparing with their paper.

With no --method, fit runs, or fast for a large volume or when one of its own
options is given. The result says which ran, and why.

OUT gets conductivity.nii.gz (S/m), summary.png, report.json, the current
densities, and result.vti for ParaView."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _METHODS, argparse.RawDescriptionHelpFormatter
    add_solving_arguments(
        parser,
        "solve on voxels N times as large, to save time and memory. "
        "The images are still written on the grid of Bz",
    )
    parser.add_argument(
        "--method", choices=["bz", "rbz", "fast", "fit"], help="see below; by default it suits the scan"
    )
    add_method_options(parser)


def add_method_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(**DEFAULTS)
    parser.add_argument_group("options of fit").add_argument(
        "--tv-weight",
        type=float,
        metavar="L",
        help="the weight of the penalty on edges, in 1/m; more gives a flatter image. "
        "By default it is chosen from the noise, and report.json tells the value",
    )

    add = parser.add_argument_group("options of fast, bz and rbz").add_argument
    add(
        "--denoising",
        type=float,
        metavar="S",
        help="how much noise is removed from Bz: the default, 1, is what was measured, and 2 smooths more",
    )
    add(
        "--stabilisation",
        type=float,
        metavar="K",
        help="currents that cross at less than this angle, in radians, count as parallel, "
        "so that noise is not amplified there; by default 0.15",
    )

    add = parser.add_argument_group("options of the solvers").add_argument
    add(
        "--tolerance",
        type=float,
        metavar="T",
        help="stop when a step changes the conductivity by less than this fraction; "
        "by default 0.01 for fit, and 1e-5 for the others",
    )
    add("--max-iterations", type=int, metavar="N", help="give up after N steps; by default 100")
    add(
        "--petsc",
        type=_option,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an option for the linear solvers, such as pc_type=gamg; it may be repeated",
    )


def run(args: argparse.Namespace) -> None:
    scan = read_scan(args.case, args.output)
    with ExitStack() as waiting:
        if is_root() and has_spare_core():
            waiting.enter_context(
                painter_ready("volumes.scene" if scan.thickness is None else "figures.result_figure")
            )
        deliver(_reconstruct(scan, args), args.output, "summary.png")


def _reconstruct(scan: "Scan", args: argparse.Namespace) -> "Result":
    from .. import reconstruct

    return reconstruct(scan, args.method, progress=not args.quiet, **given_options(args))


def given_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `reconstruct` that the user stated."""
    names = ("denoising", "stabilisation", "tv_weight", "tolerance", "max_iterations", "coarsening", "force")
    options = {name: getattr(args, name) for name in names} | {"petsc_options": dict(args.petsc) or None}
    return {name: value for name, value in options.items() if value is not None}


def _option(text: str) -> tuple[str, str | None]:
    key, _, value = text.partition("=")
    return key, value or None
