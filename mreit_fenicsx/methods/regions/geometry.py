"""Letting the body's geometry be a little off in a fit of tissues. All is collective."""

from functools import cached_property

import numpy as np

from ...anatomy.geometry_errors import GeometryErrors
from ...forward.current_model import CurrentModel
from ...forward.discretisation import Discretisation
from ...forward.geometry.change import Nuisance
from ...forward.geometry.placement import pad_shifts, registration, unstated_impedance
from ...forward.geometry.surfaces import Surfaces
from .records import TissueFit
from .search import TissueSearch

_ACCURACY, _DERIVATIVE_ACCURACY = 1e-6, 1e-3  # An uncertainty needs two digits.
# Of a tissue's variance. What the modes leave out is counted all the same, and then adds a tenth to its spread.
_LEFT_OUT = 0.2


class Geometry:
    """Gives a `search` on one `body` the nuisances of its geometry, whose cells have these `regions`.

    The surfaces can move in thousands of ways, of which few mislead the fit. The adjoint tells how each way
    changes each answer, so the worst ways become nuisances, the fit steers clear of them, and so on. That
    builds a Krylov space, as Lanczos's method does.
    """

    def __init__(
        self,
        search: TissueSearch,
        body: Discretisation,
        model: CurrentModel,
        regions: np.ndarray,
        errors: GeometryErrors,
    ) -> None:
        self._search, self._body, self._model, self._regions = search, body, model, regions
        self._errors = errors
        self._modes: np.ndarray | None = None

    def renew(self, m: np.ndarray, *, pads: bool = True) -> None:
        """Take the registration's effect at this ln σ, the new `centre`.

        With `pads`, take theirs too, and drop the modes of the surfaces.
        """
        body, model, errors, self.centre = self._body, self._model, self._errors, m
        nuisances = []
        if errors.registration or (pads and errors.electrode):
            model.set_accuracy(_ACCURACY, _DERIVATIVE_ACCURACY)
            model.conduct(m[self._regions])
        if errors.registration:
            nuisances += registration(body, model, errors.registration, errors.diameter)
        if pads and errors.electrode:
            nuisances += [*pad_shifts(body, model, errors.electrode), *unstated_impedance(body, model)]
        if not pads:
            nuisances += [each for each in self._search.nuisances if each.source != "registration"]
        self._search.nuisances, self._modes = nuisances, None

    def steer(self, found: TissueFit, most: int) -> TissueFit:
        """The fit with up to so many more modes of the surfaces."""
        free, size = np.flatnonzero(self._search.priors.spread), self._errors.label
        while most > 0 and size and len(free):
            effects = size * self.effects(found, free) / found.spread[free, None]
            modes = effects[:0] if self._modes is None else self._modes
            _, values, directions = np.linalg.svd(effects - effects @ modes.T @ modes, full_matrices=False)
            if not len(new := self._body.comm.bcast(directions[values**2 > _LEFT_OUT][:most])):
                break
            changes = map(self._moved.change, size * new)
            self._search.nuisances += [Nuisance(each.bz, each.powers, source="surfaces") for each in changes]
            self._modes, most, found = np.vstack([modes, new]), most - len(new), self._search.fit(found.m)
        return found

    def effects(self, found: TissueFit, unknowns: np.ndarray) -> np.ndarray:
        """How far each coefficient of the surfaces, in metres, moves some of the unknowns: a row for each."""
        self._model.set_accuracy(_ACCURACY, _DERIVATIVE_ACCURACY)
        self._moved.linearise(found.m)
        rows = [self._moved.transposed(found.influences[k]) for k in unknowns]
        return np.reshape(rows, (len(unknowns), self._moved.size))

    @cached_property
    def _moved(self) -> Surfaces:
        return Surfaces(self._model, self._regions, len(self._search.priors.mean), self._errors.diameter)
