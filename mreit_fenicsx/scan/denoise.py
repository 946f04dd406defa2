"""Edge-preserving denoising of ∇²Bz.

∇²Bz vanishes where σ is constant, and its noise is the Laplacian Δ of white noise of variance N. If
its true values have the variances S, their best linear estimate is S (S + Δ N Δᵀ)⁻¹ ∇²Bz. We learn
S from the estimate itself, jointly for all injections, since they see the same edges. Where S is far
above the noise nothing is smoothed, and only ∇²Bz enters, so stray fields play no part.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.linalg import solveh_banded
from scipy.sparse import linalg

from ..errors import require_positive
from .laplacian import stencil

_ROUNDS = 5
_AVERAGING_PIXELS = 0.8
_STEPS_PER_ROUND = 40
_WIDEST_BAND = 520  # up to about 256² pixels a banded factorisation beats a sparse one
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.02, 1e-4  # over the noise's
VOID_NOISE = 3.0  # how much less an inpainted voxel is trusted
_NOISE_RANGE = (0.1, 30.0)  # about the typical noise; wider would only harm the conditioning


def denoised_laplacians(
    bz: Sequence[np.ndarray],
    noise: Sequence[np.ndarray],
    spacing: tuple[float, ...] | np.ndarray,
    strength: float = 1.0,
) -> np.ndarray:
    """∇²Bz of each image (x, y, z) with its `noise` removed, and NaN next to a NaN in any of them.

    Give two spacings for the plane and three for a volume. `strength` scales the noise assumed; 0 gives
    the plain `laplacian`.
    """
    require_positive("The denoising strength", strength, or_zero=True)
    known = np.isfinite(bz).all(axis=0)
    pixel = float(np.sqrt(spacing[0] * spacing[1]))
    operator, inner = stencil(known, np.asarray(spacing) / pixel)
    values = operator @ np.array([image[known] for image in bz]).T
    levels = np.array([np.nanmedian(image[known]) for image in noise])
    if strength > 0 and inner.any() and levels.min() > 0:
        relative = np.array([image[known] for image in noise]) / levels[:, None]
        relative = np.clip(np.nan_to_num(relative, nan=VOID_NOISE), *_NOISE_RANGE)
        covariance = (operator * np.mean(relative**2, axis=0)) @ operator.T
        scale = strength * levels
        values = scale * _shrink(
            values / scale, sparse.csr_array(covariance), inner, np.asarray(spacing) / pixel
        )
    result = np.full((len(bz), *known.shape), np.nan)
    result[:, inner] = values.T / pixel**2
    return result


def _shrink(
    values: np.ndarray, covariance: sparse.csr_array, inner: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """The estimate of `values` (voxels, injections), in units of the noise."""
    average = _local_average(inner, spacing)
    hardness = 1.0 if len(spacing) == 2 else _hardness(int(inner.any(axis=(0, 1)).sum()), spacing[2])
    variance = np.full(len(values), _FIRST_VARIANCE * hardness**2)
    dual = np.zeros_like(values)
    for _ in range(_ROUNDS):
        system = covariance + sparse.diags_array(variance)
        dual = _solve_plane(system, values) if len(spacing) == 2 else _solve_volume(system, values, dual)
        estimate = variance[:, None] * dual
        energy = average(np.sum(estimate**2, axis=1))
        # The root alone is an L¹ penalty, which finds edges but flattens them. The square restores them.
        variance = _LEAST_VARIANCE + 0.4 * (np.sqrt(hardness * energy) + energy)
    return estimate


def _hardness(slices: int, thickness: float) -> float:
    """How much less sensitive than in a plane the estimate is to a small variance S.

    In a plane the noise of ∇²Bz has no smooth part. Differences along z give it one, most of all in a
    thin slab. This is the ratio of the mean of (S + Δ Δᵀ)⁻¹ over the spectrum, in a plane and here.
    That mean falls like 1 / √S, which is why the first variance takes the square.
    """
    waves = 4 * np.sin(np.pi / 2 * (np.arange(32) + 0.5) / 32) ** 2
    in_plane = (waves[:, None] + waves).reshape(-1, 1, 1)
    count = min(slices, 16)
    centre = np.eye(count, count + 2, 1)
    operator = (
        np.eye(count, count + 2) - 2 * centre + np.eye(count, count + 2, 2)
    ) / thickness**2 - in_plane * centre
    spectrum = np.linalg.eigvalsh(operator @ operator.transpose(0, 2, 1))
    return float(np.mean(1 / (_FIRST_VARIANCE + in_plane**2)) / np.mean(1 / (_FIRST_VARIANCE + spectrum)))


def _local_average(inner: np.ndarray, spacing: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    widths = [*(_AVERAGING_PIXELS / spacing), 0][:3]

    def blur(values: np.ndarray | float) -> np.ndarray:
        image = np.zeros(inner.shape)
        image[inner] = values
        return ndimage.gaussian_filter(image, widths, mode="constant")[inner]

    weight = blur(1.0)
    return lambda values: blur(values) / weight


def _solve_plane(system: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    lower = sparse.tril(system, format="coo")
    if (width := (lower.row - lower.col).max()) <= _WIDEST_BAND:
        band = np.zeros((width + 1, len(values)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        return solveh_banded(band, values, lower=True, overwrite_ab=True, check_finite=False)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return linalg.splu(system.tocsc(), **options).solve(values)


def _solve_volume(system: sparse.csr_array, values: np.ndarray, start: np.ndarray) -> np.ndarray:
    """A fixed number of steps, continued from round to round: what they leave is smooth and small."""
    jacobi = sparse.diags_array(1 / system.diagonal())
    steps = [
        linalg.cg(system, b, x, maxiter=_STEPS_PER_ROUND, rtol=1e-8, M=jacobi)[0]
        for b, x in zip(values.T, start.T, strict=True)
    ]
    return np.array(steps).T
