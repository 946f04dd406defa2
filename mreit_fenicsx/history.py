"""The record of an iteration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """One iteration: `change` is the largest change of ln σ, `seconds` and `full_solves` are running totals.

    `error_bound` is the forward model's, and `misfit` is the RMS residual of `fit` over the noise.
    `stage` names the part of `fit` that the step belongs to. Each has its own penalty, and starts anew.
    """

    iteration: int
    change: float
    seconds: float
    full_solves: int = 0
    error_bound: float | None = None
    misfit: float | None = None
    stage: str | None = None
