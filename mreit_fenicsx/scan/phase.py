"""Bz and its noise from the complex MR images taken with the current in either direction."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..constants import GAMMA
from ..errors import InputError
from ..messages import warn
from .unwrapping import count_jumps, unwrap

VOID_SNR = 2.5  # pure noise has a mean magnitude of 1.25 in these units, and rarely reaches twice that
ROUNDING = 1e-5  # relative scatter below this comes from the number format, not from the receiver
MAD_TO_STD = 1.4826


def bz_from_images(
    plus: np.ndarray, minus: np.ndarray, injection_time: float | Sequence[float], mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Bz = arg(M⁺ conj M⁻) / (2 γ Tc) and its standard deviation, in tesla, both NaN where unknown.

    `plus` and `minus` have the shape of the 2D or 3D `mask`, or one more axis for the echoes, which are
    averaged with their inverse variances. `injection_time` is Tc in seconds, for all echoes or for each.
    The noise is None if the magnitudes show none, as when they are all 1. Bz is known up to a constant.
    """
    plus, minus, mask = np.asarray(plus), np.asarray(minus), np.asarray(mask, bool)
    times = _checked_times(plus, minus, injection_time, mask)
    body = np.atleast_3d(mask)
    plus, minus = (
        np.moveaxis(np.where(np.isfinite(image), image, 0).reshape(*body.shape, -1), -1, 0).astype(complex)
        for image in (plus, minus)
    )
    signals = [_signal(np.abs(p), np.abs(m), body) for p, m in zip(plus, minus, strict=True)]
    noisy = all(sigma > 0 for _, sigma in signals)

    total, weight = np.zeros(body.shape), np.zeros(body.shape)
    for echo in np.argsort(times, kind="stable"):  # the shortest time has the fewest wraps
        level, sigma = signals[echo]
        radians_per_tesla = 2 * GAMMA * times[echo]
        product = plus[echo] * minus[echo].conj()
        if weight.any():
            phase = _unwrap_like(product, radians_per_tesla * _ratio(total, weight), level > 0)
        else:
            phase = unwrap(np.angle(product), level > 0)
        precision = np.isfinite(phase) * (radians_per_tesla * level / (sigma if noisy else 1)) ** 2 / 2
        total += precision * np.nan_to_num(phase) / radians_per_tesla
        weight += precision
    if np.count_nonzero(weight) <= 0.02 * np.count_nonzero(body & plus.any(axis=0)):
        raise InputError("the images hold no signal above their noise inside the mask. Check the mask.")

    bz = _ratio(total, weight)
    if jumps := count_jumps(2 * GAMMA * times.min() * bz):
        warn(
            f"the unwrapped phase still jumps by over π between {jumps} pairs of voxels, so Bz is "
            "unreliable there. The signal is too weak, or the phase too steep for the voxel size."
        )
    noise = np.sqrt(_ratio(1.0, weight)).reshape(mask.shape) if noisy else None
    return bz.reshape(mask.shape), noise


def _checked_times(
    plus: np.ndarray, minus: np.ndarray, injection_time: float | Sequence[float], mask: np.ndarray
) -> np.ndarray:
    if not (np.iscomplexobj(plus) and np.iscomplexobj(minus)):
        raise InputError("plus and minus must be complex images. Pass magnitude * exp(1j * phase).")
    if (
        plus.shape != minus.shape
        or mask.shape not in (plus.shape, plus.shape[:-1])
        or not 2 <= mask.ndim <= 3
    ):
        raise InputError(
            f"plus has shape {plus.shape}, minus {minus.shape} and the mask {mask.shape}. "
            "They must agree, apart from a last axis for the echoes."
        )
    echoes = plus.shape[-1] if plus.ndim > mask.ndim else 1
    times = np.ravel(injection_time).astype(float)
    if len(times) not in (1, echoes):
        raise InputError(f"there are {len(times)} injection times for {echoes} echoes. Give one for each.")
    if not np.all(np.isfinite(times) & (times > 0)):
        raise InputError(f"the injection time is {injection_time}. It must be positive.")
    return np.broadcast_to(times, echoes)


def _signal(plus: np.ndarray, minus: np.ndarray, body: np.ndarray) -> tuple[np.ndarray, float]:
    """The noise-free magnitude, 0 in voids and outside the body, and the noise of one channel."""
    measured = body & (plus > 0) & (minus > 0)
    mean = (plus + minus) / 2
    # Anatomy cancels in the difference. The mean serves when one magnitude was saved for both.
    floor = ROUNDING * mean.max()
    estimates = (_scatter(image, measured) for image in ((plus - minus) / np.sqrt(2), mean))
    sigma = next((estimate for estimate in estimates if estimate > floor), 0.0)
    # The median calms the noise map; a voxel that clearly differs from it lies at an edge, and is kept.
    median = ndimage.median_filter(mean, size=(3, 3, 1))
    level = np.where(np.abs(mean - median) < 2.5 * sigma, median, mean)
    level = np.sqrt(np.maximum(level**2 - sigma**2, 0))  # the bias of a Rician mean
    return level * (measured & (level > max(VOID_SNR * sigma, floor))), sigma


def _scatter(image: np.ndarray, where: np.ndarray) -> float:
    """The standard deviation of white noise, from mixed differences, which remove smooth structure.

    It uses the body, not the background, which scanners often set to zero.
    """
    whole = where[1:, 1:] & where[1:, :-1] & where[:-1, 1:] & where[:-1, :-1]
    detail = np.abs(np.diff(np.diff(image, axis=0), axis=1)[whole]) / 2
    return MAD_TO_STD * float(np.median(detail)) if detail.size else 0.0


def _unwrap_like(product: np.ndarray, expected: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The phase of `product` that lies nearest to `expected`, once a constant offset is removed."""
    rest = np.where(valid, product * np.exp(-1j * expected), np.nan)
    return expected + np.angle(rest * np.nansum(rest).conj())


def _ratio(total: np.ndarray | float, weight: np.ndarray) -> np.ndarray:
    return np.divide(total, weight, out=np.full(weight.shape, np.nan), where=weight > 0)
