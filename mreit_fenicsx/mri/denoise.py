"""Edge-preserving denoising of ∇²Bz.

∇²Bz vanishes where σ is constant, and its noise is the Laplacian Δ of white noise of variance N. If
its true values have the variances S, their best linear estimate is S (S + Δ N Δᵀ)⁻¹ ∇²Bz. We learn
S from the estimate itself, jointly for all injections, since they see the same edges. Where S is far
above the noise nothing is smoothed, and only ∇²Bz enters, so stray fields play no part.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.linalg import blas, solveh_banded

from ..errors import InputError, require_positive
from .laplacian import check_spacing, stencil
from .sharing import Map

# From S, the values and the last answer to (S + Δ N Δᵀ)⁻¹ values.
type Solve = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_ROUNDS = 5  # of learning S. Each costs a solve, and sharpens the edges that the last one found.
# Over which S is averaged: less lets lone spikes of noise pass, and more widens edges.
_AVERAGING_PIXELS = 0.8
# Of conjugate gradients. More cost time, and what they would still mend is smooth and small.
_STEPS_PER_ROUND = 40
_STRIP, _OVERLAP = 80, 20  # pixels; noise at the far side of the overlap hardly moves the estimate
# Over the noise's. S starts small, so that noise is not taken for edges. Its floor keeps the system well
# conditioned, and lets a voxel that was shrunk to 0 come back.
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.02, 1e-4
# How much less an inpainted voxel is trusted: a ninth of the weight, so that data beside it prevail.
VOID_NOISE = 3.0
_NOISE_RANGE = (0.1, 30.0)  # about the typical noise; wider would only harm the conditioning


def denoised_laplacians(
    bz: Sequence[np.ndarray],
    noise: Sequence[np.ndarray | float],
    spacing: tuple[float, ...] | np.ndarray,
    strength: float = 1.0,
    *,
    share: Map = map,
) -> np.ndarray:
    """Estimate ∇²Bz from noisy images, keeping the edges that the injections share.

    Args:
        bz: each injection's image (x, y) or (x, y, z), in T, with NaN where it is unknown.
        noise: each injection's standard deviation in T, as one number or an image.
        spacing: (dx, dy) for the Laplacian in the plane, or (dx, dy, dz) for a volume, in m.
        strength: a factor on the noise that is assumed. 0 gives the plain `laplacian`.
        share: a function like `map`, which may spread the work.

    Returns:
        ∇²Bz in T/m², with the injections along a first axis. It is NaN next to a NaN in any image.
    """
    require_positive("The denoising strength", strength, or_zero=True)
    if np.ndim(bz[0]) not in (2, 3) or np.isscalar(noise) or len(noise) != len(bz):
        raise InputError("Give `bz` and `noise` as lists, each with one entry for each injection.")
    check_spacing(spacing, np.ndim(bz[0]))
    shape = np.shape(bz[0])
    bz, noise = ([np.atleast_3d(np.broadcast_to(x, shape)) for x in images] for images in (bz, noise))
    known = np.isfinite(bz).all(axis=0)
    pixel = float(np.sqrt(spacing[0] * spacing[1]))
    steps = np.asarray(spacing) / pixel
    operator, inner = stencil(known, steps)
    values = operator @ np.array([image[known] for image in bz]).T
    levels = np.array([np.nanmedian(image[known]) for image in noise])
    if strength > 0 and inner.any() and levels.min() > 0:
        relative = np.array([image[known] for image in noise]) / levels[:, None]
        relative = np.clip(np.nan_to_num(relative, nan=VOID_NOISE), *_NOISE_RANGE)
        variances, scale = np.zeros(known.shape), strength * levels
        variances[known] = np.mean(relative**2, axis=0)
        solve = (
            _in_strips(operator * variances[known] @ operator.T, inner, share)
            if len(steps) == 2
            else _by_steps(variances, inner, steps, share)
        )
        values = scale * _shrink(values / scale, solve, inner, steps)
    result = np.full((len(bz), *known.shape), np.nan)
    result[:, inner] = values.T / pixel**2
    return result.reshape(-1, *shape)


def _shrink(values: np.ndarray, solve: Solve, inner: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The estimate of `values` (voxels, injections), in units of the noise."""
    average = _local_average(inner, spacing)
    hardness = 1.0 if len(spacing) == 2 else _hardness(int(inner.any(axis=(0, 1)).sum()), spacing[2])
    variance = np.full(len(values), _FIRST_VARIANCE * hardness**2)
    dual = np.zeros_like(values)
    for _ in range(_ROUNDS):
        dual = solve(variance, values, dual)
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


