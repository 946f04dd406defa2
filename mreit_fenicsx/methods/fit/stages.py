"""The stages of `fit`: a smooth image, a sharp one, and one whose edges have their full height."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...backend.parallel import max_norm
from ...errors import require_positive, warn
from ...problem.image_space import ImageSpace
from ..crossing import crossing_share
from ..solution import Run
from .edges import edge_metric, laminates, structure
from .misfit import Misfit
from .optimiser import Minimum, Optimiser
from .ripples import learn_ripples
from .variation import TotalVariation

# Below these changes of ln σ per sample the penalty is quadratic.
_SHARP, _SMOOTH = 0.003, 0.05
_SMOOTH_WEIGHT, _GUIDED_WEIGHT = 4.0, 1.5  # over the plain sharp penalty's
_EXPLAINED = 1.2  # a misfit
_EVIDENCE = 100.0  # the variances by which edges must beat chance: the smooth penalty alone costs up to that
# In variances, too. Fitting noise gains 2 (Stein), steps on a slope about 3, and true edges over 10.
_PER_PARAMETER = 5.0
_PER_GUIDED_PARAMETER = 2.0  # A guide is evidence for edges already.
_REACH = 20  # samples, over which m is within about 1 of 0: enough to hold what no data see
_EDGE = 0.15  # the change of ln σ per sample from which an edge counts as found
_FOUND_COST, _GUIDE_COST = 0.15, 0.1  # of a step across such an edge, and across a guide's
_TELLING = 0.3  # the wave number per sample that tells most of a feature ten samples wide
_MOST_RELIEF = 0.5  # Below this part of λ, the white noise makes outlines ragged. Chosen on random bodies.

# By dimension. A rim that is given is this many samples deep, since the data there hardly count.
RIM_SAMPLES = {2: 2.6, 3: 1.5}
# λ over √s. A solid has more surface for the noise that pulls at it, and a slab's edges go on beyond it.
_WEIGHT = {2: 2.0, 3: 1.5}
# Unmeasured slices drift on long after the image is still, so in a volume a stage also ends when a step gains
# less than this times the tolerance, for each datum.
_STALL = {2: 0.0, 3: 0.5}


@dataclass(frozen=True, eq=False, kw_only=True)
class Expectation:
    """What is expected of m = ln σ − base before any data.

    It is 0 on the `known` nodes.
    `edges` is a guide's structure tensor, in units of the slope from which an edge counts.
    `height` is that of a sample, in a volume, so that λ means the same as in a plane.
    """

    known: np.ndarray
    edges: np.ndarray | float = 0.0
    height: float = 1.0


class Stages:
    """`observe(m)` gives what the run's callback is shown. All methods are collective."""

    def __init__(
        self,
        misfit: Misfit,
        space: ImageSpace,
        expected: Expectation,
        run: Run,
        observe: Callable[[np.ndarray], object],
    ) -> None:
        self._space, self._expected, self._run, self._observe = space, expected, run, observe
        self.penalty = TotalVariation(space)
        self.penalty.tikhonov = (_REACH * misfit.samples.spacing) ** -space.dim
        self.optimiser = Optimiser(misfit, self.penalty, expected.known)
        self.smooth, self.converged = True, False

    def best(self, tv_weight: float | None) -> Minimum:
        """The smooth image if λ is not given and edges explain the data no better, or else the last."""
        misfit, space = self.optimiser.misfit, self._space
        if tv_weight is not None:
            require_positive("The TV weight", tv_weight)
        _warn_if_parallel(misfit, space)
        weight = tv_weight or _weight_from_noise(misfit, space) * (
            _GUIDED_WEIGHT if np.ndim(self._expected.edges) else 1
        )
        self._expect(0.0, _GUIDE_COST)
        smooth = self._minimise("smooth", _SMOOTH_WEIGHT * weight, _SMOOTH, slack=10)
        if not self.converged:
            return smooth
        # Counting parameters is dear, and needless if the smooth image leaves more than noise.
        contested = tv_weight is None and smooth.misfit < _EXPLAINED
        few = self.optimiser.parameters() if contested else 0.0
        sharp = self._minimise("sharp", weight, _SHARP, slack=5)
        gain = (smooth.chi_square - sharp.chi_square) / min(sharp.misfit**2, 1) - _EVIDENCE
        price = _PER_GUIDED_PARAMETER if np.ndim(self._expected.edges) else _PER_PARAMETER
        self.smooth = contested and (gain <= 0 or gain <= price * (self.optimiser.parameters() - few))
        if not self.converged:
            return smooth if self.smooth else sharp
        relief = 1.0
        if learn_ripples(self.optimiser):
            relief = 1.0 if tv_weight else _relief(misfit)
            if not self.smooth:
                sharp = self._minimise("sharp again", relief * weight, _SHARP, slack=5)
        # A gradient of σ gives much the same field as a change of shim, so a small one is left to σ.
        # An image that leaves the data unexplained needs any field that it can get.
        if misfit.weighting.keep_evident(misfit.bz) and sharp.misfit < _EXPLAINED:
            warn(
                "Bz holds a field like x² + y², as from a change of shim between the images. It was removed."
            )
        if self.smooth:
            return self._minimise("smooth again", _SMOOTH_WEIGHT * relief * weight, _SMOOTH, slack=1)
        # Once only: edges that are found from their own effects run away.
        slopes = space.gradient(sharp.m) * misfit.samples.spacing
        self._expect(structure(space, slopes / (relief * _EDGE), 1), _FOUND_COST)
        misfit.model.set_laminates(laminates(space, sharp.m))
        # With the edges found, λ has only their outlines to keep smooth, against noise that is white.
        return self._minimise("contrast", relief ** (1 / 3) * weight, _SHARP, slack=1)

    def again(self) -> Minimum:
        """The last stage once more, for a misfit that has changed a little."""
        return self._minimise(*self._last, slack=1)

    def _expect(self, found: np.ndarray | float, floor: float) -> None:
        """Make the guide's edges cheap, and those `found`."""
        if np.ndim(edges := found + self._expected.edges):
            self.penalty.metric = edge_metric(np.asarray(edges), floor)

    def _minimise(self, stage: str, weight: float, smoothing: float, *, slack: float) -> Minimum:
        run, misfit = self._run, self.optimiser.misfit
        self._last = stage, weight, smoothing
        self.penalty.smoothing = smoothing / misfit.samples.spacing

        if len(run.history) >= run.max_iterations:
            self.converged = False
            return replace(self.optimiser.minimum(), weight=weight)
        for step in self.optimiser.steps(weight / self._expected.height, run.tolerance):
            found = replace(self.optimiser.minimum(), weight=weight)
            run.require_bounded(max_norm(self._space.nodes.comm, found.m))
            figures = {"full_solves": misfit.model.full_solves, "misfit": found.misfit, "stage": stage}
            limit = slack * run.tolerance
            least = _STALL[self._space.dim] * limit
            figures |= {"tolerance": limit, "decrease": step.gain, "least_decrease": least}
            run.record(self._observe(found.m), step.change, **figures)
            self.converged = step.settled and (step.change < limit or step.gain < least)
            if self.converged or len(run.history) >= run.max_iterations:
                break
        if slack == 1 and self.converged and misfit.weighting.smooth_noise is not None:
            # Ripples leave so little of a feature's broad field that even a cheap edge costs it contrast.
            self.optimiser.restore_contrast()
            return replace(self.optimiser.minimum(), weight=weight)
        return found


def _relief(misfit: Misfit) -> float:
    """The factor on λ for smooth noise. It lowers the sensitivity s, and λ goes with √s."""
    excess = misfit.weighting.excess(_TELLING / misfit.samples.spacing)
    return max(float((1 + excess) ** -0.25), _MOST_RELIEF)


def _warn_if_parallel(misfit: Misfit, space: ImageSpace) -> None:
    currents = (misfit.model.moments(j) for j in range(len(misfit.residuals)))
    sizes = space.to_cells @ space.nodes.with_ghosts(space.masses)
    if crossing_share(space.nodes.comm, currents, sizes) < 0.5:
        warn(
            "With one injection, or parallel ones, edges met along the current are poorly determined: Bz "
            "shows only those that the current runs beside. Add an injection across the first."
        )


def _weight_from_noise(misfit: Misfit, space: ImageSpace) -> float:
    """λ that just holds down the features which noise makes at the scale the data can resolve.

    With the typical sensitivity s, features r samples wide show once s r² ≈ 1, and noise pulls at their
    outline with a force of about s r = √s per sample.
    """
    return float(_WEIGHT[space.dim] * np.sqrt(misfit.weighting.sensitivity) / misfit.samples.spacing)
