"""The misfit of tissues on a reduced model."""

from collections.abc import Callable

import numpy as np

from ...backend.parallel import total, triangular_factor
from ...forward.equation import BzEquation
from ...reduced.snapshots import Snapshots
from ..weighting import Weighting
from .records import Priors, TissueFit

_EXACT = 1e-4  # the error allowed in what fixes the scale
_TRUSTED = 2.5  # how far in ln σ one search may go before the basis follows


class OnlineMisfit:
    """The weighted residuals as a function of the tissues' ln σ, compressed to the size of the bases.

    All methods are collective. The terms of the misfit take one m, or a row for each of several.
    """

    def __init__(
        self,
        equation: BzEquation,
        weighting: Weighting,
        snapshots: Snapshots,
        priors: Priors,
        offsets: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        self._comm, self._weighting, self._snapshots, self._priors = (
            equation.comm,
            weighting,
            snapshots,
            priors,
        )
        self._offsets, self._factors, self._free = offsets, factors, priors.spread > 0
        self._systems, self._bases = snapshots.reduce()
        self._columns = [
            weighting(j, np.vstack([basis[0] - weighting.data[j], basis[1:], offsets[j]]).T)
            for j, basis in enumerate(self._bases)
        ]
        self._currents = np.array([own.circuit.current for own in snapshots.model.models])
        self._triangles = [triangular_factor(self._comm, columns) for columns in self._columns]

    def minimum(self, m: np.ndarray, towards_dual: float = 1.0) -> np.ndarray:
        """The answer of the model whose Bz has that many `offsets` added."""
        from scipy.optimize import least_squares  # slow to import, and `fit` seldom needs it

        found = m.copy()

        def terms(values: np.ndarray) -> np.ndarray:
            rows = np.tile(m, (*values.shape[:-1], 1))
            rows[..., self._free] = values
            return self._terms(rows, towards_dual)

        if self._free.any():
            start = m[self._free]
            limits = start - _TRUSTED, start + _TRUSTED
            found[self._free] = least_squares(
                terms, start, lambda x: _derivative(terms, x), limits, xtol=1e-9, ftol=1e-13, x_scale=1.0
            ).x
        # One rank decides, so that all stay in step.
        return self._comm.bcast(found)

    def objective(self, m: np.ndarray) -> float:
        return self._comm.bcast(float(np.sum(self._terms(m, 1) ** 2)))

    def error_bound(self, m: np.ndarray) -> float:
        return self._comm.bcast(max(system.solve(np.exp(m)).error_bound for system in self._systems))

    def bz(self, m: np.ndarray) -> np.ndarray:
        return np.array(
            [c[:-1] @ basis for c, basis in zip(self._coefficients(m, 0), self._bases, strict=True)]
        )

    def powers(self, m: np.ndarray) -> np.ndarray:
        resistances = [system.coefficients(np.exp(m))[0] @ system.load for system in self._systems]
        return np.stack(resistances, axis=-1) * self._currents**2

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
            bracket=self.minimum(m, 2) - self.minimum(m, 0),
            covariance=covariance,
            noise_covariance=noise_covariance,
            misfit=float(misfit),
            objective=self.objective(m),
            error_bound=bound,
            residual=np.array([weighting.unexplained(j, d) for j, d in enumerate(differences)]),
            noise=1 / np.where(weighting.weights > 0, weighting.weights, np.nan),
            bz=self.bz(m) + self._offsets,
            offsets=self._offsets,
            factors=self._factors,
            snapshots=self._snapshots,
        )

    def _terms(self, m: np.ndarray, towards_dual: float) -> np.ndarray:
        return np.concatenate(
            [*self._data_terms(m, towards_dual), self._known_terms(m, towards_dual)], axis=-1
        )

    def _coefficients(self, m: np.ndarray, towards_dual: float) -> list[np.ndarray]:
        last = np.full((*m.shape[:-1], 1), towards_dual)
        return [
            np.concatenate([system.coefficients(np.exp(m))[1], last], axis=-1) for system in self._systems
        ]

    def _data_terms(self, m: np.ndarray, towards_dual: float) -> list[np.ndarray]:
        return [c @ t.T for t, c in zip(self._triangles, self._coefficients(m, towards_dual), strict=True)]

    def _known_terms(self, m: np.ndarray, towards_dual: float) -> np.ndarray:
        known, scales = self._priors, []
        if known.mixture is not None:
            scales.append(np.log(np.exp(m) @ known.mixture / known.mixed_conductivity))
        if known.powers is not None:
            scales.append(
                np.nanmean(np.log(self.powers(m) * self._factors**towards_dual / known.powers), axis=-1)
            )
        priors = (m - known.mean)[..., self._free] / known.spread[self._free]
        return np.concatenate([priors, *(np.expand_dims(scale, -1) / _EXACT for scale in scales)], axis=-1)


def _derivative(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """By central differences, all in one call. On systems this small they are exact enough."""
    steps = 1e-4 * np.eye(len(x))
    ahead, behind = np.split(function(x + np.vstack([steps, -steps])), 2)
    return (ahead - behind).T / 2e-4
