"""The Harmonic Bz iteration. Its variants differ only in the parts they hand it."""

from collections.abc import Callable, Sequence

import numpy as np

from ...backend.fenicsx import fem
from ...backend.parallel import max_norm
from ...errors import InputError
from ...forward.interfaces import ForwardModel
from ...problem.nodal_laplacian import with_laplacians
from ...problem.problem import Problem
from ..crossing import PARALLEL_DEGREES, crossing_share
from ..solution import Run
from .plausibility import check_against_currents, check_against_samples

type Update = Callable[[fem.Function, Sequence[fem.Function]], np.ndarray]
type Mixing = Callable[[np.ndarray, np.ndarray], np.ndarray]


def iterate(
    problem: Problem, forward: ForwardModel, update: Update, run: Run, mix: Mixing | None = None
) -> tuple[fem.Function, Sequence[fem.Function]]:
    """σ after the paper's Algorithm 1, from σ⁰ = background, and the last potentials. Collective."""
    space = problem.body.space
    sigma, log_contrast = space.function(problem.background, "sigma"), np.zeros(space.size)
    while True:
        potentials = forward.solve(sigma)
        if not run.history:
            _check_potentials(problem, potentials)
        updated = update(sigma, potentials)
        run.require_bounded(max_norm(space.comm, updated))
        change = max_norm(space.comm, updated - log_contrast)
        log_contrast = updated if mix is None or change < run.tolerance else mix(log_contrast, updated)
        sigma.x.array[:] = problem.background * np.exp(log_contrast)
        figures = {
            name: getattr(forward, name) for name in ("full_solves", "error_bound") if hasattr(forward, name)
        }
        run.record(sigma, change, **figures)
        if run.finished:
            return sigma, potentials


def harmonic_problem(problem: Problem) -> Problem:
    """The problem as the iteration needs it: with laplacians, which are given or derived. Collective."""
    if len(problem.body.circuits) < 2:
        raise InputError("Harmonic Bz needs two injections or more. Add one, or use the method `fit`.")
    if not problem.laplacians:
        return with_laplacians(problem)
    check_against_samples(problem)
    return problem


def _check_potentials(problem: Problem, potentials: Sequence[fem.Function]) -> None:
    """Refuse currents that do not span the plane: they leave ∇σ along them unknown. Doubt odd data."""
    space, count = problem.body.space, len(problem.body.circuits)
    if len(potentials) != count or any(
        u.function_space.mesh is not space.mesh or u.ufl_element() != space.V.ufl_element()
        for u in potentials
    ):
        raise InputError(
            f"The forward model must return {count} functions in body.V, one for each injection."
        )
    gradients = [space.gradient(u.x.array) for u in potentials]
    share = crossing_share(space.comm, gradients, space.volumes)
    if share < 0.5:
        raise InputError(
            f"The currents are parallel: they cross at more than {PARALLEL_DEGREES:g}° "
            f"in only {share:.0%} of the body. Use electrode pairs that lie across each other."
        )
    check_against_currents(problem, gradients)
