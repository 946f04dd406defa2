"""The fit of tissues on one level, with its discretisation corrected and its geometry a little free."""

from dataclasses import replace

import numpy as np

from ..anatomy.geometry_errors import GeometryErrors
from ..anatomy.segmentation import Segmentation
from ..backend.parallel import total
from ..errors import InputError, warn
from ..methods.regions.geometry import Geometry
from ..methods.regions.records import Priors, TissueFit
from ..methods.regions.search import TissueSearch
from .tissue_levels import Correction, Level

_SUSPECT = 1.15  # a misfit
_DECISIVE = 25.0  # a difference of χ², with room for the model's own error
_STALE = 0.3  # in ln σ: after such a move, the nuisances' fields are about a tenth off
_FIRST_MODES, _MOST_MODES = 8, 40  # of the surfaces; each costs two solves for each injection
_CORRECTIONS = 3  # Each leaves the product of its own size and the move that follows it.
_NEGLIGIBLE = 0.005  # in ln σ


class Start:
    """What a fit passes on to that of the next level."""

    def __init__(self, fit: "LevelFit") -> None:
        self.found, self.cells = fit.found, fit.cells


class LevelFit:
    """A `search` on a `level`, and what it has `found` with the `correction`. All is collective."""

    found: TissueFit
    correction: Correction

    def __init__(self, level: Level, priors: Priors, errors: GeometryErrors, m: np.ndarray) -> None:
        self.level, self.cells = level, float(total(level.discretisation.comm, len(level.regions)))
        self.search = TissueSearch(level.equation, level.regions, priors, m)
        self.geometry = Geometry(self.search, level.discretisation, level.model, level.regions, errors)

    def explore(self, force: bool) -> np.ndarray | None:
        """Search widely. Give another minimum, if that is nearly as good as the best."""
        best, priors = self.search.fit(), self.search.priors
        if rival := self.search.rival(best):
            best, rival = sorted((best, rival), key=lambda fit: fit.objective)
        if best.misfit > _SUSPECT and not force:
            # Far from the electrodes, as in a brain, only a model with the tissues can tell the sign.
            equation = self.level.equation
            negated = replace(equation, samples=replace(equation.samples, bz=-equation.samples.bz))
            misfit = TissueSearch(negated, self.level.regions, priors, priors.mean).fit().misfit
            if misfit**2 - 1 < (best.misfit**2 - 1) / 3:
                raise InputError(
                    f"Bz has the wrong sign: the misfit is {best.misfit:.2f} as it is, and {misfit:.2f} negated. "
                    "Check whether source and sink or plus and minus are swapped, or set bz_sign = -1. "
                    "If the data are right as they are, use --force (force=True)."
                )
        self.found = best
        return rival.m if rival and rival.objective < 1.1 * best.objective + _DECISIVE else None

    def free_geometry(self) -> None:
        """Find the nuisances, first at the answer for the geometry as it is given, and then at the better one."""
        search, geometry = self.search, self.geometry
        self._correct(self.found.m)
        for modes in (_FIRST_MODES, _MOST_MODES):
            if modes == _FIRST_MODES or np.abs(self.found.m - geometry.centre).max() > _STALE:
                geometry.renew(self.found.m)
            self.found = geometry.steer(search.with_noise_learnt(search.fit(self.found.m)), modes)
        self._settle()

    def follow(self, start: Start) -> None:
        """Take over the nuisances and the noise of another level's fit."""
        search, earlier = self.search, start.found
        search.nuisances, search.weighting.smooth_noise = list(earlier.nuisances), earlier.smooth_noise
        self.geometry.renew(earlier.m, pads=False)
        self.found = search.fit()
        # The error of linear elements goes with the square of their size.
        self._correct(self.found.m + earlier.step * min(start.cells / self.cells, 1) ** (2 / 3))
        self._settle()

    def try_rival(self, m: np.ndarray, tissues: Segmentation) -> None:
        """Keep the better of the two minima, and warn if the data allow both."""
        best, other = sorted((self.found, self.search.fit(m)), key=lambda fit: fit.objective)
        q = int(np.abs(best.m - other.m).argmax())
        if (
            abs(best.m[q] - other.m[q]) > 0.7
            and other.objective - best.objective < _DECISIVE * max(best.misfit, 1) ** 2
        ):
            warn(
                f"The data allow a second answer, in which label {tissues.called(tissues.labels[q])} has "
                f"{np.exp(other.m[q]):.2g} S/m in place of {np.exp(best.m[q]):.2g}. "
                "The uncertainties leave that out; give the label a prior."
            )
        self.found = best
        self._settle()

    def _correct(self, m: np.ndarray) -> None:
        self._corrected_at, self.correction = m, self.level.correction(m)
        self.search.correction = self.correction
        self.found = self.search.fit(m)

    def _settle(self) -> None:
        """Learn the noise, and renew the correction while the answer is too far from where it was taken."""
        for _ in range(_CORRECTIONS):
            found = self.found = self.search.with_noise_learnt(self.found)
            errors = np.abs(found.step) * np.abs(found.m - self._corrected_at).max()
            if (errors <= np.maximum(_NEGLIGIBLE, found.spread / 3)).all():
                break
            self._correct(found.m)
