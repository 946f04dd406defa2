"""Letting the body's geometry be a little off in a fit of tissues. All is collective."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...anatomy.geometry_errors import GeometryErrors
from ...anatomy.pose import Pose
from ...backend.parallel import extremes
from ...forward.current_model import CurrentModel
from ...forward.discretisation import Discretisation
from ...forward.geometry.change import Change, Nuisance
from ...forward.geometry.detail import Detail, lost_detail
from ...forward.geometry.placement import pad_shifts, registration, unstated_impedance
from ...forward.geometry.surfaces import Surfaces
from .records import TissueFit
from .search import TissueSearch

_ACCURACY, _DERIVATIVE_ACCURACY = 1e-6, 1e-3  # An uncertainty needs two digits.
# Of a tissue's variance. What the modes leave out is counted all the same, and adds a tenth to its spread.
_LEFT_OUT = 0.2


class Modes(NamedTuple):
    """Orthonormal `directions` (modes, coefficients) of the surfaces, whose knots fill the `box`."""

    box: np.ndarray
    directions: np.ndarray


class Geometry:
    """Gives a `search` the nuisances of a `body` in a `pose`, whose cells have these `regions`.

    A mesh of labels has the `detail` that it left out.

    The surfaces can move in thousands of ways, of which few mislead the fit. The adjoint tells how each way
    changes each answer. So the worst ways become nuisances, the fit steers clear of them, and the adjoint is
    asked again. That builds a Krylov space, as Lanczos's method does.
    """

    def __init__(
        self,
        search: TissueSearch,
        body: Discretisation,
        model: CurrentModel,
        regions: np.ndarray,
        pose: Pose,
        errors: GeometryErrors,
        detail: Detail | None,
    ) -> None:
        self._search, self._body, self._model, self._regions = search, body, model, regions
        self._pose, self._errors, self._free = pose, errors, np.flatnonzero(search.priors.spread)
        self._detail, nodes = detail, model.stiffness.nodes
        box = np.transpose([extremes(body.comm, axis) for axis in nodes.points.T[: nodes.dim]])
        self.modes = Modes(box, np.zeros((0, 0)))
        self._known: tuple[TissueFit | None, np.ndarray] = None, np.zeros(0)

    def free_pose(self, m: np.ndarray) -> None:
        """Take the registration's nuisances, at this ln σ. They come first."""
        if (errors := self._errors).registration:
            self._conduct(m)
            own = registration(self._body, self._model, self._pose, errors.registration, errors.diameter)
            self._search.nuisances = own + self._others("registration")

    def free_pads(self, m: np.ndarray) -> None:
        """Take those of the pads and of the lost detail, and drop the modes of the surfaces."""
        nuisances = self._others("electrodes", "contacts", "outlines", "surfaces")
        if size := self._errors.electrode:
            self._conduct(m)
            nuisances += [
                *pad_shifts(self._body, self._model, size),
                *unstated_impedance(self._body, self._model),
            ]
        self._search.nuisances, self.modes = nuisances, self.modes._replace(directions=np.zeros((0, 0)))
        self.free_detail(m)

    def take_over(self, earlier: TissueFit, modes: Modes, m: np.ndarray) -> None:
        """Take the nuisances of another level's fit, and renew those that count most.

        Of the modes, each tissue's answer depends on one combination alone.
        """
        self._search.nuisances, self.modes = list(earlier.nuisances), modes
        self.free_pose(m)
        self.free_detail(m)
        if count := len(modes.directions):
            turn = self._body.comm.bcast(np.linalg.svd(earlier.posterior[-count:, self._free])[0].T)
            old, self.modes = earlier.nuisances[-count:], modes._replace(directions=turn @ modes.directions)
            bz, powers = (np.tensordot(turn, x, 1) for x in ([n.bz for n in old], [n.powers for n in old]))
            self._linearise(m)
            changes = [self._change(direction) for direction in self.modes.directions[: len(self._free)]]
            changes += list(map(Change, bz, powers))[len(changes) :]
            self._search.nuisances[-count:] = [Nuisance(c.bz, c.powers, source="surfaces") for c in changes]

    def steer(self, found: TissueFit, most: int) -> TissueFit:
        """The fit with up to so many more modes of the surfaces."""
        while most > 0 and self._errors.label and len(self._free):
            effects = self._errors.label * self.effects(found) / found.spread[self._free, None]
            modes = self.modes.directions.reshape(-1, effects.shape[1])
            _, values, directions = np.linalg.svd(effects - effects @ modes.T @ modes, full_matrices=False)
            if not len(new := self._body.comm.bcast(directions[values**2 > _LEFT_OUT][:most])):
                break
            self._search.nuisances += [
                Nuisance(c.bz, c.powers, source="surfaces") for c in map(self._change, new)
            ]
            self.modes, most = self.modes._replace(directions=np.vstack([modes, new])), most - len(new)
            found = self._search.fit(found.m)
        return found

    def effects(self, found: TissueFit, unknowns: np.ndarray | None = None) -> np.ndarray:
        """How far each coefficient of the surfaces, in metres, moves the free tissues or other `unknowns`."""
        return self._surfaces.in_coefficients(self._slopes(found, unknowns))

    def ripple_effects(self, found: TissueFit, spacing: float) -> np.ndarray:
        """The same for the free tissues, and for ripples of the surfaces with this `spacing`."""
        return self._surfaces.in_ripples(self._slopes(found, None), spacing)

    def free_detail(self, m: np.ndarray) -> None:
        """Take that of the lost detail. It comes just before the modes of the surfaces, which are last."""
        nuisances = self._others("outlines")
        if self._detail is not None and len(self._free):
            self._conduct(m)
            detail = lost_detail(self._model, self._regions, self._detail, m)
            nuisances.insert(len(self._others("outlines", "surfaces")), detail)
        self._search.nuisances = nuisances

    def _slopes(self, found: TissueFit, unknowns: np.ndarray | None) -> np.ndarray:
        if unknowns is None:
            if self._known[0] is not found:
                self._known = found, self._slopes(found, self._free)
            return self._known[1]
        self._linearise(found.m)
        return np.array([self._surfaces.slopes(found.influences[k]) for k in unknowns])

    def _change(self, direction: np.ndarray) -> Change:
        return self._surfaces.change(self._errors.label * direction)

    def _others(self, *sources: str) -> list[Nuisance]:
        return [each for each in self._search.nuisances if each.source not in sources]

    def _conduct(self, m: np.ndarray) -> None:
        self._model.set_accuracy(_ACCURACY, _DERIVATIVE_ACCURACY)
        self._model.conduct(m[self._regions])

    def _linearise(self, m: np.ndarray) -> None:
        self._conduct(m)
        self._surfaces.linearise(m)

    @cached_property
    def _surfaces(self) -> Surfaces:
        count = len(self._search.priors.mean)
        return Surfaces(self._model, self._regions, count, self.modes.box, self._errors.diameter)
