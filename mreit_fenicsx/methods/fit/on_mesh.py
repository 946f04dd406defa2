"""The method `fit`: simulated Bz fitted to the data under a total-variation penalty."""

import numpy as np

from ...backend.fenicsx import fem
from ...backend.linear import Options
from ...backend.same_input import require_same
from ...forward.plane import plane_equation
from ...problem.image_space import ImageSpace
from ...problem.outline import Outline
from ...problem.problem import Problem, require_problem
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
    """Find σ on a plane mesh by fitting simulated Bz to the data, under a total-variation penalty.

    It minimises ½ Σⱼ ‖W (Bzⱼ(σ) + hⱼ − dataⱼ)‖² + λ ∫ ‖∇ln σ‖ over σ and the stray fields hⱼ, where W is
    the inverse of the noise. `reconstruct` fits volumes too. Collective.

    Args:
        problem: a body of triangles, with `samples` of Bz. One injection is enough.
        tv_weight: λ, per unit of length. By default it follows from the noise, and a smooth σ is returned
            if edges explain the data no better.
        tolerance: a stage has converged when a step changes ln σ by less than this.
        max_iterations: the fit also ends after this many steps, with `converged` false.
        callback: is called as `callback(step, sigma)` after each step, on every rank.
        petsc_options: PETSc's options for the solves for the current, without the dash.

    Returns:
        σ in `body.V`, with the history, the `misfit`, the `residual` and the `tv_weight` that was used.
    """
    require_problem(problem)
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
