"""Harmonic Bz with a full, a reduced and a recycling forward model. All are collective.

Each reads the problem's `laplacians`, or else derives them from its `samples` at the nodes.
It stops when ln σ changes by less than `tolerance` everywhere, or after `max_iterations`, and calls
`callback(step, sigma)` on every rank after each step. Divergence raises `ConvergenceError`.
"""

from collections.abc import Callable, Sequence
from typing import Literal

from ...backend.fenicsx import fem
from ...backend.linear import Options
from ...backend.same_input import require_same
from ...forward.conduction.shunt import ShuntModel
from ...forward.interfaces import ForwardModel
from ...problem.problem import Problem
from ...reduced.adaptive import AdaptiveModel
from ..solution import Callback, Run, Solution
from .anderson import Anderson
from .iteration import harmonic_problem, iterate
from .recycling import RecyclingModel
from .update import PoissonUpdate, RecyclingUpdate


def harmonic_bz(
    problem: Problem,
    forward: ForwardModel | None = None,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    callback: Callback | None = None,
    petsc_options: Options | None = None,
) -> Solution:
    """The paper's Algorithm 1 or, given a `forward` model, its approximative iteration."""
    require_same(problem.body.space.comm, bz_options=(tolerance, max_iterations, petsc_options))
    run = Run("bz", tolerance, max_iterations, callback)
    problem = harmonic_problem(problem)
    if forward is None:
        forward = ShuntModel(problem.body, petsc_options)
    sigma, potentials = iterate(problem, forward, PoissonUpdate(problem, petsc_options), run)
    return run.solution(sigma, potentials=potentials, error_bound=run.history[-1].error_bound)


def rbz(
    problem: Problem,
    *,
    basis_tolerance: float = 1e-3,
    rule: Literal["larger", "smaller"] = "larger",
    bases: Sequence[Sequence[fem.Function]] | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    callback: Callback | None = None,
    petsc_options: Options | None = None,
) -> Solution:
    """The paper's Algorithm 2, in the form of its experiment.

    It enriches when the "larger" of the relative error bounds exceeds `basis_tolerance` (ε₂) or, as
    in the paper, when the "smaller" does. `bases` holds, for each injection, functions to start from.
    """
    require_same(
        problem.body.space.comm, rbz_options=(basis_tolerance, rule, tolerance, max_iterations, petsc_options)
    )
    run = Run("rbz", tolerance, max_iterations, callback)
    problem = harmonic_problem(problem)
    forward = AdaptiveModel(problem.body, basis_tolerance, rule, bases, petsc_options)
    sigma, potentials = iterate(problem, forward, PoissonUpdate(problem, petsc_options), run)
    return run.solution(sigma, potentials=potentials, error_bound=forward.error_bound, bases=forward.bases())


def fast(
    problem: Problem,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    callback: Callback | None = None,
    petsc_options: Options | None = None,
) -> Solution:
    """The fixed point of `harmonic_bz`, by bases enriched from residuals and by Anderson acceleration.

    `petsc_options` configure the multigrid cycle.
    """
    require_same(problem.body.space.comm, fast_options=(tolerance, max_iterations, petsc_options))
    run = Run("fast", tolerance, max_iterations, callback)
    problem = harmonic_problem(problem)
    forward = RecyclingModel(problem.body, petsc_options)
    update = RecyclingUpdate(problem, forward.stiffness, forward.hierarchy, petsc_options)
    sigma, potentials = iterate(problem, forward, update, run, Anderson(problem.body.space))
    return run.solution(sigma, potentials=potentials, error_bound=forward.final_bound())


HARMONIC_METHODS: dict[str, Callable[..., Solution]] = {"bz": harmonic_bz, "rbz": rbz, "fast": fast}
