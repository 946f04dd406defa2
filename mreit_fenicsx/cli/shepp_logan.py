"""`mreit shepp-logan`: the paper's experiment, beside the paper's figures."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import ConvergenceError
from .ranks import once

if TYPE_CHECKING:
    from ..experiment.runs import Trial

_COLUMNS = {
    "iterations": "d",
    "full_solves": "d",
    "error_max": ".3f",
    "difference_to_bz": ".2e",
    "seconds": ".2f",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder for the results")
    add("--cells", type=int, default=260, metavar="N", help="squares along a side, each two triangles (260)")
    add(
        "--noise",
        type=float,
        default=0.1,
        metavar="S",
        help="relative noise of the second run; 0 for exact data alone (0.1)",
    )
    add("--method", action="append", choices=["bz", "rbz", "fast"], help="may be repeated (bz and rbz)")
    add("--seed", type=int, default=0, metavar="N", help="for the noise (0)")


def run(args: argparse.Namespace) -> None:
    from ..experiment.runs import run_experiment
    from ..writing.outputs import write_experiment
    from ..writing.staging import check_writable

    once(lambda: check_writable(args.output))
    noises, methods = [0.0, args.noise] if args.noise else [0.0], args.method or ["bz", "rbz"]
    truth, trials = run_experiment(args.cells, noises, methods, args.seed)
    settings = {"cells": args.cells, "seed": args.seed}
    converged = all(trial.converged for trial in trials)
    folder = args.output if converged else args.output / "not-converged"

    def deliver() -> None:
        write_experiment(truth, trials, settings, folder)
        _print_table(trials, args.cells)
        print(f"See {folder / 'shepp-logan.png'}", flush=True)

    once(deliver)
    if not converged:
        raise ConvergenceError(f"A run did not converge. The last states are in {folder}. Lower the noise.")


def _print_table(trials: "list[Trial]", cells: int) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from ..experiment.runs import PAPER

    caption = "In brackets: the paper, with 135200 triangles. There rbz took 0.77 of the time of bz."
    table = Table(
        "method",
        "noise",
        *(name.replace("_", " ") for name in _COLUMNS),
        box=box.SIMPLE_HEAD,
        title=f"{2 * cells**2} triangles",
        caption=caption,
    )
    for trial in trials:
        paper = PAPER.get((trial.method, trial.noise), [None] * len(_COLUMNS))
        texts = []
        for (name, style), theirs in zip(_COLUMNS.items(), paper, strict=True):
            ours = getattr(trial, name)
            texts.append(
                ("" if ours is None else format(ours, style))
                + ("" if theirs is None else f" ({theirs:{style}})")
            )
        table.add_row(trial.method, f"{trial.noise:.0%}", *texts)
    Console(width=100).print(table)
