"""What goes into a fit of tissues, and what comes out."""

from dataclasses import dataclass

import numpy as np

from ...forward.geometry.change import Change, Nuisance
from ...mri.smooth_noise import SmoothNoise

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
    """The most probable unknowns: the tissues' m = ln σ, and after them the amounts of the `nuisances`.

    Args:
        amounts: in the nuisances' standard deviations.
        step: the part of m that is due to the correction of the discretisation.
        posterior: the inverse of the misfit's Hessian in all unknowns.
        covariances: those of all unknowns' errors, by their source.
        influences: for each unknown, the load whose product with an error of the model is the unknown's.
        objective: χ², with the priors' and the nuisances' parts.
        bz: the body's field (injections, samples), with the correction.
        differences: the data less that, and less the nuisances.
        residual: what the stray fields and the smooth noise leave of those, in units of `noise`.
    """

    m: np.ndarray
    nuisances: tuple[Nuisance, ...]
    amounts: np.ndarray
    step: np.ndarray
    posterior: np.ndarray
    covariances: dict[str, np.ndarray]
    influences: list[Change]
    misfit: float
    objective: float
    error_bound: float
    bz: np.ndarray
    differences: np.ndarray
    residual: np.ndarray
    noise: np.ndarray
    smooth_noise: SmoothNoise | None

    @property
    def converged(self) -> bool:
        return self.error_bound <= TOLERANCE

    @property
    def spread(self) -> np.ndarray:
        """The standard deviations of m, from all that the fit itself knows of."""
        return np.sqrt(np.sum(list(self.covariances.values()), axis=0).diagonal()[: len(self.m)])
