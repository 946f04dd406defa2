"""The method `fit`: simulated Bz fitted to the data under a total-variation penalty."""

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..backend.parallel import total
from ..errors import require_positive, warn
from ..forward.plane import plane_equation
from ..problem.problem import Problem
from .crossing import crossing_share
from .fitting.misfit import Misfit
from .fitting.optimiser import Optimiser
from .solution import Callback, Run, Solution

# Below these changes of ln σ per sample the penalty is quadratic.
_SHARP, _SMOOTH = 0.003, 0.05
_SMOOTH_WEIGHT = 4.0  # over the sharp penalty's
_EVIDENCE = 100.0  # the variances by which edges must beat chance: the smooth penalty alone costs up to that


def fit(
    problem: Problem,
    *,
    tv_weight: float | None = None,
    tolerance: float = 1e-2,
    max_iterations: int = 100,
    callback: Callback | None = None,
    petsc_options: Options | None = None,
) -> Solution:
    """Minimise ½ Σ_j ‖W (Bz_j(σ) + h_j − data_j)‖² + λ ∫|∇ln σ| over σ and harmonic h_j. Collective.

    W is the inverse noise, and λ = `tv_weight` (per unit length) follows from it unless given. The
    search passes through a smooth fit, which is the answer if λ is not given and edges explain the data
    no better. It stops when a step changes ln σ by less than `tolerance`. The body must be plane.
    """
    run = Run("fit", tolerance, max_iterations, callback)
    if tv_weight is not None:
        require_positive("The TV weight", tv_weight)
    equation, space = plane_equation(problem, petsc_options), problem.body.space
    misfit = Misfit(equation, space, space.mean)
    if (
        crossing_share(
            space.comm, (misfit.model.moments(j) for j in range(len(problem.body.drives))), space.volumes
        )
        < 0.5
    ):
        warn(
            "With one injection, or parallel ones, edges met along the current are poorly determined: Bz "
            "shows only those that the current runs beside. Add an injection across the first."
        )
    weight, spacing, freedom = (
        tv_weight or _weight_from_noise(misfit, space.comm),
        misfit.samples.spacing,
        misfit.weighting.freedom,
    )
    optimiser = Optimiser(problem, misfit, run)
    best = smooth = optimiser.minimise(_SMOOTH_WEIGHT * weight, _SMOOTH / spacing)
    complete = len(run.history) < max_iterations
    if complete:
        sharp = optimiser.minimise(weight, _SHARP / spacing)
        # As in Stein's estimate, each parameter lowers χ² by two variances just by fitting noise.
        by_chance = (2 * (sharp.parameters - smooth.parameters) + _EVIDENCE) * min(
            sharp.chi_square / freedom, 1
        )
        if tv_weight is not None or smooth.chi_square - sharp.chi_square > by_chance:
            best = sharp
    return run.solution(
        problem.body.space.function(problem.background * np.exp(best.m), "sigma"),
        converged=complete and run.converged,
        tv_weight=best.weight,
        smooth=best is smooth,
        misfit=float(np.sqrt(best.chi_square / freedom)),
        residual=-best.residuals,
    )


def _weight_from_noise(misfit: Misfit, comm: MPI.Comm) -> float:
    """λ that just holds down the features which noise makes at the scale the data can resolve.

    With the typical sensitivity s, features r samples wide show once s r² ≈ 1, and noise pulls at their
    outline with a force of about s r = √s per sample. λ is twice that.
    """
    s = misfit.sensitivity()
    logs, count = total(comm, [np.log(s[s > 0]).sum(), np.count_nonzero(s)])
    return float(2 * np.sqrt(np.exp(logs / count)) / misfit.samples.spacing)
