"""One conductivity for each region, fitted to Bz through a reduced model of the stream function."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ..backend.linear import multiply
from ..backend.parallel import triangular_factor
from ..problem.problem import Problem
from ..reduced.offline import AffineOperator, AffineSpace
from .fitting.misfit import Misfit

_TOLERANCE = 1e-6  # on the relative error bound at the answer
_MAX_ENRICHMENTS = 12
_PRIOR_STD = 3.0  # of ln σ; it only keeps a region that the data do not see from running away


@dataclass(frozen=True, eq=False)
class RegionFit:
    """ln σ of each region less that of the reference region, and its covariance."""

    log_contrast: np.ndarray
    covariance: np.ndarray
    misfit: float
    error_bound: float

    @property
    def converged(self) -> bool:
        return self.error_bound <= _TOLERANCE


def fit_region_contrasts(problem: Problem, regions: np.ndarray, count: int, reference: int) -> RegionFit:
    """Minimise the misfit of `fit` over σ = Σ σ_q χ_q, with `regions` numbering the owned cells. Collective.

    The contrast is not known beforehand, so the basis is built along the way, as in RBZ: it gets the
    field and its derivatives at each minimum, until the error bound there is negligible.
    """
    misfit, free = Misfit(problem), np.arange(count) != reference
    operator = AffineOperator(problem.body.space, regions, count)
    spaces = [AffineSpace(operator, ends) for ends in misfit.model.terminals]
    m = np.zeros(count)
    for _ in range(_MAX_ENRICHMENTS):
        for reduced in spaces:
            reduced.enrich(np.exp(-m), derivatives=True)
        online = _OnlineMisfit(misfit, spaces, free)
        if free.any():
            m[free] = least_squares(
                online.residuals, m[free], online.jacobian, method="lm", xtol=1e-10, ftol=1e-14
            ).x
        # One rank decides, so that all stay in step.
        m, bound = misfit.space.comm.bcast((m, online.error_bound(m[free])))
        if bound <= _TOLERANCE:
            break
    chi_square = np.sum(online.residuals(m[free]) ** 2) - np.sum((m / _PRIOR_STD) ** 2)
    rms, jacobian = float(np.sqrt(max(chi_square, 0) / misfit.weighting.freedom)), online.jacobian(m[free])
    covariance = np.zeros((count, count))
    covariance[np.ix_(free, free)] = max(rms, 1) ** 2 * np.linalg.inv(jacobian.T @ jacobian)
    return RegionFit(m, covariance, rms, bound)


class _OnlineMisfit:
    """The weighted residuals as a function of the free regions' ln σ, compressed to the size of the bases."""

    def __init__(self, misfit: Misfit, spaces: list[AffineSpace], free: np.ndarray) -> None:
        self._free, self._systems, self._factors = free, [reduced.system() for reduced in spaces], []
        for j, reduced in enumerate(spaces):
            columns = np.array([multiply(misfit.samples.operator, vector) for vector in reduced.vectors]).T
            columns[:, 0] -= misfit.samples.bz[j]  # the lift's coefficient is always 1
            self._factors.append(triangular_factor(misfit.space.comm, misfit.weighting(j, columns)))

    def residuals(self, m: np.ndarray) -> np.ndarray:
        theta = self._resistivities(m)
        data = [
            factor @ system.solve(theta)[0]
            for factor, system in zip(self._factors, self._systems, strict=True)
        ]
        return np.concatenate([*data, m / _PRIOR_STD])

    def jacobian(self, m: np.ndarray) -> np.ndarray:
        theta, blocks = self._resistivities(m), []
        for factor, system in zip(self._factors, self._systems, strict=True):
            loads = (theta[:, None] * (system.terms @ system.solve(theta)[0]))[self._free, 1:]
            blocks.append(factor[:, 1:] @ np.linalg.solve(system.matrix(theta)[1:, 1:], loads.T))
        return np.vstack([*blocks, np.eye(len(m)) / _PRIOR_STD])

    def error_bound(self, m: np.ndarray) -> float:
        theta = self._resistivities(m)
        return max(system.error_bound(theta, system.solve(theta)[0]) for system in self._systems)

    def _resistivities(self, m: np.ndarray) -> np.ndarray:
        theta = np.ones(len(self._free))
        theta[self._free] = np.exp(-np.clip(m, -15, 15))
        return theta
