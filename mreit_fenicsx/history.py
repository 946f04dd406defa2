"""The record of an iteration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """One iteration of a method.

    Attributes:
        iteration: its number, from 1.
        change: the largest change of ln σ. For `fit` it is five times the root mean square, if that is less.
        seconds: the time since the run began.
        full_solves: the number of full-size linear systems solved so far.
        error_bound: the forward model's bound on its relative error in the H¹ seminorm, if it has one.
        misfit: for `fit`, the root mean square of the residual over the noise.
        stage: for `fit`, the part of it that the step belongs to. Each has its own penalty.
        tolerance: for `fit`, the `change` below which this stage ends. Early stages have a wider one.
        decrease: for `fit`, by how much the step lowers the objective, for each datum.
        least_decrease: the `decrease` below which this stage ends too. It is 0 in a plane.
    """

    iteration: int
    change: float
    seconds: float
    full_solves: int = 0
    error_bound: float | None = None
    misfit: float | None = None
    stage: str | None = None
    tolerance: float | None = None
    decrease: float | None = None
    least_decrease: float | None = None
