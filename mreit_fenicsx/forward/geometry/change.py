"""A small change of what a model predicts."""

from dataclasses import KW_ONLY, dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Change:
    """That of `bz` (injections, this rank's samples), and of each injection's ln(power) in `powers`."""

    bz: np.ndarray
    powers: np.ndarray


@dataclass(frozen=True, eq=False)
class Nuisance(Change):
    """The change that one standard deviation of an unknown error makes.

    `source` is its part in the budget of an uncertainty. If the error is worth reporting, it moves or turns
    what is called `name` by the `vector`, in `unit`. So much of it as is `applied` is in the model already.
    """

    _: KW_ONLY
    source: str
    name: str | None = None
    vector: np.ndarray | None = None
    unit: str = "m"
    applied: float = 0.0
