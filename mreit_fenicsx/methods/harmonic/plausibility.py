"""Warnings for laplacians that are plainly wrong. The iteration converges on them all the same.

All is collective.
"""

from collections.abc import Sequence

import numpy as np

from ...backend.linear import multiply
from ...backend.parallel import max_norm, total
from ...backend.space import times
from ...errors import warn
from ...problem.nodal_denoise import local_mean
from ...problem.nodal_laplacian import NodalLaplacian, has_nodal_samples
from ...problem.problem import Problem

_REMEDY = "give the problem `samples=Samples.at_nodes(body, bz, noise)` and no `laplacians`"
_LEAST_CONTRAST = 1e-3  # of ln σ across the body; far below what MREIT can measure
# A flux in place of a Laplacian makes ln σ step by 0.3 to 2 across the outermost cells,
_FLUX_STEP = 0.1
# and it ends there, as noise and the edges of a resolved body do not.
_FLUX_RATIO = 4.0
_MISMATCH = 0.5  # a factor of 2, which blurring does not reach
_DEVIATIONS = 5.0  # of the noise, which chance does not reach


def check_against_currents(problem: Problem, gradients: Sequence[np.ndarray]) -> None:
    """Weigh |∇²Bz| / μ₀ ≤ |∇ln σ| |J| with the J of the background, whose potentials have `gradients`."""
    space, curl = problem.body.space, np.abs(problem.curls()).sum(axis=0)
    fields = (times(problem.body.tensors, gradient) for gradient in gradients)
    currents = problem.background * np.sum([np.linalg.norm(field, axis=0) for field in fields], axis=0)
    volume = total(space.comm, space.volumes.sum())
    across = volume ** (1 / space.dim)
    if max_norm(space.comm, curl) * across < _LEAST_CONTRAST * space.integral(currents) / volume:
        warn(
            "∇²Bz is 0, or too small to change σ from the background. Unless the body is uniform, check the "
            "units of Bz, lengths and currents. The Laplacian of a P1 function within its cells is always 0: "
            f"to start from such a Bz, {_REMEDY}."
        )
        return

    boundary = space.boundary_nodes()
    outermost = space.mean @ boundary > 0
    if not (in_outermost := space.integral(curl * outermost)):
        return
    beneath = (space.mean @ space.flag(space.cell_nodes[outermost]) > 0) & ~outermost
    in_beneath, size, size_beneath = space.integral(np.array([curl * beneath, outermost, beneath]))
    step = in_outermost / space.integral(currents * np.linalg.norm(space.gradient(1.0 * boundary), axis=0))
    if step > _FLUX_STEP and in_outermost * size_beneath > _FLUX_RATIO * in_beneath * size:
        warn(
            "The laplacians are large in the outermost cells alone, which puts all of σ off. Unless σ does "
            "jump there, they hold the boundary flux ∂Bz/∂n, as a weak Laplacian does at boundary nodes. "
            f"Set them to 0 in those cells, or {_REMEDY}."
        )


def check_against_samples(problem: Problem) -> None:
    """Where the problem has Bz too, try ∫ f v = −∫ ∇Bz·∇v with the given f, blurred, as v."""
    if not has_nodal_samples(problem):
        return
    space, nodal = problem.body.space, NodalLaplacian(problem)
    sums = np.zeros(3)
    for laplacian, values, noise in zip(problem.laplacians, nodal.values, nodal.noise, strict=True):
        given = space.to_nodes(space.on_cells(laplacian))
        v = nodal.inner * space.masses * local_mean(space, given, nodal.inner)
        errors = noise * multiply(nodal.stencil, v / nodal.steps**2, transpose=True)
        sums += v @ given, v @ (values / nodal.steps**2), errors @ errors
    given, derived, variance = total(space.comm, sums)
    allowed = _MISMATCH * max(abs(given), abs(derived)) + _DEVIATIONS * np.sqrt(variance)
    if abs(given - derived) > allowed:
        warn(
            f"The laplacians are not those of the samples' Bz, whose own are {derived / given:.2g} times "
            f"as large where they overlap. Check their sign, unit and order, or {_REMEDY}."
        )
