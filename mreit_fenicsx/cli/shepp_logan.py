"""`mreit shepp-logan`: the paper's experiment, beside the paper's figures."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .ranks import deliver, once

if TYPE_CHECKING:
    import numpy as np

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
    from ..writing.staging import check_writable

    once(lambda: check_writable(args.output))
    noises, methods = [0.0, args.noise] if args.noise else [0.0], args.method or ["bz", "rbz"]
    truth, trials = run_experiment(args.cells, noises, methods, args.seed)
    comparison = _Comparison(truth=truth, trials=trials, cells=args.cells, seed=args.seed)
    deliver(comparison, args.output, "shepp-logan.png", remedy="Lower the noise.")


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The trials, as a result to deliver."""

    truth: "np.ndarray"
    trials: "list[Trial]"
    cells: int
    seed: int

    @property
    def converged(self) -> bool:
        return all(trial.converged for trial in self.trials)

    def save(self, folder: Path) -> None:
        from ..writing.outputs import write_experiment

        write_experiment(self.truth, self.trials, {"cells": self.cells, "seed": self.seed}, folder)

    def __str__(self) -> str:
        from rich import box
        from rich.console import Console
        from rich.table import Table

        table = Table(
            "method",
            "noise",
            *(name.replace("_", " ") for name in _COLUMNS),
            box=box.SIMPLE_HEAD,
            title=f"{2 * self.cells**2} triangles",
            caption="In brackets: the paper, with 135200 triangles. There rbz took 0.77 of the time of bz.",
        )
        for trial in self.trials:
            table.add_row(trial.method, f"{trial.noise:.0%}", *_figures(trial))
        console = Console(width=100)
        with console.capture() as captured:
            console.print(table)
        return captured.get().rstrip("\n")


def _figures(trial: "Trial") -> Iterator[str]:
    """A row of the table, with our figure in each column and the paper's in brackets."""
    from ..experiment.runs import PAPER

    paper = PAPER.get((trial.method, trial.noise), {})
    for name, style in _COLUMNS.items():
        ours = "" if (value := getattr(trial, name)) is None else format(value, style)
        yield f"{ours} ({paper[name]:{style}})" if name in paper else ours
