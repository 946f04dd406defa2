"""Edge-preserving denoising of ∇²Bz at the nodes of a mesh. All is collective.

It is the Wiener filter of `mri/denoise.py`, S (S + Δ N Δᵀ)⁻¹ ∇²Bz, with the mesh's own Laplacian for Δ.
The variances S of the signal are learnt from the estimate, jointly for all injections.
"""

import numpy as np

from ..backend.fenicsx import PETSc
from ..backend.linear import KRYLOV, LinearSolver
from ..backend.parallel import total
from ..backend.space import Space
from ..errors import warn

# These three gave about the least error of σ on seeded random bodies, smooth and sharp, in 2D and 3D, over
# a range of 30 in the noise. Variances are over the noise's.
_ROUNDS = 5
_FIRST_VARIANCE = 2.0
_GAIN = {2: 0.4, 3: 0.8}  # by dimension; in a volume the stencil's noise has twice the variance
# The least variance bounds the condition number, so that a plain preconditioner serves on any size of mesh.
_LEAST_VARIANCE = 1e-2
_SOLVER = {**KRYLOV, "pc_type": "sor", "ksp_rtol": 1e-8, "ksp_max_it": 20_000}
# Noise alone leaves 16% of the values within this part of its deviation, and a signal leaves fewer.
_QUIET = 0.2
_FEWEST_NODES = 50  # with fewer, half of them could be quiet by chance


def denoised(
    space: Space, stencil: PETSc.Mat, inner: np.ndarray, values: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """The `values` = `stencil` · Bz at the `inner` nodes, less their share of the `noise` of Bz.

    Both are (injections, owned nodes). The stencil has no unit, and is empty at the other nodes.
    """
    levels = np.sqrt(total(space.comm, noise**2 @ inner) / total(space.comm, inner.sum()))[:, None]
    if not levels.all():
        return values
    values = values / levels
    matrix = _covariance(stencil, np.sqrt(np.mean((noise / levels) ** 2, axis=0)))
    diagonal = matrix.getDiagonal()
    of_noise = diagonal.array.copy()
    _check_noise(space, values[:, inner] / np.sqrt(of_noise[inner]))

    solver = LinearSolver(space.comm, ~inner, _SOLVER)
    variance = np.full(space.owned, _FIRST_VARIANCE)
    for _ in range(_ROUNDS):
        diagonal.setArray(of_noise + variance)
        matrix.setDiagonal(diagonal)
        solver.set_matrix(matrix)
        estimate = np.array([variance * solver.solve(row) for row in values])
        energy = local_mean(space, np.sum(estimate**2, axis=0), inner)
        # The root alone is an L¹ penalty, which finds edges but flattens them. The square restores them.
        variance = _LEAST_VARIANCE + _GAIN[space.dim] * (np.sqrt(energy) + energy)
    return levels * estimate


def local_mean(space: Space, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The mean of the `known` nodal values in the cells about each owned node, or 0 if there are none."""
    sums, weights = (space.to_nodes(space.mean @ space.with_ghosts(a)) for a in (values * known, known))
    return sums / np.where(weights > 0, weights, 1)


def _covariance(stencil: PETSc.Mat, deviations: np.ndarray) -> PETSc.Mat:
    """Δ N Δᵀ, for independent errors at the nodes."""
    root, rows = stencil.transpose(PETSc.Mat()), stencil.createVecRight()
    rows.setArray(deviations)
    root.diagonalScale(rows)
    return root.transposeMatMult(root)


def _check_noise(space: Space, scores: np.ndarray) -> None:
    """An overstated noise would smooth a body away. `scores` are the values over their noise."""
    quiet, count = total(space.comm, [int(np.sum(np.abs(scores) < _QUIET)), scores.size])
    if count >= _FEWEST_NODES * len(scores) and quiet > count / 2:
        warn(
            "Bz is over three times smoother than its stated noise allows, so denoising may erase real "
            "contrast. Give the noise in the unit of Bz, or 0 for none. If Bz was interpolated from "
            "coarser voxels, use a mesh no finer than they are, or `reconstruct` on the images."
        )
