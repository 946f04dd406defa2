"""The fit of tissues on several levels, which finds, corrects and counts the discretisation's error."""

from dataclasses import replace

import numpy as np

from ..anatomy.segmentation import Segmentation
from ..errors import InputError, warn
from ..methods.regions.records import Priors, TissueFit
from ..methods.regions.search import TissueSearch
from ..progress import Progress
from .parts import Subproblem
from .tissue_levels import Level, Levels

MOST_TISSUES = 40
_UNRESOLVED = 0.8  # in ln σ; so large a move shows layers that neither resolves, and their errors are alike
_NEGLIGIBLE = 0.02  # in ln σ
_SUSPECT = 1.15  # a misfit
_DECISIVE = 25.0  # a difference of χ², with room for the model's own error


def controlled_fit(
    part: Subproblem, tissues: Segmentation, priors: Priors, display: Progress, *, force: bool
) -> tuple[Level, TissueFit, dict[str, np.ndarray]]:
    """The finest level, its fit, and the standard uncertainties of ln σ by their source. Collective."""

    def search(level: Level, start: np.ndarray, name: str) -> TissueSearch:
        display.stage(f"{part.place}fitting the tissues of {name}")
        return TissueSearch(level.equation, level.regions, priors, start)

    levels = Levels(part, tissues)
    display.stage(f"{part.place}searching widely, on a rough body")
    m, other = _explore(levels.rough(), priors, force)
    coarse = []
    for level in levels.coarse():
        coarse.append(_ends(search(level, m, "coarser labels").fit(level.dual)))
        m = coarse[-1].mean(axis=0)
        del level  # before a finer one takes eight times its memory
    level = levels.own()
    own = search(level, m, "the body")
    found = own.fit(level.dual)
    if other is not None:
        found = _better(found, own.fit(level.dual, other), tissues)
    del own
    outlines = _outline_error(found, coarse, tissues)
    limiting = _gap(found) > np.maximum(_NEGLIGIBLE, np.hypot(_scatter(found), outlines) / 2)
    if limiting.any() and (fine := levels.fine()):
        level, found = fine, search(fine, found.m, "a finer body").fit(fine.dual)
    return level, found, {"data": _scatter(found), "discretisation": _gap(found), "outlines": outlines}


def _scatter(found: TissueFit) -> np.ndarray:
    return np.sqrt(found.covariance.diagonal())


def _gap(found: TissueFit) -> np.ndarray:
    """The truth may be anywhere between the two discretisations."""
    return np.abs(found.bracket) / np.sqrt(12)


def _ends(found: TissueFit) -> np.ndarray:
    """The answers of the two discretisations."""
    return found.m + np.outer([-0.5, 0.5], found.bracket)


def _outline_error(found: TissueFit, coarse: list[np.ndarray], tissues: Segmentation) -> np.ndarray:
    """What voxels for a smooth outline cost, which no finer solve mends. A mesh's shape is taken as exact.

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


def _explore(level: Level, priors: Priors, force: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The best ln σ, and another minimum if it is nearly as good."""
    equation = level.equation
    search = TissueSearch(equation, level.regions, priors, priors.mean)
    best = search.fit()
    if rival := search.rival(best):
        best, rival = sorted((best, rival), key=lambda fit: fit.objective)
    if best.misfit > _SUSPECT and not force:
        # Far from the electrodes, as in a brain, only a model with the tissues can tell the sign.
        negated = replace(equation, samples=replace(equation.samples, bz=-equation.samples.bz))
        misfit = TissueSearch(negated, level.regions, priors, priors.mean).fit().misfit
        if misfit**2 - 1 < (best.misfit**2 - 1) / 3:
            raise InputError(
                f"Bz has the wrong sign: the misfit is {best.misfit:.2f} as it is, and {misfit:.2f} negated. "
                "Check whether source and sink or plus and minus are swapped, or set bz_sign = -1. "
                "If the data are right as they are, use --force (force=True)."
            )
    return best.m, rival.m if rival and rival.objective < 1.1 * best.objective + _DECISIVE else None


def _better(first: TissueFit, second: TissueFit, tissues: Segmentation) -> TissueFit:
    best, other = sorted((first, second), key=lambda fit: fit.objective)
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
    return best
