"""The search for the tissues' conductivities. All is collective."""

import numpy as np

from ...forward.current_model import CurrentModel
from ...forward.equation import BzEquation
from ...forward.interfaces import FieldModel
from ...reduced.snapshots import Snapshots
from ..weighting import Weighting
from .records import TOLERANCE, Priors, TissueFit
from .reduced_misfit import OnlineMisfit

# Of iterative solves, to leave the bound well under its tolerance. Derivatives, and the dual model, make only
# a small part of the answer.
_ACCURACY, _DERIVATIVE_ACCURACY = 1e-7, 3e-6
_NEARLY = 3e-2  # the bound from which the dual is asked
_MAX_ENRICHMENTS = 20
_LINEAR = 0.5  # how far in ln σ the derivatives serve
_LEAP = 3.0  # in ln σ, to look for another minimum
_MOST_LEAPS = 6  # tissues


class TissueSearch:
    """Minimises the misfit of `fit` over σ = Σ σ_q χ_q, with `regions` numbering the cells.

    The contrast is not known beforehand, so the basis is built along the way, as in RBZ: it gets the
    current, and its derivatives, at each minimum until the error bound there is negligible.
    """

    def __init__(self, equation: BzEquation, regions: np.ndarray, priors: Priors, start: np.ndarray) -> None:
        self._equation, self._regions, self._priors = equation, regions, priors
        free = priors.spread > 0
        model = equation.model
        assert isinstance(model, CurrentModel)
        # Without an impedance a common factor on σ changes no current, so one derivative is redundant.
        redundant = free.all() and all(own.contact is None for own in model.models)
        self._varied = np.flatnonzero(free)[int(redundant) :]
        model.set_accuracy(_ACCURACY, _DERIVATIVE_ACCURACY)
        self._snapshots = Snapshots(model, regions, len(start))
        self._start = self._linearised = np.where(free, start, priors.mean)
        self._snapshots.enrich(np.exp(self._start), self._varied)
        self._weighting = Weighting(equation)

    def fit(self, dual: FieldModel | None = None, start: np.ndarray | None = None) -> TissueFit:
        """The minimum nearest to the start. With a `dual`, that of a model half way to it."""
        m, data = self._start if start is None else start, self._weighting.data
        offsets, factors = np.zeros_like(data), np.ones(len(data))
        for _ in range(_MAX_ENRICHMENTS):
            online = self._online(offsets, factors)
            before, m = m, online.minimum(m)
            bound = online.error_bound(m)
            if dual is not None and bound < _NEARLY:
                dual.set_accuracy(_DERIVATIVE_ACCURACY, _DERIVATIVE_ACCURACY)
                offsets = (dual.solve(m[self._regions]) - online.bz(m)) / 2
                factors = np.sqrt([dual.power(j) for j in range(len(factors))] / online.powers(m))
                dual = None
            elif bound > TOLERANCE:
                far = np.ptp(m - self._linearised) > _LINEAR
                self._snapshots.enrich(np.exp(m), self._varied if far else ())
                self._linearised = m if far else self._linearised
            elif np.abs(m - before).max() < 2:
                break
        return online.result(m, bound)

    def rival(self, found: TissueFit) -> TissueFit | None:
        """The best other minimum that leaps from this one reach.

        A layer that conducts well shields what lies under it, much as one that conducts poorly does.
        """
        doubtful = self._varied[np.argsort(-found.covariance.diagonal()[self._varied])][:_MOST_LEAPS]
        starts = [found.m + leap * row for row in np.eye(len(found.m))[doubtful] for leap in (-_LEAP, _LEAP)]
        for start in starts:
            self._snapshots.enrich(np.exp(start))
        online = self._online(found.offsets, found.factors)
        others = [m for m in (online.minimum(online.minimum(start)) for start in starts) if _apart(m, found)]
        if not others:
            return None
        other = self.fit(start=min(others, key=online.objective))
        return other if _apart(other.m, found) else None

    def _online(self, offsets: np.ndarray, factors: np.ndarray) -> OnlineMisfit:
        return OnlineMisfit(self._equation, self._weighting, self._snapshots, self._priors, offsets, factors)


def _apart(m: np.ndarray, found: TissueFit) -> bool:
    return bool((np.abs(m - found.m) > np.maximum(0.7, 3 * np.sqrt(found.covariance.diagonal()))).any())
