"""Print the tables of docs/performance.md. Run it on an idle machine, and trust ratios more than seconds."""

import argparse
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import whole_runs
from tables import header, measure, medians, row

BASELINES = ("mumps", "gamg")
NAMES = {"mumps": "plain, MUMPS", "gamg": "plain, GAMG", "released": f"`fast` of {whole_runs.RELEASE}"}


FAULTS = "--label-uncertainty-mm 0.5 --registration-uncertainty-mm 1 --electrode-uncertainty-mm 2.5"
TISSUE_CASES = {
    "tilted tank": "tank --label-mm 1.5 --tilt-deg 15 --current-mA 2 --noise-nT 0.2",
    "head": "head --label-mm 1",
    "head with faults": f"head --label-mm 1 {FAULTS} --smooth-noise-nT 0.05",
    "head of 4.5 million tetrahedra": "head --tetrahedra 4500000",
}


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
            pair = ("fast", "released") * (2 if small else 1)
            runs = {method: [] for method in (*BASELINES, "bz", "rbz", "released", "fast")}
            for method in ("bz", *pair, *BASELINES, *pair, "rbz"):
                name, package = (
                    ("fast", whole_runs.released_package(folder)) if method == "released" else (method, None)
                )
                runs[method].append(
                    measure("harmonic", folder, cells, name, noise, ranks=ranks, package=package)
                )
            results = {method: medians(figures) for method, figures in runs.items()}
            plain = min(results[method]["seconds"] for method in BASELINES)
            for method, r in results.items():
                name = NAMES.get(method, f"`{method}`")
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
    for name, options in {} if cases else TISSUE_CASES.items():
        cases = [*(cases or ()), Path(folder, name)]
        measure("command", "simulate", *options.split(), "-o", cases[-1])
    for case in cases:
        copy = shutil.copytree(case, Path(folder, "copies", case.name), copy_function=shutil.copyfile)
        copy.chmod(0o755)
        r = measure("command", "regions", copy / "case.toml", "--quiet", "-o", copy / "out", ranks=2)
        truth, found = (
            np.loadtxt(copy / name, delimiter=",", skiprows=1, usecols=range(columns))
            for name, columns in (("truth.csv", 2), ("out/regions.csv", 4))
        )
        errors = ", ".join(f"{e:+.1%}" for e in found[:, 1] / truth[:, 1] - 1)
        bars, speed = (
            ", ".join(f"{u:.1%}" for u in found[:, 3] / truth[:, 1]),
            measure("online_bz", copy, ranks=2),
        )
        times = speed["full"], 1e3 * speed["online"], round(speed["full"] / speed["online"])
        row(case.name, errors, bars, r["process"], r["gigabytes"], *times, f"{speed['bound']:.0e}")


def kernels():
    header("Kernels", "kernel", "on", "own (s)", "DOLFINx or PETSc (s)", "gain")
    uses = (
        "fast in a plane",
        "fast in a volume",
        "fit, currents",
        "fit, penalty",
        "regions, voxels",
    )
    for job in (
        *(("stiffness", shape) for shape in ("triangle", "tetrahedron", "hexahedron")),
        ("cell_centred",),
        ("poisson_load",),
        *(("cycles", use) for use in uses),
    ):
        r = measure("kernel", *job)
        row(job[0], "".join(job[1:]), r["own"], r["stock"], r["stock"] / r["own"])


def slips():
    import slips

    slips.main()


def intervals():
    import intervals

    intervals.main()


def torsos():
    import torsos

    torsos.main()


def planning(folder):
    """Ranking the 210 pairs of 21 candidates on a head, beside one fit of it."""
    case, cap = Path(folder, "planned head"), Path(folder, "cap.csv")
    measure("command", "simulate", "head", "--pad", "round", "-o", case)
    heights = np.linspace(0.95, -0.1, 21)
    around = np.sqrt(1 - heights**2) * np.exp(2.4j * np.arange(21))
    places = np.column_stack([around.real, around.imag, heights]) * (74, 92, 80)
    cap.write_text("".join(f"Electrode,{x},{y},{z},E{k}\n" for k, (x, y, z) in enumerate(places)))
    values = "--values", case / "truth.csv"
    fit, plan = (
        measure("command", *words, case / "case.toml", "--quiet", "-o", case / "out")["process"]
        for words in (["regions"], ["plan", *values, "--candidates", cap])
    )
    header("Planning a head", "`regions` (s)", "`plan`, with the ranking (s)", "ratio")
    row(fit, plan, plan / fit)


def memory(cases):
    """`cases` pairs a case's folder with "voxels" or "mesh"."""
    methods = ("fast", "bz", "rbz", "fit", "regions")
    header("Memory in GB: estimate, peak", "case", "body", *(f"`{method}`" for method in methods))
    for case, body in cases:
        with ThreadPoolExecutor(2) as pool:  # Nothing is timed.
            runs = [pool.submit(measure, "footprint", case, method, body) for method in methods]
        row(case.name, body, *("{estimate:.2f}, {gigabytes:.2f}".format(**run.result()) for run in runs))


def main():
    def case(*arguments):
        return whole_runs.simulated(folder, *arguments)

    def disc(pixels, slices=1):
        return case("disc", pixels, slices)

    def tank(pixels):
        return case("tank", pixels, pixels // 2)

    def release():
        own = [(Path(path), method) for path, method in args.compare]
        runs = own or [(disc(128), "fit"), (tank(64), "fast")]
        if not (own or args.quick):
            runs += [(disc(400), "fit"), (tank(64), "fit"), (tank(128), "fast")]
        whole_runs.against_release(folder, runs)

    def ranks():
        slices, pixels, counts, rounds = (4, 64, (2, 4), 1) if args.quick else (16, 128, (2, 4, 8), 3)
        planes = [(disc(128, count), "fit", (2,)) for count in (1, slices)]
        whole_runs.on_ranks(folder, [*planes, (tank(pixels), "fast", counts)], rounds)

    def growth():
        planes = [(disc(128), disc(400), method) for method in ("fast", "fit")]
        whole_runs.growth(folder, [*planes, (tank(60), tank(128), "fast"), (tank(28), tank(60), "fit")])

    def footprints():
        voxels = disc(320), case("fibres", 256), tank(64), case("fibre-tank", 48, 24)
        memory([*((scan, "voxels") for scan in voxels), (disc(256), "mesh"), (tank(48), "mesh")])

    parts = {
        "release": release,
        "ranks": ranks,
        "harmonic": lambda: harmonic(folder, args.cells or ([260] if args.quick else [260, 520, 1040])),
        "kernels": kernels,
        "slips": slips,
        "intervals": intervals,
        "torsos": torsos,
        "plan": lambda: planning(folder),
        "growth": growth,
        "memory": footprints,
        "regions": lambda: regions((130, 260)),
        "tissues": lambda: tissues(folder, args.case),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="the first three parts, on small cases")
    add("--only", choices=parts, action="append", help="may be repeated (all)")
    add("--cells", type=int, nargs="+", help="for the harmonic part (260 520 1040)")
    add(
        "--compare",
        nargs=2,
        action="append",
        default=[],
        metavar=("FOLDER", "METHOD"),
        help="for the release part: a folder with case.toml and truth.nii.gz, in place of the built-in cases",
    )
    add(
        "--case",
        type=Path,
        action="append",
        help="for the tissues part: a folder with case.toml and truth.csv (simulated ones)",
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        whole_runs.compile_forms(folder)
        for name in args.only or list(parts)[: 3 if args.quick else None]:
            parts[name]()


if __name__ == "__main__":
    main()
