"""The method `fit`: simulated Bz fitted to the data under a total-variation penalty."""

import numpy as np

from ...backend.fenicsx import fem
from ...backend.linear import Options
from ...backend.same_input import require_same
from ...forward.plane import plane_equation
from ...problem.image_space import ImageSpace
from ...problem.outline import Outline
from ...problem.problem import Problem
from ..solution import Callback, Run, Solution
from .misfit import Misfit
from .stages import RIM_SAMPLES, Expectation, Stages


def fit(
    problem: Problem,
    *,
    tv_weight: float | None = None,
    tolerance: float = 1e-2,
    max_iterations: int = 100,
    callback: Callback | None = None,
    petsc_options: Options | None = None,
) -> Solution:
    """Minimise ½ Σ_j ‖W (Bz_j(σ) + h_j − data_j)‖² + λ ∫|∇ln σ| over σ and stray fields h_j. Collective.

    W is the inverse noise, and λ = `tv_weight` (per unit length) follows from it unless given. The
    search passes through a smooth fit, which is the answer if λ is not given and edges explain the data
    no better. Otherwise the edges found are made cheaper, which restores their height. It stops when a
    step changes ln σ by less than `tolerance`. The body must be plane; `reconstruct` also fits volumes.
    """
    require_same(problem.body.space.comm, options=(tv_weight, tolerance, max_iterations, petsc_options))
    run, space = Run("fit", tolerance, max_iterations, callback), problem.body.space
    equation, images = plane_equation(problem, petsc_options), ImageSpace.on_mesh(space)
    known = problem.known_nodes()
    if not problem.free_rim:
        spacing = equation.samples.spacing
        known |= Outline(problem.body).distance(space.points[:, :2], spacing) < RIM_SAMPLES[2] * spacing

    def sigma(m: np.ndarray) -> fem.Function:
        return space.function(problem.background * np.exp(m), "sigma")

    stages = Stages(Misfit(equation, images), images, Expectation(known=known), run, sigma)
    best = stages.best(tv_weight)
    return run.solution(
        sigma(best.m),
        converged=stages.converged,
        tv_weight=best.weight,
        smooth=stages.smooth,
        misfit=best.misfit,
        residual=best.residual,
    )
