"""Whole runs of `mreit reconstruct`, from the start of the process to the last output."""

import io
import itertools
import json
import os
import shutil
import subprocess
import tarfile
from functools import cache
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage
from tables import header, measure, medians, row

RELEASE = "d71f9f0"


@cache
def simulated(folder, phantom, pixels, slices=1):
    case = Path(folder, f"{phantom} {pixels}×{pixels}×{slices}")
    noise = 0.1 if phantom.endswith("tank") else 0.5
    measure(
        "command",
        "simulate",
        phantom,
        "--pixels",
        pixels,
        "--slices",
        slices,
        "--noise-nT",
        noise,
        "-o",
        case,
    )
    return case


def reconstruct(folder, case, method, **how):
    out = Path(folder, "out")
    figures = measure(
        "command", "reconstruct", case / "case.toml", "--method", method, "--quiet", "-o", out, **how
    )
    report = json.loads((out / "report.json").read_text())
    solve = {
        "steps": report["iterations"],
        "solve": report["history"][-1]["seconds"],
        "seconds": report["seconds"],
    }
    return (
        figures | solve | {"error": error(image(out / "conductivity.nii.gz"), image(case / "truth.nii.gz"))}
    )


def image(path):
    return nibabel.load(path).get_fdata()


def error(found, truth):
    """The relative L² error, less a rim of two pixels, in the central half of the slices."""
    core, outer = ndimage.binary_erosion(truth > 0, np.ones((5, 5, 1))), truth.shape[2] // 4
    core[..., :outer] = core[..., truth.shape[2] - outer :] = False
    return float(np.linalg.norm((found - truth)[core]) / np.linalg.norm(truth[core]))


def compile_forms(folder, **how):
    for phantom, pixels, slices, method in (
        ("disc", 48, 1, "fit"),
        ("disc", 48, 1, "fast"),
        ("tank", 24, 12, "fast"),
    ):
        reconstruct(folder, simulated(folder, phantom, pixels, slices), method, **how)


@cache
def released_package(folder):
    """A folder with the release, from the repository's history."""
    archive = subprocess.check_output(
        ["git", "archive", RELEASE, "mreit_fenicsx"], cwd=Path(__file__).parents[1]
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(release := Path(folder, "release"), filter="data")
    return release


def against_release(folder, runs):
    """`runs` pairs a case's folder with a method."""
    compile_forms(folder, package=(release := released_package(folder)))
    header(
        f"Against {RELEASE}", "case", "method", "error", "solve (s)", "command (s)", "peak (GB)", "speed-up"
    )
    for case, method in runs:
        pairs = []
        # Short runs feel the machine's mood most, so they are repeated in turn.
        while len(pairs) < 5 and sum(old["process"] for old, _ in pairs) < 35:
            pairs.append([reconstruct(folder, case, method, package=package) for package in (release, None)])
        old, new = map(medians, zip(*pairs, strict=True))
        changes = (f"{old[key]:.3g} → {new[key]:.3g}" for key in ("error", "solve", "process", "gigabytes"))
        row(case.name, f"`{method}`", *changes, old["process"] / new["process"])


def on_ranks(folder, runs, rounds):
    """`runs` holds a case's folder, a method and the numbers of ranks to compare with one.

    One rank draws on a second core if it may, so it also runs held to one, where Linux allows that.
    Times are the medians of `rounds` runs in turn, unless there are more ranks than cores.
    """
    header(
        "Ranks",
        "case",
        "method",
        "ranks",
        "steps",
        "`reconstruct()` (s)",
        "command (s)",
        "speed-up",
        "largest rank (GB)",
        "difference",
    )
    for case, method, counts in runs:
        ways = {"1": {}} | ({"1, on one core": {"one_core": True}} if shutil.which("taskset") else {})
        ways |= {str(ranks): {"ranks": ranks} for ranks in counts}
        results, first = {name: [] for name in ways}, None
        for again, (name, how) in itertools.product(range(rounds), ways.items()):
            if again and how.get("ranks", 1) > os.cpu_count():
                continue
            figures = reconstruct(folder, case, method, **how)
            sigma = image(Path(folder, "out/conductivity.nii.gz"))
            first = sigma if first is None else first
            results[name].append(figures | {"difference": np.abs(sigma - first).max() / first.max()})
        for name, r in zip(results, map(medians, results.values()), strict=True):
            times = r["process"], medians(results["1"])["process"] / r["process"]
            figures = int(r["steps"]), r["seconds"], *times, r["largest"], f"{r['difference']:.0e}"
            row(case.name, f"`{method}`", name, *figures)


def growth(folder, runs):
    """`runs` holds a small case's folder, a large one's and a method."""
    header(
        "Growth",
        "from",
        "to",
        "method",
        "voxels",
        "solve (s)",
        "time",
        "command (s)",
        "time",
        "peak (GB)",
        "memory",
    )
    for *cases, method in runs:
        voxels = [np.count_nonzero(image(case / "truth.nii.gz")) for case in cases]
        small, large = (reconstruct(folder, case, method) for case in cases)
        cells = [f"{voxels[1] / voxels[0]:.1f}×"]
        for key in ("solve", "process", "gigabytes"):
            cells += [f"{small[key]:.3g} → {large[key]:.3g}", f"{large[key] / small[key]:.1f}×"]
        row(*(case.name for case in cases), f"`{method}`", *cells)
