"""One conductivity for each tissue, fitted to Bz through a reduced model of the current."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ..backend.parallel import total, triangular_factor
from ..forward.equation import BzEquation
from ..forward.protocol import BzModel
from ..reduced.snapshots import CurrentSnapshots
from .fitting.weighting import Weighting

_TOLERANCE = 3e-4  # on the relative error bound at the answer
_NEARLY = 3e-2  # the bound from which the twin is asked
_MAX_ENRICHMENTS = 15
_LINEAR = 0.5  # how far in ln σ the derivatives serve
_EXACT = 1e-4  # the error allowed in what fixes the scale


@dataclass(frozen=True, eq=False, kw_only=True)
class Knowledge:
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
    `residual` (injections, samples) is what neither they nor the body explain, in units of `noise`.
    `offsets` and `factors` take the reduced model's Bz and powers half way to the twin's.
    """

    m: np.ndarray
    bracket: np.ndarray
    covariance: np.ndarray
    noise_covariance: np.ndarray
    misfit: float
    error_bound: float
    residual: np.ndarray
    noise: np.ndarray
    offsets: np.ndarray
    factors: np.ndarray
    snapshots: CurrentSnapshots

    @property
    def converged(self) -> bool:
        return self.error_bound <= _TOLERANCE


def fit_tissues(
    equation: BzEquation, twin: BzModel | None, regions: np.ndarray, knowledge: Knowledge, start: np.ndarray
) -> TissueFit:
    """Minimise the misfit of `fit` over σ = Σ σ_q χ_q, with `regions` numbering the cells. Collective.

    The contrast is not known beforehand, so the basis is built along the way, as in RBZ: it gets the
    current, and its derivatives, at each minimum until the error bound there is negligible.
    """
    free, comm = knowledge.spread > 0, equation.comm
    # A common factor on σ changes no current, so one derivative follows from the others.
    varied = np.flatnonzero(free)[int(free.all()) :]
    snapshots, m = (
        CurrentSnapshots(equation.model, regions, len(start), comm),
        np.where(free, start, knowledge.mean),
    )
    snapshots.enrich(np.exp(m), varied)
    weighting, linearised = Weighting(equation), m
    offsets, factors = np.zeros_like(weighting.data), np.ones(len(weighting.data))
    for _ in range(_MAX_ENRICHMENTS):
        online = _OnlineMisfit(equation, weighting, snapshots, knowledge, offsets, factors)
        # One rank decides, so that all stay in step.
        m = comm.bcast(online.minimum(m))
        bound = comm.bcast(online.error_bound(m))
        if twin is not None and bound < _NEARLY:
            offsets = (twin.solve(m[regions]) - online.bz(m)) / 2
            factors = np.sqrt([twin.power(j) for j in range(len(factors))] / online.powers(m))
            twin = None
        elif bound <= _TOLERANCE:
            break
        else:
            far = np.ptp(m - linearised) > _LINEAR
            snapshots.enrich(np.exp(m), varied if far else ())
            linearised = m if far else linearised
    return online.result(m, bound)


