"""The fit of tissues on one level, with its discretisation corrected and its geometry a little free."""

from dataclasses import replace

import numpy as np

from ..anatomy.geometry_errors import GeometryErrors
from ..anatomy.pose import Pose
from ..anatomy.segmentation import Segmentation
from ..errors import InputError, warn
from ..forward.geometry.placement import fitted_pose
from ..methods.regions.geometry import Geometry, Modes
from ..methods.regions.records import Priors, TissueFit
from ..methods.regions.search import Searching, TissueSearch
from .tissue_levels import Correction, Level

_SUSPECT = 1.15  # a misfit
_DECISIVE = 25.0  # a difference of χ², with room for the model's own error
_STALE = 0.3  # in ln σ: after such a move, the nuisances' fields are about a tenth off
# Of the surfaces: at first, at most, and on each further level. Each costs two solves for each injection.
_FIRST_MODES, _MOST_MODES, _FURTHER_MODES = 6, 24, 8
_ROUNDS = 3  # of what is taken at the answer, and then moves it. Each leaves a small part of the last move.
_NEGLIGIBLE = 0.005  # in ln σ


class LevelFit:
    """A `search` on a `level`, and what it has `found` with the `correction`. All is collective.

    The search starts from m, and its reduced model has that `tolerance`.
    """

    found: TissueFit
    correction: Correction

    def __init__(
        self,
        level: Level,
        priors: Priors,
        errors: GeometryErrors,
        m: np.ndarray,
        tolerance: float,
        searching: Searching = TissueSearch,
    ) -> None:
        self.level, self.search = level, searching(level.equation, level.regions, priors, m, tolerance)
        self.geometry = Geometry(
            self.search, level.discretisation, level.model, level.regions, level.pose, errors, level.detail()
        )

    @property
    def pose(self) -> Pose:
        """Where the data put the body."""
        return fitted_pose(
            self.level.discretisation, self.level.pose, self.found.nuisances, self.found.amounts
        )

    def explore(self, force: bool) -> np.ndarray | None:
        """Search widely. Give another minimum, if that is nearly as good as the best.

        A body that is misplaced, or smooth noise, can lead far astray. So both are allowed for early.
        """
        search = self.search
        self.geometry.free_pose(search.start)
        best = search.fit()
        if best.misfit > _SUSPECT and not force:
            self._refuse_wrong_sign(best.misfit)
        self.register(best.m)
        best, rival = self.found, search.rival(self.found)
        if rival:
            best, rival = sorted((best, rival), key=lambda fit: fit.objective)
        self.found = best
        return rival.m if rival and rival.objective < 1.1 * best.objective + _DECISIVE else None

    def register(self, m: np.ndarray) -> None:
        """Fit from m, with the body's pose free and the noise learnt."""
        self.geometry.free_pose(m)
        self.found = self.search.with_noise_learnt(self.search.fit(m))

    def free_geometry(self) -> None:
        """Add the nuisances of the pads and the surfaces. They are taken anew if they move the answer far."""
        search, geometry = self.search, self.geometry
        geometry.free_detail(self.found.m)  # It can move the answer far, and costs little to take twice.
        self._correct(search.fit(self.found.m).m)
        for _ in range(_ROUNDS):
            m = self.found.m
            geometry.free_pose(m)
            geometry.free_pads(m)
            self.found = search.with_noise_learnt(geometry.steer(search.fit(m), _FIRST_MODES))
            if (np.abs(self.found.m - m) < np.maximum(_STALE, self.found.spread)).all():
                break
        self.found = geometry.steer(self.found, _MOST_MODES - len(geometry.modes.directions))

    def follow(self, earlier: TissueFit, modes: Modes, *, learn: bool = True) -> None:
        """Go on from the fit of another level, with its nuisances and its noise, and `learn` more of both."""
        search = self.search
        search.nuisances, search.weighting.smooth_noise = list(earlier.nuisances), earlier.smooth_noise
        self.geometry.free_pose(earlier.m)
        m = search.fit().m
        self.geometry.take_over(earlier, modes, m)
        # The correction is best taken at the answer. That lies towards the earlier one, within its step.
        m = search.fit(m).m
        self._correct(m + np.clip(earlier.m - m, np.minimum(earlier.step, 0), np.maximum(earlier.step, 0)))
        if learn:
            self.found = self.geometry.steer(search.with_noise_learnt(self.found), _FURTHER_MODES)
        self.settle()

    def settle(self) -> None:
        """Renew the correction while the answer is too far from where it was taken."""
        for _ in range(_ROUNDS):
            found = self.found
            moves = np.abs(found.m - self._corrected_at)[found.spread < 1]
            if (np.abs(found.step) * moves.max(initial=0) <= np.maximum(_NEGLIGIBLE, found.spread / 3)).all():
                break
            self._correct(found.m)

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
        self.settle()

    def _correct(self, m: np.ndarray) -> None:
        self._corrected_at, self.correction = m, self.level.correction(m)
        self.search.correction = self.correction
        self.found = self.search.fit(m)

    def _refuse_wrong_sign(self, misfit: float) -> None:
        """Far from the electrodes, as in a brain, only a model with the tissues can tell the sign."""
        equation, priors = self.level.equation, self.search.priors
        negated = replace(equation, samples=replace(equation.samples, bz=-equation.samples.bz))
        other = (
            TissueSearch(negated, self.level.regions, priors, priors.mean, self.search.tolerance).fit().misfit
        )
        if other**2 - 1 < (misfit**2 - 1) / 3:
            raise InputError(
                f"Bz has the wrong sign: the misfit is {misfit:.2f} as it is, and {other:.2f} negated. "
                "Check whether source and sink or plus and minus are swapped, or set bz_sign = -1. "
                "If the data are right as they are, use --force (force=True)."
            )
