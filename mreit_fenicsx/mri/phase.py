"""Bz and its noise from the complex MR images taken with the current in either direction."""

from collections.abc import Sequence

import numpy as np

from ..constants import GAMMA
from ..errors import InputError
from ..messages import warn
from .echoes import Echo, check_agreement, paired
from .unwrapping import count_jumps, unwrap
from .voids import blanked


def bz_from_images(
    plus: np.ndarray, minus: np.ndarray, injection_time: float | Sequence[float], mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Compute Bz = arg(M⁺ conj M⁻) / (2 γ Tc), unwrapped, from a pair of complex MR images.

    Args:
        plus: the image M⁺ with the current forwards. It is shaped like `mask`, or has one more axis for the
            echoes, which are averaged with their inverse variances.
        minus: the image M⁻ with the current reversed, likewise.
        injection_time: Tc in s, for all echoes or for each. It is negative for a refocused echo. Images of
            equal time are taken as coils, and combined first.
        mask: the body, as an image (x, y) or (x, y, z).

    Returns:
        Bz, up to a constant, and its standard deviation. Both are in T, shaped like `mask`, and NaN where
        unknown. The second is None if the magnitudes show no noise, as when they are all 1.

    Example:
        >>> import numpy as np
        >>> import mreit_fenicsx as mreit
        >>> simulation = mreit.simulate("disc", pixels=32, images=True)
        >>> plus, minus = simulation.images[0]
        >>> mask = mreit.mask_from_magnitude(abs(plus))
        >>> bz, noise = mreit.bz_from_images(plus, minus, simulation.injection_time, mask)
        >>> print(f"{1e9 * np.nanmedian(noise):.1f} nT")
        0.5 nT
    """
    plus, minus, mask = np.asarray(plus), np.asarray(minus), np.asarray(mask, bool)
    times = _checked_times(plus, minus, injection_time, mask)
    body = np.atleast_3d(mask)
    plus, minus = (_measured(image.reshape(*body.shape, -1)) for image in (plus, minus))
    echoes = []
    for time in sorted(set(times), key=abs):  # the shortest time has the fewest wraps
        coils = times == time
        if coils.sum() > 1:
            minus[coils] = paired(plus[coils], minus[coils])
        echoes.append(Echo.of(plus[coils], minus[coils], time, body))
    noisy = all(echo.noise > 0 for echo in echoes)

    total, weight = np.zeros(body.shape), np.zeros(body.shape)
    for echo in echoes:
        rate, valid = echo.radians_per_tesla, echo.level > 0
        if weight.any():
            phase = _unwrap_like(echo.product, rate * _ratio(total, weight), valid)
        else:
            phase = unwrap(np.angle(echo.product), valid, _ratio(np.sqrt(2) * echo.noise, echo.level))
        precision = np.isfinite(phase) * (rate * echo.level / (echo.noise if noisy else 1)) ** 2 / 2
        total += precision * np.nan_to_num(phase) / rate
        weight += precision
    if np.count_nonzero(weight) <= 0.02 * np.count_nonzero(body & plus.any(axis=0)):
        raise InputError("the images hold no signal above their noise inside the mask. Check the mask.")

    bz = _ratio(total, weight)
    if len(times) > 1:
        check_agreement(plus, minus, times, bz)
    if jumps := count_jumps(2 * GAMMA * np.abs(times).min() * bz):
        warn(
            f"the unwrapped phase still jumps by over π between {jumps} pairs of voxels, "
            "so Bz is unreliable there. The signal is too weak, or the phase too steep for the voxel size."
        )
    noise = np.sqrt(_ratio(1.0, weight)).reshape(mask.shape) if noisy else None
    return bz.reshape(mask.shape), noise


def scatter_of_bz(phases: np.ndarray, powers: np.ndarray, times: np.ndarray) -> np.ndarray:
    """What small changes of arg(M⁺ conj M⁻) do to Bz, in T, with the echoes weighted as for Bz itself.

    `phases` and the `powers` |M⁺ M⁻| are (x, y, z, echoes), and `times` the echoes' injection times.
    """
    rates = 2 * GAMMA * times
    return np.nan_to_num(_ratio(np.nan_to_num(powers * phases) @ rates, np.nan_to_num(powers) @ rates**2))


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
    if not np.all(np.isfinite(times) & (times != 0)):
        raise InputError(
            f"the injection time is {injection_time}. It must be positive, or negative if refocused."
        )
    return np.broadcast_to(times, echoes)


def _measured(images: np.ndarray) -> np.ndarray:
    """The images (x, y, z, echoes) with their echoes first, and 0 where they hold no phase."""
    images = np.where(np.isfinite(images), images, 0).astype(complex)
    return np.moveaxis(np.where(blanked(images), 0, images), -1, 0)


def _unwrap_like(product: np.ndarray, expected: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The phase of `product` that lies nearest to `expected`, once each slice's offset is removed."""
    rest = np.where(valid, product * np.exp(-1j * expected), np.nan)
    return expected + np.angle(rest * np.nansum(rest, axis=(0, 1)).conj())


def _ratio(total: np.ndarray | float, weight: np.ndarray) -> np.ndarray:
    return np.divide(total, weight, out=np.full(weight.shape, np.nan), where=weight > 0)
