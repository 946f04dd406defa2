"""`mreit simulate`: write a ready-to-run case with a known conductivity."""

import argparse
import math
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .ranks import is_root

if TYPE_CHECKING:
    from ..simulation import Phantom, Slices

_FAULTS = {
    "label": "the surfaces between tissues are smoothly off",
    "registration": "the body and its pads are shifted and turned",
    "electrode": "each pad is off along the skin",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Defaults are in brackets. The phantoms: disc is a gel with four inclusions, and smooth has gentle "
        "bumps; chest has dark lungs, and limb a bone with no signal; tank has pad electrodes; head has five "
        "tissues and a few tilted slices; fibres and fibre-tank are anisotropic, with diffusion tensors. "
        "random-head, random-torso and the small random-body are drawn from the seed. "
        "OUT gets case.toml, its images, and the answer in truth.nii.gz."
    )
    add = parser.add_argument
    add(
        "phantom",
        nargs="?",
        metavar="PHANTOM",
        help="disc (default), smooth, chest, limb, fibres; in 3D: tank, fibre-tank, head, "
        "random-head, random-body, random-torso",
    )
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder for the case")
    add("--pixels", type=int, metavar="N", help="along the longer side (128; tanks: 64; heads: of 2 mm)")
    add("--slices", type=int, metavar="N", help="slices of a volume, or of a stack of 2D problems (heads: 3)")
    add("--thickness-mm", type=float, metavar="D", help="solve each slice in 2D, with the current over D")
    add("--current-mA", type=float, metavar="I", help="the injected current (10; heads: 1)")
    add("--noise-nT", type=float, metavar="S", help="the noise of Bz at full MR signal (0.5; heads: 0.1)")
    add("--injections", type=int, metavar="N", help="electrode pairs around the outline (2)")
    add("--images", action="store_true", help="write wrapped MR magnitude and phase images instead of Bz")
    add("--no-stray", action="store_true", help="leave out the harmonic stray field and the slices' offsets")
    add("--seed", type=int, default=0, metavar="N", help="for all that is random (0)")

    add = parser.add_argument_group("electrodes").add_argument
    add("--pad", choices=("upright", "round", "rectangle"), default="upright", help="their shape (upright)")
    add("--needles", action="store_true", help="upright needles in the body, in place of pads")
    add("--sinks", type=int, default=1, metavar="N", help="for each source, wired together (1)")
    add("--contact-impedance-ohm-m2", type=float, default=0.0, metavar="Z", help="of every electrode (0)")

    add = parser.add_argument_group("your own phantom").add_argument
    add("--conductivity", type=Path, metavar="IMAGE", help="σ in S/m, 0 or NaN outside")
    add("--labels", type=Path, metavar="IMAGE", help="tissue numbers, 0 outside; scanned as a head")
    add("--tissues", nargs="+", action="extend", metavar="LABEL=σ", help="S/m for each label; 0 for air")
    add("--signal", type=int, nargs="+", metavar="LABEL", help="the labels that give an MR signal (all)")
    add("--reference", type=int, metavar="LABEL", help="the label whose σ the case states (the largest)")
    add("--variable", metavar="NAME", help="the array in a .mat or .npz IMAGE")
    add("--voxel-mm", type=float, nargs=3, metavar=("X", "Y", "Z"), help="for an IMAGE with no geometry")

    add = parser.add_argument_group("separate slices through a labelled volume, as for heads").add_argument
    add("--tilt-deg", type=float, metavar="A", help="about the first axis (10)")
    add("--slice-spacing-mm", type=float, metavar="D", help="from centre to centre (15)")
    add("--slice-thickness-mm", type=float, metavar="D", help="over which Bz is averaged (3)")
    add("--slice-height-mm", type=float, metavar="Z", help="of the stack's middle (the signal's centre)")
    add("--label-mm", type=float, metavar="D", help="the voxel size of the case's labels (head: 2)")
    add("--tracked-leads", action=argparse.BooleanOptionalAction, help="state their paths (on with labels)")
    add("--lead-error-mm", type=float, default=1.0, metavar="E", help="of the tracking, along each axis (1)")
    add("--tetrahedra", type=int, metavar="N", help="give a head or random body as a mesh of about so many")

    add = parser.add_argument_group("faults of a laboratory, each as a root mean square (0)").add_argument
    for name, meaning in _FAULTS.items():
        add(f"--{name}-uncertainty-mm", type=float, default=0.0, metavar="E", help=meaning)
    add("--unstated-impedance-ohm-m2", type=float, default=0.0, metavar="Z", help="added to every contact's")
    add("--smooth-noise-nT", type=float, default=0.0, metavar="S", help="ripples on top of the noise")
    add(
        "--smooth-noise-range-mm", type=float, default=10.0, metavar="D", help="their correlation length (10)"
    )


