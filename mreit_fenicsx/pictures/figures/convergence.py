"""The history of an iteration, as curves."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from ...history import Step
from ..page import GREY, SMALL, label

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_CHANGE = "largest change of ln σ"
_DECREASE = "#009e73"
_STAGES = (("#0072b2", "o"), ("#d55e00", "^"), ("#5e3c99", "D"), ("#d01c8b", "v"), ("#7f3b08", "P"))
_LEGEND: dict[str, Any] = {
    "fontsize": SMALL - 1,
    "frameon": False,
    "labelspacing": 0.25,
    "columnspacing": 1,
    "borderaxespad": 0.2,
}


def draw_changes(axes: Axes, history: Sequence[Step], tolerance: float | None, *, converged: bool) -> None:
    """Each quantity that can end the iteration, with its limit. A ring marks the one that did."""
    staged, stalls = any(step.stage for step in history), any(step.least_decrease for step in history)
    values = _curves(axes, history, "change", _CHANGE, "#0072b2")
    values += _curve(axes, history, "error_bound", label="forward error bound", color="#009e73", marker="s")
    values += _limits(
        axes, history, [step.tolerance or tolerance for step in history], "tolerance", GREY, ":"
    )
    if stalls:
        values += _curve(
            axes, history, "decrease", label="decrease per datum", color=_DECREASE, marker="s", linestyle=""
        )
        values += _limits(
            axes, history, [step.least_decrease for step in history], "its limit", _DECREASE, "--"
        )
    if converged and (met := criterion(history[-1], tolerance)) and met[1] > 0:
        ring: dict[str, Any] = {"markersize": 7, "markerfacecolor": "none", "markeredgewidth": 0.8}
        axes.plot(history[-1].iteration, met[1], "o", color="black", gid="met", **ring)
    exponents = np.log10(values or [1.0])
    low, high = int(np.floor(exponents.min() - 0.1)), int(np.ceil(exponents.max() + 0.1))
    # Ticks are spelt out, since the usual ones start the slow mathtext parser.
    ticks = range(high, low - 1, -max(1, (high - low + 4) // 6))
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_yticks([10.0**n for n in ticks], ["10" + str(n).translate(_SUPERSCRIPTS) for n in ticks])
    # The room above the curves is the legend's.
    axes.set_ylim(10.0**low, 10.0 ** (high + (0.2 + 0.25 * stalls) * (high - low)))
    axes.legend(loc="upper right", ncols=1 + staged, **_LEGEND)
    label(axes, "Convergence", "iteration", "change of ln σ, or decrease" if stalls else _CHANGE * staged)
    axes.yaxis.labelpad = 4


def criterion(step: Step, tolerance: float | None) -> tuple[str, float, float] | None:
    """The stopping rule that a step meets: what it limits, the step's value of that, and the limit."""
    if (limit := step.tolerance or tolerance) and step.change < limit:
        return "changed ln σ by", step.change, limit
    if step.decrease is not None and step.least_decrease and step.decrease < step.least_decrease:
        return "lowered the objective, per datum, by", step.decrease, step.least_decrease
    return None


def draw_misfits(axes: Axes, history: Sequence[Step]) -> None:
    values = _curves(axes, history, "misfit", "misfit", "#d55e00")
    if values and any(step.stage for step in history):
        axes.legend(loc="best", ncols=2, **_LEGEND)
    axes.axhline(1, color=GREY, linewidth=0.7, linestyle=":")
    axes.set_ylim(0, 1.15 * max([1.0, *values]))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    label(axes, "Misfit: RMS residual / noise", "iteration")


def _limits(
    axes: Axes, history: Sequence[Step], limits: Sequence[float | None], name: str, colour: str, dashes: str
) -> list[float]:
    """A level line under each run of steps that have the same limit. Give the limits."""
    runs: list[list[float]] = []
    for step, limit in zip(history, limits, strict=True):
        if limit and runs and runs[-1][0] == limit and runs[-1][2] == step.iteration - 0.5:
            runs[-1][2] += 1
        elif limit:
            runs.append([limit, step.iteration - 0.5, step.iteration + 0.5])
    if runs:
        levels, starts, ends = np.transpose(runs)
        axes.hlines(levels, starts, ends, colour, linewidth=0.7, linestyle=dashes, label=name)
    return [run[0] for run in runs]


def _curves(axes: Axes, history: Sequence[Step], field: str, name: str, colour: str) -> list[float]:
    """A curve for each stage: each starts anew, and a line across that jump would look like a failure."""
    values: list[float] = []
    for stage, (own, marker) in zip(dict.fromkeys(step.stage for step in history), cycle(_STAGES)):
        style = {"label": f"{stage} stage", "color": own} if stage else {"label": name, "color": colour}
        values += _curve(
            axes, history, field, [step.stage == stage for step in history], marker=marker, **style
        )
    return values


def _curve(
    axes: Axes, history: Sequence[Step], field: str, chosen: Sequence[bool] | bool = True, **style: Any
) -> list[float]:
    """Plot a field of the `chosen` steps, with a line for each slice of a stack. Give its positive values."""
    iterations = np.array([step.iteration for step in history], dtype=float)
    values = np.array([getattr(step, field) for step in history], dtype=float)
    values[~(np.isfinite(values) & (values > 0) & chosen)] = np.nan
    if np.isfinite(values).any():
        restarts = np.flatnonzero(np.diff(iterations) <= 0) + 1
        x, y = np.insert(iterations, restarts, np.nan), np.insert(values, restarts, np.nan)
        axes.plot(x, y, markersize=2.2, linewidth=0.8, **style)
    axes.set_xlim(0.5, iterations.max(initial=1) + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return values[np.isfinite(values)].tolist()
