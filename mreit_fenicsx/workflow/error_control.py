"""The fit of tissues on several levels, which corrects and counts the errors of mesh and geometry."""

from dataclasses import dataclass

import numpy as np

from ..anatomy.geometry_errors import GeometryErrors
from ..anatomy.meshing.sizes import thicknesses
from ..anatomy.segmentation import Segmentation
from ..backend.memory import release_memory
from ..backend.parallel import on_root
from ..errors import warn
from ..methods.regions.records import Priors, TissueFit
from ..progress import Progress
from .level_fit import LevelFit, Start
from .parts import Subproblem
from .tissue_levels import Level, Levels

MOST_TISSUES = 40
_UNRESOLVED = 0.8  # in ln σ; so large a move shows layers that neither resolves, and their errors are alike
_NEGLIGIBLE = 0.02  # in ln σ
_LEAST_LEFT = 0.05  # of the step to quadratic elements, since two meshes may agree by chance
_SMOOTHING = 0.05  # voxels: the root mean square by which the smooth surfaces of spheres miss them
_THINNEST = 1.5  # voxels; a thinner layer has gaps and steps that the labels do not show


@dataclass(frozen=True, eq=False)
class ControlledFit:
    """The `finest` fit, and the `covariances` of the errors of all its unknowns, by their source."""

    finest: LevelFit
    covariances: dict[str, np.ndarray]

    @property
    def covariance(self) -> np.ndarray:
        return np.sum(list(self.covariances.values()), axis=0)

    @property
    def spread(self) -> np.ndarray:
        """The standard uncertainties of the tissues' ln σ."""
        return np.sqrt(self.covariance.diagonal()[: len(self.finest.found.m)])


def controlled_fit(
    part: Subproblem,
    tissues: Segmentation,
    priors: Priors,
    errors: GeometryErrors,
    display: Progress,
    *,
    force: bool,
    voxels: bool = False,
) -> ControlledFit:
    """Search on a rough body, and go on to the body itself, and to a finer one if that helps. Collective."""

    def refit(level: Level, start: Start, name: str) -> LevelFit:
        display.stage(f"{part.place}fitting the tissues of {name}")
        release_memory(part.comm)
        fit = LevelFit(level, priors, errors, start.found.m)
        fit.follow(start)
        return fit

    display.stage(f"{part.place}discretising the tissues")
    levels = Levels(part, tissues, voxels=voxels)
    fit = LevelFit(levels.rough(), priors, errors, priors.mean)
    display.stage(f"{part.place}searching widely, on a rough body")
    other = fit.explore(force)
    display.stage(f"{part.place}the errors of the geometry, and the noise")
    fit.free_geometry()
    placements, start, rougher = _placement_covariance(fit, errors), Start(fit), None
    coarse = [_ends(refit(level, start, "coarser labels").found) for level in levels.coarse()]
    if fit.level is not levels.own:
        del fit  # before a finer one takes several times its memory
        fit, rougher = refit(levels.own, start, "the body"), start.found.m
    if other is not None:
        fit.try_rival(other, tissues)
    if fit.level.mesh is not None:
        on_root(part.comm, lambda: _warn_of_thin_layers(tissues))

    result = ControlledFit(fit, _covariances(fit, tissues, errors, placements, rougher, coarse))
    own = result.covariances["discretisation"].diagonal()
    limiting = own > np.maximum(_NEGLIGIBLE**2, (result.covariance.diagonal() - own) / 4)
    if limiting.any() and (finer := levels.finer()):
        fit, rougher = refit(finer, Start(fit), "a finer body"), fit.found.m
        result = ControlledFit(fit, _covariances(fit, tissues, errors, placements, rougher, coarse))
    return result


