"""Print the tables of docs/performance.md. Run it on an idle machine, and trust ratios more than seconds."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage

BASELINES = ("mumps", "gamg")


def measure(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, Path(__file__).with_name("jobs.py"), *map(str, arguments)]
    start = time.perf_counter()
    output = subprocess.check_output(command, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    return json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - start}


def header(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def medians(runs):
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def harmonic(folder, sizes):
    header(
        "Harmonic Bz",
        "cells",
        "noise",
        "ranks",
        "method",
        "steps",
        "seconds",
        "speed-up",
        "process (s)",
        "peak (GB)",
        "from `bz`",
    )
    for cells in sizes:
        measure("data", folder, cells)
        small = cells <= 260
        for noise, ranks in [(0.0, 1), (0.1, 1), (0.1, 2)][0 if small else 1 :]:
            # Short runs feel the machine's mood most, so they are repeated, in turn with the others.
            order = ("bz", "fast", *BASELINES, "fast", "rbz", "fast") * (3 if noise == 0 else 1)
            runs = {method: [] for method in (*BASELINES, "bz", "rbz", "fast")}
            for method in order:
                runs[method].append(measure("harmonic", folder, cells, method, noise, ranks=ranks))
            results = {method: medians(figures) for method, figures in runs.items()}
            plain = min(results[method]["seconds"] for method in BASELINES)
            for method, r in results.items():
                name = f"plain, {method.upper()}" if method in BASELINES else f"`{method}`"
                figures = (
                    r["seconds"],
                    plain / r["seconds"],
                    r["process"],
                    r["gigabytes"],
                    f"{r['difference']:.0e}",
                )
                row(cells, f"{noise:.0%}", ranks, name, int(r["iterations"]), *figures)


def regions(sizes):
    columns = (
        "basis",
        "bound: training, unseen",
        "effectivity: least, median, most",
        "offline (s)",
        "full (ms)",
        "online (ms)",
        "ratio",
    )
    header("Region model", "cells", *columns)
    for cells in sizes:
        r = measure("regions", cells)
        bounds, effectivity = (
            f"{r['training']:.1e}, {r['unseen']:.1e}",
            ", ".join(f"{e:.1f}" for e in r["effectivity"]),
        )
        row(
            cells,
            r["size"],
            bounds,
            effectivity,
            r["offline"],
            1e3 * r["full"],
            1e3 * r["online"],
            round(r["full"] / r["online"]),
        )


def commands(folder, title, phantom, methods, grids, *options):
    """Whole runs of `mreit reconstruct` on simulated cases. The first grid only compiles the forms."""
    header(title, "voxels", "method", "ranks", "steps", "error", "solve (s)", "process (s)", "peak (GB)")
    for number, (pixels, slices) in enumerate(grids):
        case, out = Path(folder, f"{phantom}{pixels}"), Path(folder, "out")
        measure("command", "simulate", phantom, "--pixels", pixels, "--slices", slices, *options, "-o", case)
        for method in methods:
            for ranks in (1, 2) if number else (1,):
                r = measure(
                    "command",
                    "reconstruct",
                    case / "case.toml",
                    "--method",
                    method,
                    "--quiet",
                    "-o",
                    out,
                    ranks=ranks,
                )
                report = json.loads((out / "report.json").read_text())
                if number:
                    figures = (
                        report["iterations"],
                        error(out, case),
                        report["history"][-1]["seconds"],
                        r["process"],
                        r["gigabytes"],
                    )
                    row(f"{pixels}×{pixels}×{slices}", f"`{method}`", ranks, *figures)


def tissues(folder, cases):
    """Whole runs of `mreit regions` on two ranks, and Bz from the models that they save."""
    header(
        "Tissues",
        "case",
        "errors",
        "uncertainties",
        "process (s)",
        "peak (GB)",
        "full (s)",
        "online (ms)",
        "ratio",
        "bound",
    )
    if not cases:
        cases = [Path(folder, "tank-tilted"), Path(folder, "head")]
        measure(
            "command",
            "simulate",
            "tank",
            "--label-mm",
            1.5,
            "--tilt-deg",
            15,
            "--current-mA",
            2,
            "--noise-nT",
            0.2,
            "-o",
            cases[0],
        )
        measure("command", "simulate", "head", "--label-mm", 1, "-o", cases[1])
    for case in cases:
        copy = shutil.copytree(case, Path(folder, "copies", case.name), copy_function=shutil.copyfile)
        copy.chmod(0o755)
        r = measure("command", "regions", copy / "case.toml", "--quiet", "-o", copy / "out", ranks=2)
        truth, found = (
            np.loadtxt(copy / name, delimiter=",", skiprows=1) for name in ("truth.csv", "out/regions.csv")
        )
        errors = ", ".join(f"{e:+.1%}" for e in found[:, 1] / truth[:, 1] - 1)
        bars, speed = (
            ", ".join(f"{u:.1%}" for u in found[:, 3] / truth[:, 1]),
            measure("online_bz", copy, ranks=2),
        )
        times = speed["full"], 1e3 * speed["online"], round(speed["full"] / speed["online"])
        row(case.name, errors, bars, r["process"], r["gigabytes"], *times, f"{speed['bound']:.0e}")


def error(out, case):
    """The relative L² error, less a rim of two pixels."""
    found, truth = (
        nibabel.load(path).get_fdata() for path in (out / "conductivity.nii.gz", case / "truth.nii.gz")
    )
    core = ndimage.binary_erosion(truth > 0, np.ones((5, 5, 1)))
    return float(np.linalg.norm((found - truth)[core]) / np.linalg.norm(truth[core]))


def main():
    parts = {
        "harmonic": lambda: harmonic(folder, args.cells),
        "regions": lambda: regions((130, 260)),
        "tissues": lambda: tissues(folder, args.case),
        "slices": lambda: commands(folder, "Slices", "disc", ("fast", "fit"), [(48, 1), (128, 1), (400, 1)]),
        "volumes": lambda: commands(
            folder, "Volumes", "tank", ("fast",), [(24, 12), (64, 32), (128, 64)], "--noise-nT", 0.1
        ),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="may be repeated (all)")
    parser.add_argument(
        "--cells", type=int, nargs="+", default=[260, 520, 1040], help="for the harmonic part"
    )
    parser.add_argument(
        "--case",
        type=Path,
        action="append",
        help="for the tissues part: a folder with case.toml and truth.csv (simulated ones)",
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in args.only or parts:
            parts[name]()


if __name__ == "__main__":
    main()
