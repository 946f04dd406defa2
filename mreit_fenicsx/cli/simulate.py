"""`mreit simulate`: write a ready-to-run case with a known conductivity."""

import argparse
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .ranks import is_root

if TYPE_CHECKING:
    from ..simulation import Phantom


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("phantom", nargs="?", metavar="PHANTOM", help="disc (the default), smooth, chest, limb or tank (3D)")
    add("--conductivity", type=Path, metavar="IMAGE", help="your own phantom: σ in S/m, 0 or NaN outside")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder for the case")
    add("--pixels", type=int, metavar="N", help="along the longer side (128; tank: 64; IMAGE: its own)")
    add("--slices", type=int, metavar="N", help="slices of a volume, or of a stack of 2D problems")
    add("--thickness-mm", type=float, metavar="D", help="solve each slice in 2D, with the current over D")
    add("--current-mA", type=float, default=10.0, metavar="I", help="the injected current (10)")
    add("--noise-nT", type=float, default=0.5, metavar="S", help="the noise of Bz at full MR signal (0.5)")
    add("--injections", type=int, metavar="N", help="electrode pairs around the outline (2)")
    add("--images", action="store_true", help="write wrapped MR magnitude and phase images instead of Bz")
    add("--no-stray", action="store_true", help="leave out the harmonic stray field")
    add("--seed", type=int, default=0, metavar="N", help="for the noise and the stray field (0)")
    add("--variable", metavar="NAME", help="the array in a .mat or .npz IMAGE")
    add("--voxel-mm", type=float, nargs=3, metavar=("X", "Y", "Z"), help="for an IMAGE with no geometry")


def run(args: argparse.Namespace) -> None:
    if is_root():  # The simulation is serial, and needs no DOLFINx.
        _simulate(args)


def _simulate(args: argparse.Namespace) -> None:
    from ..simulation import simulate
    from ..writing.simulated_case import check_destination, write_case

    check_destination(args.output)
    phantom = _phantom(args)
    if args.thickness_mm is not None:
        phantom = replace(phantom, thickness=1e-3 * args.thickness_mm)
    simulation = simulate(
        phantom,
        pixels=args.pixels,
        slices=args.slices,
        current=args.current_mA / 1e3,
        noise=args.noise_nT / 1e9,
        injections=args.injections,
        images=args.images,
        stray=not args.no_stray,
        seed=args.seed,
    )
    case = write_case(simulation, args.output)
    shape = "×".join(map(str, simulation.scan.grid.shape)).removesuffix("×1")
    print(f"Simulated {shape} voxels at {args.current_mA:g} mA, with {args.noise_nT:g} nT of noise. Next:")
    print(f"    mreit reconstruct {shlex.quote(str(case))} -o {shlex.quote(str(args.output / 'result'))}")


def _phantom(args: argparse.Namespace) -> "Phantom":
    from ..reading.images import read_volume
    from ..simulation import Phantom
    from ..simulation.builtin import look_up

    if args.conductivity is None:
        if args.variable or args.voxel_mm:
            raise InputError("--variable and --voxel-mm describe an image. Give it with --conductivity.")
        if args.phantom and Path(args.phantom).suffix:
            raise InputError(f"{args.phantom} is no built-in phantom. Give an image with --conductivity.")
        return look_up(args.phantom or "disc")
    if args.phantom:
        raise InputError(f"Both the phantom {args.phantom!r} and --conductivity are given. Keep one of them.")
    return Phantom.from_image(*read_volume(args.conductivity, variable=args.variable, voxel_mm=args.voxel_mm))
