"""The fit of tissues on several levels, which corrects and counts the errors of mesh and geometry."""

from dataclasses import dataclass

import numpy as np

from ..anatomy.geometry_errors import GeometryErrors
from ..anatomy.meshing.sizes import thicknesses
from ..anatomy.segmentation import Segmentation
from ..backend.memory import release_memory
from ..backend.parallel import on_root
from ..errors import warn
from ..methods.regions.records import TOLERANCE, Priors, TissueFit
from ..methods.regions.search import Searching, TissueSearch
from ..progress import Progress
from .level_fit import LevelFit
from .parts import Subproblem
from .tissue_levels import Level, Levels
from .tissue_meshes import FINER, ROUGHER

MOST_TISSUES = 40
ROUGH_TOLERANCE = 1e-2  # of a rough body's reduced model; its mesh errs by more
_MOST_MOVES = 2  # of the body to its fitted pose, before the other nuisances are taken
_UNRESOLVED = 0.8  # in ln σ; so large a move shows layers that neither resolves, and their errors are alike
_NEGLIGIBLE = 0.02  # in ln σ
# Of the step to quadratic elements. If they leave any part β of the linear ones' error up to a half, then
# β / (1 − β) has this root mean square.
_LEFT = 0.48
_LEAST_LEFT = 0.05  # of that step, since two meshes may agree by chance
# Facets miss a surface to either side, so most of that cancels. Refining a folded brain shows this part.
_UNCANCELLED = 1 / 3
# In voxels: the root mean squares by which the mesh of a sphere misses it, broadly and from corner to corner.
_SMOOTHING, _RIPPLES, _RIPPLE_SPACING = 0.05, 0.1, 3.0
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
    searching: Searching = TissueSearch,
) -> ControlledFit:
    """Search on a rough body, and go on to the body itself, and to a finer one if that helps. Collective."""

    def refit(level: Level, name: str, *, learn: bool = True) -> LevelFit:
        display.stage(f"{part.place}fitting the tissues of {name}")
        release_memory(part.comm)
        fit = LevelFit(level, priors, errors, earlier.m, TOLERANCE, searching)
        fit.follow(earlier, modes, learn=learn)
        return fit

    def first_fit(m: np.ndarray) -> tuple[LevelFit, bool]:
        rough = levels.rough()
        tolerance = ROUGH_TOLERANCE if rough else TOLERANCE
        return LevelFit(rough or levels.own(), priors, errors, m, tolerance, searching), rough is not None

    display.stage(f"{part.place}discretising the tissues")
    levels = Levels(part, tissues, voxels=voxels)
    fit, is_rough = first_fit(priors.mean)
    display.stage(f"{part.place}searching widely")
    other = fit.explore(force)
    display.stage(f"{part.place}the errors of the geometry")
    for _ in range(_MOST_MOVES):
        if not levels.move(fit.pose, errors.diameter):
            break
        earlier = fit.found
        fit, is_rough = first_fit(earlier.m)
        fit.search.weighting.smooth_noise = earlier.smooth_noise
        fit.register(earlier.m)
    fit.free_geometry()
    if not is_rough:
        fit.settle()
    placements, earlier, modes = _placement_covariance(fit, errors), fit.found, fit.geometry.modes
    moved = levels.move(fit.pose, errors.diameter)
    coarse = [_ends(refit(level, "coarser labels", learn=False).found) for level in levels.coarse()]
    if is_rough or moved:
        del fit  # before a finer one takes several times its memory
        fit = refit(levels.own(), "the body")
    if other is not None:
        fit.try_rival(other, tissues)
    if fit.level.mesh is not None:
        for text in on_root(part.comm, lambda: _thin_layers(tissues)):
            warn(text)

    staircase = _staircase_error(fit.found, coarse, tissues)
    left = (fit.found.m - earlier.m) / (ROUGHER**2 - 1) if is_rough and fit.level.mesh else None
    result = ControlledFit(fit, _covariances(fit, tissues, errors, placements, left, staircase))
    own = result.covariances["discretisation"].diagonal()
    others = result.covariance.diagonal() - own  # Finer voxels gain more than a finer mesh does.
    limiting = own > np.maximum(_NEGLIGIBLE**2, others if fit.level.mesh else others / 4)
    if limiting.any() and (finer := levels.finer()):
        earlier, modes = fit.found, fit.geometry.modes
        del fit, result
        fit = refit(finer, "a finer body")
        left = (fit.found.m - earlier.m) / (FINER**-2 - 1)
        result = ControlledFit(fit, _covariances(fit, tissues, errors, placements, left, staircase))
    return result


def _covariances(
    fit: LevelFit,
    tissues: Segmentation,
    errors: GeometryErrors,
    placements: np.ndarray,
    left: np.ndarray | None,
    staircase: np.ndarray,
) -> dict[str, np.ndarray]:
    """The fit's own, with the whole effect of the surfaces in place of that of their few modes."""
    found, meshed = fit.found, fit.level.mesh is not None
    count, free = len(found.m), np.flatnonzero(fit.search.priors.spread)
    surfaces = np.zeros((count, count))
    if (errors.label or meshed) and len(free):
        effects = fit.geometry.effects(found)
        surfaces[np.ix_(free, free)] = effects @ effects.T
    facets = (_UNCANCELLED * fit.level.mesh.miss if fit.level.mesh else 0) * np.sqrt(surfaces.diagonal())
    outlines = np.diag(staircase**2)
    if meshed and tissues.image is not None and len(free):
        voxel = tissues.image.grid.spacing.max()
        ripples = _RIPPLES * voxel * fit.geometry.ripple_effects(found, _RIPPLE_SPACING * voxel)
        outlines += (_SMOOTHING * voxel) ** 2 * surfaces
        outlines[np.ix_(free, free)] += ripples @ ripples.T
    parts = {"discretisation": np.diag(_discretisation_error(fit, left, facets) ** 2), "outlines": outlines}
    parts |= {"surfaces": errors.label**2 * surfaces} if errors.label else {}
    parts = {source: np.pad(own, (0, len(found.nuisances))) for source, own in parts.items()}
    parts["outlines"] += found.covariances.get("outlines", 0)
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


def _discretisation_error(fit: LevelFit, left: np.ndarray | None, facets: np.ndarray) -> np.ndarray:
    """What the correction leaves.

    Between two models whose errors have opposite signs, the truth may lie anywhere. Quadratic elements leave
    a part of their step, and a mesh of labels adds the effect of its flat `facets`. The change from a
    rougher mesh tells what is `left` more closely, unless that was too rough to follow the folds.
    """
    step = np.abs(fit.found.step)
    if fit.level.discretisation.companion_share < 1:
        return step / np.sqrt(3)
    error = np.hypot(_LEFT * step, facets)
    return error if left is None else np.minimum(error, np.hypot(left, _LEAST_LEFT * step))


def _ends(found: TissueFit) -> np.ndarray:
    """The answers of two discretisations whose errors have opposite signs."""
    return found.m + np.outer([-1, 1], found.step)


def _staircase_error(found: TissueFit, coarse: list[np.ndarray], tissues: Segmentation) -> np.ndarray:
    """What it costs that outlines or tensors are pixels or voxels, from the `coarse` fits' answers.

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


def _thin_layers(tissues: Segmentation) -> list[str]:
    assert tissues.image is not None
    return [
        f"Label {tissues.called(label)} is only {thickness:.1f} voxels thick in the mean, so its thickness "
        "and its value may be far off, and so may those under it. Use finer labels."
        for label, thickness in zip(tissues.labels, thicknesses(tissues.image.values), strict=True)
        if thickness < _THINNEST
    ]