def _in_strips(covariance: sparse.sparray, inner: np.ndarray, share: Map) -> Solve:
    """A solver for slices, by banded factorisations of strips, whose cost grows only as the pixels do."""
    covariance, (_, y, z) = sparse.csr_array(covariance), np.nonzero(inner)
    count = max(round((np.ptp(y) - _OVERLAP) / _STRIP), 1)
    ends, strips = np.linspace(y.min(), y.max() + 1, count + 1), []
    for k, (low, high) in itertools.product(np.unique(z), itertools.pairwise(ends)):
        rows = np.flatnonzero((z == k) & (y >= low - _OVERLAP) & (y < high + _OVERLAP))
        if len(rows):
            strips.append((rows, (y[rows] >= low) & (y[rows] < high), sparse.tril(covariance[rows][:, rows])))

    def solve(variance: np.ndarray, values: np.ndarray, _: np.ndarray) -> np.ndarray:
        def in_strip(strip: tuple[np.ndarray, np.ndarray, sparse.coo_array]) -> np.ndarray:
            rows, own, lower = strip
            band = np.zeros(((lower.row - lower.col).max() + 1, len(rows)), order="F")
            band[lower.row - lower.col, lower.col] = lower.data
            band[0] += variance[rows]
            return solveh_banded(band, values[rows], lower=True, overwrite_ab=True, check_finite=False)[own]

        dual = np.empty_like(values)
        for (rows, own, _lower), found in zip(strips, share(in_strip, strips), strict=True):
            dual[rows[own]] = found
        return dual

    return solve


def _by_steps(noise: np.ndarray, inner: np.ndarray, spacing: np.ndarray, share: Map) -> Solve:
    """A solver for volumes: a few conjugate gradients, continued from round to round.

    So few lose nothing in single precision. They work on whole images, where the stencil is sums of shifted
    arrays, several times as fast as a sparse matrix.
    """
    (box,) = ndimage.find_objects((noise > 0).view(np.uint8))
    noise, places = noise[box].astype(np.float32), np.flatnonzero(inner[box])
    strides, noise = np.array(noise.strides) // noise.itemsize, noise.ravel()
    weights = np.append(-2 * np.sum(spacing**-2), spacing**-2)

    def convolved(image: np.ndarray, weights: np.ndarray) -> np.ndarray:
        result = np.float32(weights[0]) * image
        for stride, weight in zip(strides, weights[1:], strict=True):
            blas.saxpy(image, result, len(image) - stride, weight, offx=stride)
            blas.saxpy(image, result, len(image) - stride, weight, offy=stride)
        return result

    def as_image(values: np.ndarray) -> np.ndarray:
        image = np.zeros_like(noise)
        image[places] = values
        return image

    squares = convolved(noise, weights**2)[places]

    def solve(variance: np.ndarray, values: np.ndarray, start: np.ndarray) -> np.ndarray:
        # The preconditioner is 0 beyond the inner voxels, so what the residual holds there does not count.
        shift, jacobi = as_image(variance), as_image(1 / (squares + variance))

        def applied(x: np.ndarray) -> np.ndarray:
            field = convolved(x, weights)
            image = convolved(np.multiply(field, noise, out=field), weights)
            return np.add(image, np.multiply(shift, x, out=field), out=image)

        def steps(j: int) -> np.ndarray:
            x = as_image(start[:, j])
            residual, direction, before = as_image(values[:, j]) - applied(x), np.zeros_like(x), 1.0
            for _ in range(_STEPS_PER_ROUND):
                z = jacobi * residual
                if (size := float(z @ residual)) < 1e-20:
                    break
                direction, before = blas.saxpy(direction, z, a=size / before), size
                image = applied(direction)
                length = size / float(direction @ image)
                x, residual = blas.saxpy(direction, x, a=length), blas.saxpy(image, residual, a=-length)
            return x[places]

        return np.array(list(share(steps, range(values.shape[1]))), dtype=float).T

    return solve
