"""The misfit of tissues on a reduced model."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from ...backend.parallel import triangular_factor
from ...forward.geometry.change import Change, Nuisance
from ...reduced.snapshots import Snapshots
from ..weighting import Weighting
from .records import Priors, TissueFit

_EXACT = 1e-4  # the error allowed in what fixes the scale
_TRUSTED = 2.5  # how far in ln σ one search may go before the basis follows
_FURTHEST = 6.0  # in ln σ, for the end of an interval: twice the spread of a tissue with no prior
_SECANTS = 5  # The root of χ² is nearly linear in ln σ, so these find an interval's end to a percent.


class OnlineMisfit:
    """The weighted residuals as a function of the tissues' ln σ, compressed to the size of the bases.

    The model has the `correction` added. The `nuisances` enter linearly, and so are eliminated.
    All methods are collective. The terms of the misfit take one m, or a row for each of several.
    """

    def __init__(
        self,
        weighting: Weighting,
        snapshots: Snapshots,
        priors: Priors,
        correction: Change,
        nuisances: Sequence[Nuisance],
    ) -> None:
        self._comm, self._weighting, self._priors = snapshots.model.stiffness.nodes.comm, weighting, priors
        self._correction, self._nuisances, self._free = correction, tuple(nuisances), priors.spread > 0
        self._systems, self._bases = snapshots.reduce()
        self._currents = np.array([own.circuit.current for own in snapshots.model.models])
        self._columns, self._triangles, rows = [], [], []
        for j, basis in enumerate(self._bases):
            applied = sum(each.applied * each.bz[j] for each in nuisances)
            own = np.vstack([basis[0] - applied - weighting.data[j], basis[1:], correction.bz[j]])
            self._columns.append(weighting(j, np.vstack([own, *(each.bz[j] for each in nuisances)]).T))
            triangle = triangular_factor(self._comm, self._columns[j])
            self._triangles.append(triangle[:, : len(own)])
            rows.append(triangle[:, len(own) :])
        self._data_rows = sum(map(len, rows))
        self._power_weights = np.zeros((len(self._known_terms(priors.mean, 1)), len(self._bases)))
        if priors.powers is not None:
            self._power_weights[-1] = np.isfinite(priors.powers) / np.isfinite(priors.powers).sum() / _EXACT
        powers = np.reshape([each.powers for each in nuisances], (-1, len(self._bases)))
        self._nuisance_terms = np.vstack([*rows, self._power_weights @ powers.T])
        vectors, values, _ = np.linalg.svd(self._nuisance_terms, full_matrices=False)
        self._marginal = np.eye(len(vectors)) - vectors * (1 - 1 / np.hypot(1, values)) @ vectors.T

    def minimum(self, m: np.ndarray, corrected: float = 1.0, held: int | None = None) -> np.ndarray:
        """The answer of the model with that much of the correction, and with one tissue `held` as in m."""
        from scipy.optimize import least_squares  # slow to import, and `fit` seldom needs it

        found, free = m.copy(), self._free & (np.arange(len(m)) != held)

        def terms(values: np.ndarray) -> np.ndarray:
            rows = np.tile(m, (*values.shape[:-1], 1))
            rows[..., free] = values
            return self._terms(rows, corrected) @ self._marginal

        if free.any():
            limits = m[free] - _TRUSTED, m[free] + _TRUSTED
            found[free] = least_squares(
                terms, m[free], lambda x: _derivative(terms, x), limits, xtol=1e-9, ftol=1e-13, x_scale=1.0
            ).x
        # One rank decides, so that all stay in step.
        return self._comm.bcast(found)

    def objective(self, m: np.ndarray) -> float:
        return self._comm.bcast(float(np.sum((self._terms(m, 1) @ self._marginal) ** 2)))

    def error_bound(self, m: np.ndarray) -> float:
        return self._comm.bcast(max(system.solve(np.exp(m)).error_bound for system in self._systems))

    def profile(self, m: np.ndarray, q: int, step: float) -> float:
        """How far tissue q can leave the minimum m, before χ² rises as its parabola does over this `step`.

        The other tissues follow, and so do the nuisances.
        """
        level, least = abs(step) / np.sqrt(self._posterior(m)[0][q, q]), self.objective(m)
        near, far, point = (0.0, 0.0), None, m
        for _ in range(_SECANTS):
            step = self._comm.bcast(float(np.clip(step, -_FURTHEST, _FURTHEST)))
            point = self.minimum(np.where(np.arange(len(m)) == q, m + step, point), held=q)
            root = np.sqrt(max(self.objective(point) - least, 1e-12))
            near, far = ((step, root), far) if root < level else (near, (step, root))
            step = np.interp(level, (near[1], far[1]), (near[0], far[0])) if far else step * level / root
        return float(np.clip(step, -_FURTHEST, _FURTHEST))

    def result(self, m: np.ndarray, bound: float) -> TissueFit:
        weighting, nuisances, count = self._weighting, self._nuisance_terms, len(m)
        terms = self._terms(m, 1)
        amounts = self._comm.bcast(-nuisances.T @ self._marginal @ (self._marginal @ terms))
        misfit = np.linalg.norm((terms + nuisances @ amounts)[: self._data_rows]) / np.sqrt(weighting.freedom)

        # Each source's part of the covariance is the square of its rows of the Jacobian times that.
        posterior, jacobian = self._posterior(m)
        known, sources = jacobian[self._data_rows :] @ posterior, [each.source for each in self._nuisances]
        covariances, loads = {"priors": known.T @ known}, []
        for j, columns in enumerate(self._columns):
            slopes = _derivative(lambda x, j=j: self._coefficients(x, 1)[j], m)  # type: ignore[misc]
            influence = columns @ (linalg.block_diag(slopes, np.eye(len(amounts))) @ posterior)
            loads.append([weighting.transposed(j, column) for column in influence.T])
            for source, part in weighting.variance_parts(j, influence).items():
                covariances[source] = covariances.get(source, 0) + max(misfit, 1) ** 2 * part
        for source in dict.fromkeys(sources):
            own = posterior[count:][np.equal(sources, source)]
            covariances[source] = own.T @ own

        shares = zip(self._coefficients(m, 0), self._bases, strict=True)
        bz = np.array([c[:-1] @ basis for c, basis in shares]) + self._correction.bz
        pairs = zip(amounts, self._nuisances, strict=True)
        differences = weighting.data - bz - sum((x - each.applied) * each.bz for x, each in pairs)
        return TissueFit(
            m=m,
            nuisances=self._nuisances,
            amounts=amounts,
            step=m - self.minimum(m, 0) if self._correction.powers.any() else 0 * m,
            posterior=posterior,
            covariances=self._comm.bcast(covariances),
            influences=list(map(Change, np.swapaxes(loads, 0, 1), known.T @ self._power_weights)),
            misfit=self._comm.bcast(float(misfit)),
            objective=self.objective(m),
            error_bound=bound,
            bz=bz,
            differences=differences,
            residual=np.array([weighting.unexplained(j, d) for j, d in enumerate(differences)]),
            noise=1 / np.where(weighting.weights > 0, weighting.weights, np.nan),
            smooth_noise=weighting.smooth_noise,
        )

    def _posterior(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of m and the nuisances, with 0 for a held tissue, and the terms' Jacobian."""
        jacobian = np.hstack([_derivative(lambda x: self._terms(x, 1), m), self._nuisance_terms])
        nuisance = np.arange(jacobian.shape[1]) >= len(m)
        free = np.append(self._free, nuisance[len(m) :])
        information, covariance = jacobian.T @ jacobian + np.diag(nuisance), np.zeros((len(free),) * 2)
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        return covariance, jacobian

    def _terms(self, m: np.ndarray, corrected: float) -> np.ndarray:
        data = (c @ t.T for t, c in zip(self._triangles, self._coefficients(m, corrected), strict=True))
        return np.concatenate([*data, self._known_terms(m, corrected)], axis=-1)

    def _coefficients(self, m: np.ndarray, corrected: float) -> list[np.ndarray]:
        last = np.full((*m.shape[:-1], 1), corrected)
        return [
            np.concatenate([system.coefficients(np.exp(m))[1], last], axis=-1) for system in self._systems
        ]

    def _known_terms(self, m: np.ndarray, corrected: float) -> np.ndarray:
        known, scales = self._priors, []
        if known.mixture is not None:
            scales.append(np.log(np.exp(m) @ known.mixture / known.mixed_conductivity))
        if known.powers is not None:
            resistances = [system.coefficients(np.exp(m))[0] @ system.load for system in self._systems]
            ratios = np.stack(resistances, axis=-1) * self._currents**2 / known.powers
            scales.append(np.nanmean(np.log(ratios) + corrected * self._correction.powers, axis=-1))
        priors = (m - known.mean)[..., self._free] / known.spread[self._free]
        return np.concatenate([priors, *(np.expand_dims(scale, -1) / _EXACT for scale in scales)], axis=-1)


def _derivative(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """By central differences, all in one call. On systems this small they are exact enough."""
    steps = 1e-4 * np.eye(len(x))
    ahead, behind = np.split(function(x + np.vstack([steps, -steps])), 2)
    return (ahead - behind).T / 2e-4
