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
from ...problem.problem import Problem, require_problem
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
    """Find σ by the Harmonic Bz iteration: the paper's Algorithm 1. Collective.

    Args:
        problem: the body and its data, with two injections or more. ∇²Bz is its `laplacians`, or else is
            derived from its `samples` and denoised.
        forward: what solves for the potentials, by default a `ShuntModel`. With an approximate model,
            this is the paper's approximative iteration.
        tolerance: the iteration has converged when a step changes ln σ by less than this at every node.
        max_iterations: the iteration also ends after this many steps, with `converged` false.
        callback: is called as `callback(step, sigma)` after each step, on every rank.
        petsc_options: PETSc's options for the linear solves, without the dash, such as
            `{"pc_type": "gamg", "ksp_rtol": 1e-8}`.

    Returns:
        σ in `body.V`, in the unit of the problem's `background`, and the history of the iteration.

    Raises:
        InputError: if the currents are nearly parallel in most of the body.
        ConvergenceError: if the iteration diverges.
    """
    require_problem(problem)
    require_same(problem.body.space.comm, bz_options=(tolerance, max_iterations, petsc_options))
    run = Run("bz", tolerance, max_iterations, callback)
    problem = harmonic_problem(problem)
    if forward is None:
        forward = ShuntModel(problem.body, petsc_options)
    sigma, potentials = iterate(problem, forward, PoissonUpdate(problem, petsc_options, tolerance), run)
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
    """Find σ by Harmonic Bz on reduced bases that grow as needed: the paper's Algorithm 2. Collective.

    Args:
        problem: the body and its data, as for `harmonic_bz`.
        basis_tolerance: the paper's ε₂. It limits the bound on the error of the reduced potentials,
            relative and in the H¹ seminorm.
        rule: when a full solve enriches the bases. With "larger", each injection's basis grows as soon as
            its own bound exceeds `basis_tolerance`. With "smaller", as in the paper, all wait until every
            bound does.
        bases: for each injection, functions in `body.V` to start from, such as an earlier solution's.
        tolerance: the iteration has converged when a step changes ln σ by less than this at every node.
        max_iterations: the iteration also ends after this many steps, with `converged` false.
        callback: is called as `callback(step, sigma)` after each step, on every rank.
        petsc_options: PETSc's options for the full solves, without the dash.

    Returns:
        σ in `body.V`, with the history, the last `error_bound` and the `bases`.

    Raises:
        InputError: if the currents are nearly parallel in most of the body.
        ConvergenceError: if the iteration diverges.
    """
    require_problem(problem)
    require_same(
        problem.body.space.comm, rbz_options=(basis_tolerance, rule, tolerance, max_iterations, petsc_options)
    )
    run = Run("rbz", tolerance, max_iterations, callback)
    problem = harmonic_problem(problem)
    forward = AdaptiveModel(problem.body, basis_tolerance, rule, bases, petsc_options)
    sigma, potentials = iterate(problem, forward, PoissonUpdate(problem, petsc_options, tolerance), run)
    return run.solution(sigma, potentials=potentials, error_bound=forward.error_bound, bases=forward.bases())


def fast(
    problem: Problem,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    callback: Callback | None = None,
    petsc_options: Options | None = None,
) -> Solution:
    """Find the σ of `harmonic_bz` without solving any system in full. Collective.

    Each step improves the last potentials by a few multigrid cycles, and Anderson acceleration cuts the
    number of steps.

    Args:
        problem: the body and its data, as for `harmonic_bz`.
        tolerance: the iteration has converged when a step changes ln σ by less than this at every node.
        max_iterations: the iteration also ends after this many steps, with `converged` false.
        callback: is called as `callback(step, sigma)` after each step, on every rank.
        petsc_options: PETSc's options for the multigrid cycle, without the dash.

    Returns:
        σ in `body.V`, with the history and the `error_bound` of the last potentials.

    Raises:
        InputError: if the currents are nearly parallel in most of the body.
        ConvergenceError: if the iteration diverges.
    """
    require_problem(problem)
    require_same(problem.body.space.comm, fast_options=(tolerance, max_iterations, petsc_options))
    run = Run("fast", tolerance, max_iterations, callback)
    problem = harmonic_problem(problem)
    forward = RecyclingModel(problem.body, petsc_options)
    update = RecyclingUpdate(problem, forward.stiffness, forward.hierarchy, petsc_options)
    sigma, potentials = iterate(problem, forward, update, run, Anderson(problem.body.space))
    return run.solution(sigma, potentials=potentials, error_bound=forward.final_bound())


HARMONIC_METHODS: dict[str, Callable[..., Solution]] = {"bz": harmonic_bz, "rbz": rbz, "fast": fast}
