"""The search for a scan that has yet to be made."""

from dataclasses import replace

import numpy as np

from ...forward.equation import BzEquation
from ...mri.smooth_noise import SmoothNoise
from .records import Priors, TissueFit
from .reduced_misfit import OnlineMisfit
from .search import TissueSearch


class Foresight:
    """Makes the searches of a `controlled_fit` whose data are the model's own Bz, at the priors' mean.

    The noise has this `smooth` part. Each search has data of its own, unless they `share` the first one's.
    """

    def __init__(self, smooth: SmoothNoise | None, *, share: bool) -> None:
        self._smooth, self._share = smooth, share
        self._source: TissueSearch | None = None

    def __call__(
        self, equation: BzEquation, regions: np.ndarray, priors: Priors, start: np.ndarray, tolerance: float
    ) -> TissueSearch:
        search = _ForeseenSearch(equation, regions, priors, tolerance, self._source)
        search.weighting.smooth_noise = self._smooth
        if self._share and self._source is None:
            self._source = search
        return search


class _ForeseenSearch(TissueSearch):
    def __init__(
        self,
        equation: BzEquation,
        regions: np.ndarray,
        priors: Priors,
        tolerance: float,
        source: TissueSearch | None,
    ) -> None:
        super().__init__(equation, regions, priors, priors.mean, tolerance)
        injections, self._source = range(len(self._model.models)), source
        self._bz = np.array([self._model.field(j) for j in injections])
        self._powers = np.array([self._model.power(j) for j in injections])

    def online(self) -> OnlineMisfit:
        if self._source is not None:
            self.weighting.data, self.priors = self._source.weighting.data, self._source.priors
        else:
            self.weighting.data = self._bz + self.correction.bz
            if (powers := self.priors.powers) is not None:  # They are NaN where no voltage will be measured.
                self.priors = replace(
                    self.priors, powers=0 * powers + self._powers * np.exp(self.correction.powers)
                )
        return super().online()

    def with_noise_learnt(self, found: TissueFit) -> TissueFit:
        return found

    def rival(self, found: TissueFit) -> None:
        return None
