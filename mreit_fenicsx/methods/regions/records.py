"""What goes into a fit of tissues, and what comes out."""

from dataclasses import dataclass

import numpy as np

from ...reduced.snapshots import Snapshots

TOLERANCE = 3e-4  # on the relative error bound at the answer


@dataclass(frozen=True, eq=False, kw_only=True)
class Priors:
    """What is known of each tissue's m = ln σ beforehand: a `mean` and a `spread`, which is 0 if it is held.

    The scale may also come from the mean conductivity of a mixture of tissues, in the proportions `mixture`,
    or from the `powers` that the injections dissipate, which are NaN where they were not measured.
    """

    mean: np.ndarray
    spread: np.ndarray
    mixture: np.ndarray | None = None
    mixed_conductivity: float = 1.0
    powers: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class TissueFit:
    """m = ln σ, half way between the two discretisations' answers, which are `bracket` apart.

    `covariance` is that from the noise and the external fields, and `noise_covariance` from the noise alone.
    `bz` (injections, samples) is the body's field, and `residual` the rest, in units of `noise`.
    `objective` is χ² with the priors' part. `offsets` and `factors` take the reduced model's Bz and
    powers half way to the dual model's.
    """

    m: np.ndarray
    bracket: np.ndarray
    covariance: np.ndarray
    noise_covariance: np.ndarray
    misfit: float
    objective: float
    error_bound: float
    residual: np.ndarray
    noise: np.ndarray
    bz: np.ndarray
    offsets: np.ndarray
    factors: np.ndarray
    snapshots: Snapshots

    @property
    def converged(self) -> bool:
        return self.error_bound <= TOLERANCE