class _OnlineMisfit:
    """The weighted residuals as a function of the tissues' ln σ, compressed to the size of the bases."""

    def __init__(
        self,
        equation: BzEquation,
        weighting: Weighting,
        snapshots: CurrentSnapshots,
        knowledge: Knowledge,
        offsets: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        self._comm, self._weighting, self._snapshots, self._knowledge = (
            equation.comm,
            weighting,
            snapshots,
            knowledge,
        )
        self._offsets, self._factors, self._free = offsets, factors, knowledge.spread > 0
        self._systems, self._bases = snapshots.systems(), snapshots.bases()
        self._columns = [
            weighting(j, np.vstack([basis[0] - weighting.data[j], basis[1:], offsets[j]]).T)
            for j, basis in enumerate(self._bases)
        ]
        self._triangles = [triangular_factor(self._comm, columns) for columns in self._columns]

    def minimum(self, m: np.ndarray, towards_twin: float = 1.0) -> np.ndarray:
        """The answer of the model whose Bz has that many `offsets` added."""
        found = m.copy()

        def residuals(values: np.ndarray) -> np.ndarray:
            found[self._free] = values
            return np.concatenate(
                [*self._data_terms(found, towards_twin), self._known_terms(found, towards_twin)]
            )

        if self._free.any():
            mean = self._knowledge.mean[self._free]
            limits = np.minimum(mean - 12, m[self._free]), np.maximum(mean + 12, m[self._free])
            residuals(
                least_squares(
                    residuals, m[self._free], "3-point", limits, xtol=1e-9, ftol=1e-13, x_scale=1.0
                ).x
            )
        return found

    def error_bound(self, m: np.ndarray) -> float:
        return max(system.error_bound(np.exp(m), system.solve(np.exp(m))[0]) for system in self._systems)

    def bz(self, m: np.ndarray) -> np.ndarray:
        return np.array(
            [c[:-1] @ basis for c, basis in zip(self._coefficients(m, 0), self._bases, strict=True)]
        )

    def powers(self, m: np.ndarray) -> np.ndarray:
        return np.array([system.solve(np.exp(m))[1] for system in self._systems])

    def result(self, m: np.ndarray, bound: float) -> TissueFit:
        weighting = self._weighting
        misfit = np.sqrt(sum(terms @ terms for terms in self._data_terms(m, 1)) / weighting.freedom)
        known = _derivative(lambda x: self._known_terms(x, 1), m)[:, self._free]
        information, from_noise = known.T @ known, 0 * known.T @ known
        for j, columns in enumerate(self._columns):
            slopes = columns @ _derivative(lambda x, j=j: self._coefficients(x, 1)[j], m)[:, self._free]  # type: ignore[misc]
            damped = weighting.damped(j, slopes)
            information += total(self._comm, slopes.T @ slopes) / max(misfit, 1) ** 2
            from_noise += total(self._comm, damped.T @ damped) / max(misfit, 1) ** 2
        covariance, noise_covariance = np.zeros((2, len(m), len(m)))
        inverse, place = np.linalg.inv(information), np.ix_(self._free, self._free)
        covariance[place], noise_covariance[place] = inverse, inverse @ from_noise @ inverse
        differences = weighting.data - self.bz(m) - self._offsets
        return TissueFit(
            m=m,
            bracket=self._comm.bcast(self.minimum(m, 2) - self.minimum(m, 0)),
            covariance=covariance,
            noise_covariance=noise_covariance,
            misfit=float(misfit),
            error_bound=bound,
            residual=np.array([weighting.unexplained(j, d) for j, d in enumerate(differences)]),
            noise=1 / np.where(weighting.weights > 0, weighting.weights, np.nan),
            offsets=self._offsets,
            factors=self._factors,
            snapshots=self._snapshots,
        )

    def _coefficients(self, m: np.ndarray, towards_twin: float) -> list[np.ndarray]:
        return [np.append(system.solve(np.exp(m))[0], towards_twin) for system in self._systems]

    def _data_terms(self, m: np.ndarray, towards_twin: float) -> list[np.ndarray]:
        return [t @ c for t, c in zip(self._triangles, self._coefficients(m, towards_twin), strict=True)]

    def _known_terms(self, m: np.ndarray, towards_twin: float) -> np.ndarray:
        known, scales = self._knowledge, []
        if known.mixture is not None:
            scales.append(np.log(known.mixture @ np.exp(m) / known.mixed_conductivity))
        if known.powers is not None:
            scales.append(np.nanmean(np.log(self.powers(m) * self._factors**towards_twin / known.powers)))
        return np.append((m - known.mean)[self._free] / known.spread[self._free], np.array(scales) / _EXACT)


def _derivative(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """By central differences, which on systems this small are exact enough and cost nothing."""
    return np.array([function(x + step) - function(x - step) for step in 1e-4 * np.eye(len(x))]).T / 2e-4