def run(args: argparse.Namespace) -> None:
    if is_root():  # The simulation is serial, and needs no DOLFINx.
        _simulate(args)


def _simulate(args: argparse.Namespace) -> None:
    from ..simulation import Faults, simulate
    from ..writing.simulated_case import check_destination, write_case

    check_destination(args.output)
    phantom = _phantom(args)
    if args.thickness_mm is not None:
        phantom = replace(phantom, thickness=1e-3 * args.thickness_mm)
    if args.reference is not None:
        phantom = replace(phantom, reference=args.reference)
    current = phantom.protocol.current if args.current_mA is None else args.current_mA / 1e3
    noise = phantom.protocol.noise if args.noise_nT is None else args.noise_nT / 1e9
    simulation = simulate(
        phantom,
        pixels=args.pixels,
        slices=_slices(args),
        current=current,
        noise=noise,
        injections=args.injections,
        images=args.images,
        stray=not args.no_stray,
        seed=args.seed,
        label_size=_metres(args.label_mm),
        tracked_leads=args.tracked_leads,
        lead_error=args.lead_error_mm / 1e3,
        pad=args.pad,
        needles=args.needles,
        sinks=args.sinks,
        contact_impedance=args.contact_impedance_ohm_m2,
        faults=Faults(
            **{f"{name}_uncertainty": getattr(args, f"{name}_uncertainty_mm") / 1e3 for name in _FAULTS},
            unstated_impedance=args.unstated_impedance_ohm_m2,
            smooth_noise=args.smooth_noise_nT / 1e9,
            smooth_noise_range=args.smooth_noise_range_mm / 1e3,
        ),
        tetrahedra=args.tetrahedra,
    )
    case = write_case(simulation, args.output)
    shape = "×".join(map(str, simulation.scan.grid.shape)).removesuffix("×1")
    command = "regions" if simulation.scan.reference else "reconstruct"
    print(f"Simulated {shape} voxels at {1e3 * current:g} mA, with {1e9 * noise:g} nT of noise. Next:")
    print(f"    mreit {command} {shlex.quote(str(case))} -o {shlex.quote(str(args.output / 'result'))}")


def _slices(args: argparse.Namespace) -> "int | Slices | None":
    """Separate slices if any option describes them, and else just their number."""
    from ..simulation import Slices

    options = {
        "tilt": None if args.tilt_deg is None else math.radians(args.tilt_deg),
        "spacing": _metres(args.slice_spacing_mm),
        "thickness": _metres(args.slice_thickness_mm),
        "height": _metres(args.slice_height_mm),
    }
    given = {name: value for name, value in options.items() if value is not None}
    return Slices(Slices.count if args.slices is None else args.slices, **given) if given else args.slices


def _phantom(args: argparse.Namespace) -> "Phantom":
    from ..reading.images.formats import read_volume
    from ..simulation import Phantom
    from ..simulation.builtin import look_up

    bodies = {
        f"the phantom {args.phantom!r}": args.phantom,
        "--conductivity": args.conductivity,
        "--labels": args.labels,
    }
    if len(given := [name for name, value in bodies.items() if value]) > 1:
        raise InputError(f"Both {given[0]} and {given[1]} are given. Keep one of them.")
    if args.labels is None and (args.tissues or args.signal):
        raise InputError("--tissues and --signal describe a label image. Give it with --labels.")
    if path := args.conductivity or args.labels:
        image, grid = read_volume(path, variable=args.variable, voxel_mm=args.voxel_mm)
        if args.conductivity:
            return Phantom.from_image(image, grid)
        return Phantom.from_labels(image, grid, _conductivities(args.tissues), signal=args.signal)
    remedy = "with --conductivity or --labels"
    if args.variable or args.voxel_mm:
        raise InputError(f"--variable and --voxel-mm describe an image. Give it {remedy}.")
    if args.phantom and Path(args.phantom).suffix:
        raise InputError(f"{args.phantom} is no built-in phantom. Give an image {remedy}.")
    return look_up(args.phantom or "disc", args.seed)


def _conductivities(items: list[str] | None) -> dict[int, float]:
    example = "Give each label's conductivity in S/m, as in --tissues 1=0.33 2=0.012."
    if not items:
        raise InputError(f"--labels needs --tissues. {example}")
    table: dict[int, float] = {}
    for item in items:
        try:
            number, value = item.split("=")
            label, sigma = int(number), float(value)
        except ValueError:
            raise InputError(f"--tissues has {item!r}. {example}") from None
        if label in table:
            raise InputError(f"--tissues names label {label} twice. Keep one value.")
        table[label] = sigma
    return table


def _metres(millimetres: float | None) -> float | None:
    return None if millimetres is None else millimetres / 1e3