def _covariances(
    fit: LevelFit,
    tissues: Segmentation,
    errors: GeometryErrors,
    placements: np.ndarray,
    rougher: np.ndarray | None,
    coarse: list[np.ndarray],
) -> dict[str, np.ndarray]:
    """The fit's own, with the whole effect of the surfaces in place of that of their few modes."""
    found, meshed = fit.found, fit.level.mesh is not None
    count, free = len(found.m), np.flatnonzero(fit.search.priors.spread)
    surfaces = np.zeros((count, count))
    if errors.label or meshed:
        effects = fit.geometry.effects(found, free)
        surfaces[np.ix_(free, free)] = effects @ effects.T
    if meshed:
        assert tissues.image is not None
        outlines = (_SMOOTHING * tissues.image.grid.spacing.max()) ** 2 * surfaces
    else:
        outlines = np.diag(_staircase_error(found, coarse, tissues) ** 2)
    parts = {"discretisation": np.diag(_discretisation_error(fit, rougher) ** 2), "outlines": outlines}
    parts |= {"surfaces": errors.label**2 * surfaces} if errors.label else {}
    parts = {source: np.pad(own, (0, len(found.nuisances))) for source, own in parts.items()}
    if errors.label:
        parts["surfaces"][count:, count:][: len(placements), : len(placements)] = placements
    return found.covariances | parts


def _placement_covariance(fit: LevelFit, errors: GeometryErrors) -> np.ndarray:
    """What the surfaces add to that of the body's and the pads' places, which are the first nuisances."""
    count = sum(each.name is not None for each in fit.found.nuisances)
    if not (errors.label and count):
        return np.zeros((0, 0))
    effects = errors.label * fit.geometry.effects(fit.found, len(fit.found.m) + np.arange(count))
    return effects @ effects.T


def _discretisation_error(fit: LevelFit, rougher: np.ndarray | None) -> np.ndarray:
    """What the correction leaves.

    Between two models whose errors have opposite signs, the truth may lie anywhere. Quadratic elements at
    least halve the error of linear ones, and are no further off than from their answer on a `rougher` mesh.
    """
    step = np.abs(fit.found.step)
    if fit.level.discretisation.companion_share < 1:
        return step / np.sqrt(3)
    if rougher is None:
        return step / np.sqrt(12)
    return np.minimum(step / np.sqrt(12), np.hypot((fit.found.m - rougher) / np.sqrt(3), _LEAST_LEFT * step))


def _ends(found: TissueFit) -> np.ndarray:
    """The answers of two discretisations whose errors have opposite signs."""
    return found.m + np.outer([-1, 1], found.step)


def _staircase_error(found: TissueFit, coarse: list[np.ndarray], tissues: Segmentation) -> np.ndarray:
    """What pixels or voxels for a smooth outline cost. A mesh's shape is taken as exact.

    A staircase's bias is of first order, so it is as large as the move that halving the resolution makes.
    The labels may also be exact, and the truth is taken to be anywhere between. Where the voxels happen
    to fall adds half of the scatter among the coarse grids, and can hide the bias from the move.
    The discretisation that moves more counts.
    """
    if not coarse:
        return np.zeros_like(found.m)
    moves = np.sqrt(np.mean(np.square(np.subtract(coarse, _ends(found))), axis=0)).max(axis=0)
    unresolved = np.minimum(moves / _UNRESOLVED, 1) ** 4
    for label in map(tissues.called, np.array(tissues.labels)[unresolved > 0.5].tolist()):
        warn(f"Label {label} depends strongly on the labels' resolution, and may be far off. Use finer ones.")
    chance = np.std(coarse, axis=0, ddof=min(len(coarse) - 1, 1)).max(axis=0) / 2
    return unresolved * moves + (1 - unresolved) * np.hypot(moves / np.sqrt(3), chance)


def _warn_of_thin_layers(tissues: Segmentation) -> None:
    assert tissues.image is not None
    for label, thickness in zip(tissues.labels, thicknesses(tissues.image.values), strict=True):
        if thickness < _THINNEST:
            warn(
                f"Label {tissues.called(label)} is only {thickness:.1f} voxels thick in the mean, so its "
                "thickness and its value may be far off, and so may those under it. Use finer labels."
            )
