"""The search for the tissues' conductivities. All is collective."""

from collections.abc import Callable

import numpy as np

from ...forward.current_model import CurrentModel
from ...forward.equation import BzEquation
from ...forward.geometry.change import Change, Nuisance
from ...mri.smooth_noise import SmoothNoise
from ...reduced.snapshots import Snapshots
from ..weighting import Weighting
from .records import TOLERANCE, Priors, TissueFit
from .reduced_misfit import OnlineMisfit

# Of iterative solves, over the bound's tolerance. Derivatives make only a small part of the answer.
_ACCURACY, _DERIVATIVE_ACCURACY = 3e-4, 1e-2
_MAX_ENRICHMENTS = 20
_LINEAR = 0.5  # how far in ln σ the derivatives serve
_LEAP = 3.0  # in ln σ, to look for another minimum
_MOST_LEAPS = 6  # tissues
_ALIKE = 0.25  # in the logarithms of two noises' sizes and ranges: a step of the table of guesses


class TissueSearch:
    """Minimises the misfit of `fit` over σ = Σ σ_q χ_q, with `regions` numbering the cells.

    The contrast is not known beforehand, so the basis is built along the way, as in RBZ: it gets the
    current, and its derivatives, at each minimum until the error bound there is under `tolerance`.
    Between fits, the model's `correction` and the `nuisances` may be set.
    """

    def __init__(
        self,
        equation: BzEquation,
        regions: np.ndarray,
        priors: Priors,
        start: np.ndarray,
        tolerance: float = TOLERANCE,
    ) -> None:
        free, model = priors.spread > 0, equation.model
        assert isinstance(model, CurrentModel)
        self.priors, self.tolerance, self._model = priors, tolerance, model
        # Without an impedance a common factor on σ changes no current, so one derivative is redundant.
        redundant = free.all() and all(own.contact is None for own in model.models)
        self._varied = np.flatnonzero(free)[int(redundant) :]
        model.set_accuracy(_ACCURACY * tolerance, _DERIVATIVE_ACCURACY * tolerance)
        self.snapshots = Snapshots(model, regions, len(start))
        self.start = self._linearised = np.where(free, start, priors.mean)
        self._enrich(self.start, self._varied)
        self.weighting = Weighting(equation)
        self.correction = Change(np.zeros_like(self.weighting.data), np.zeros(len(model.models)))
        self.nuisances: list[Nuisance] = []
        self._guess: SmoothNoise | None = None

    def fit(self, start: np.ndarray | None = None) -> TissueFit:
        """The minimum nearest to the start."""
        m = self.start if start is None else start
        for _ in range(_MAX_ENRICHMENTS):
            online = self.online()
            before, m = m, online.minimum(m)
            if (bound := online.error_bound(m)) > self.tolerance:
                far = np.ptp(m - self._linearised) > _LINEAR
                self._enrich(m, self._varied[: None if far else 0])
                self._linearised = m if far else self._linearised
            elif np.abs(m - before).max() < 2:
                break
        return online.result(m, bound)

    def with_noise_learnt(self, found: TissueFit) -> TissueFit:
        """The fit once the misfit is weighted by the smooth noise that its residual shows.

        A few tissues absorb little of that, so one round serves, and none is needed while a guess stays put.
        """
        weighting, before = self.weighting, self._guess
        guess = self._guess = weighting.guess_noise(found.differences)
        if guess and any(guess.is_near(other, _ALIKE) for other in (before, weighting.smooth_noise) if other):
            return found
        return self.fit(found.m) if weighting.learn_noise(bool(guess) * found.differences) else found

    def rival(self, found: TissueFit) -> TissueFit | None:
        """The best other minimum that leaps from this one reach.

        A layer that conducts well shields what lies under it, much as one that conducts poorly does.
        """
        doubtful = self._varied[np.argsort(-found.spread[self._varied])][:_MOST_LEAPS]
        starts = [found.m + leap * row for row in np.eye(len(found.m))[doubtful] for leap in (-_LEAP, _LEAP)]
        for start in starts:
            self._enrich(start, self._varied[:0])
        online = self.online()
        others = [m for m in (online.minimum(online.minimum(start)) for start in starts) if _apart(m, found)]
        if not others:
            return None
        other = self.fit(min(others, key=online.objective))
        return other if _apart(other.m, found) else None

    def online(self) -> OnlineMisfit:
        return OnlineMisfit(self.weighting, self.snapshots, self.priors, self.correction, self.nuisances)

    def _enrich(self, m: np.ndarray, derivatives: np.ndarray) -> None:
        self._model.set_accuracy(_ACCURACY * self.tolerance, _DERIVATIVE_ACCURACY * self.tolerance)
        self.snapshots.enrich(np.exp(m), derivatives)


type Searching = Callable[[BzEquation, np.ndarray, Priors, np.ndarray, float], TissueSearch]


def _apart(m: np.ndarray, found: TissueFit) -> bool:
    return bool((np.abs(m - found.m) > np.maximum(0.7, 3 * found.spread)).any())
