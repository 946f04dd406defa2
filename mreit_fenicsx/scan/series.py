"""M⁺ and M⁻ from a time series in which the current alternates, without its drift and its outliers."""

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..messages import warn

_BLUR = (3, 3, 0)  # pixels; drift is much smoother, and its noise much less, than a pixel's phase
_OUTLIER = 3.0  # times the median distance of a frame from the others
_NEGLIGIBLE = 0.02  # radians, or that part of the signal
_SPIKE = 5.0  # times the median deviation, which complex noise exceeds once in 30 million values
_MOST_OUTLIERS = 0.4


def average_series(frames: np.ndarray, polarity: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean images of the highest and the lowest current in `frames` (time, x, y, z), as if simultaneous.

    `polarity` is the pattern of "+", "-" and "0" that repeats in time.
    """
    if len(frames) < len(polarity):
        raise InputError(
            f"its fourth axis, time, has {len(frames)} frames, fewer than the polarity '{polarity}' needs."
        )
    frames = np.nan_to_num(frames)
    signs = np.resize([{"+": 1, "0": 0, "-": -1}[sign] for sign in polarity], len(frames))
    kept, turns = np.zeros(len(frames), bool), np.zeros(frames.shape, complex)
    for sign in set(signs):
        kept[signs == sign], turns[signs == sign] = _regular(frames[signs == sign])
    weight = np.abs(frames).mean(axis=0) ** 2
    weight /= weight.sum()
    while True:
        if kept.mean() < 1 - _MOST_OUTLIERS or set(signs[kept]) != set(signs):
            raise InputError(_irregular(polarity))
        design = _design(np.flatnonzero(kept), signs[kept], len(polarity))
        drift = _unwrapped(turns[kept], signs[kept])
        astray = _size(drift - np.tensordot(design @ np.linalg.pinv(design), drift, 1), weight)
        if astray.max() < max(_OUTLIER * np.median(astray), _NEGLIGIBLE):
            break
        kept[np.flatnonzero(kept)[astray.argmax()]] = False
    if not kept.all():
        numbers = ", ".join(str(n + 1) for n in np.flatnonzero(~kept)[:12])
        warn(f"{np.count_nonzero(~kept)} of {len(kept)} frames are outliers, and were left out ({numbers}).")
    means = _means(frames[kept] * np.exp(-1j * drift), signs[kept], drift, design)
    _check_pattern(means[-1] * means[0].conj(), astray, weight, polarity)
    return means[-1], means[0]


def _regular(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which frames of one current are alike, and the smooth phase of each against a typical one."""

    def against(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turns = np.exp(1j * np.angle(ndimage.gaussian_filter(frames * reference.conj(), (0, *_BLUR))))
        return _size(frames - turns * reference, 1 / np.sum(np.abs(reference) ** 2)), turns

    candidates = [
        frame for frame in frames[np.unique(np.linspace(0, len(frames) - 1, 5).astype(int))] if frame.any()
    ]
    if not candidates:
        raise InputError("its frames are blank. Export it again.")
    distance, turns = min(map(against, candidates), key=lambda found: np.median(found[0]))
    alike = distance <= max(_OUTLIER**0.5 * np.sort(distance)[len(frames) // 2], _NEGLIGIBLE)
    # A frame whose phase leaps away and back would upset the unwrapping in time.
    if alike.sum() > 3:
        weight = np.abs(frames).mean(axis=0) ** 2
        steps = _size(np.diff(turns[alike], axis=0), weight / weight.sum())
        nearer = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
        alike[alike] = nearer < max(_OUTLIER * np.median(steps), 1.0)
    return alike, turns


def _size(frames: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    return np.sqrt((weight * np.abs(frames) ** 2).sum(axis=(1, 2, 3)))


def _unwrapped(turns: np.ndarray, signs: np.ndarray) -> np.ndarray:
    drift = np.angle(turns)
    for sign in set(signs):
        drift[signs == sign] = np.unwrap(drift[signs == sign], axis=0)
    return drift


def _design(times: np.ndarray, signs: np.ndarray, period: int) -> np.ndarray:
    """A constant for each current, and one polynomial drift, of a degree that the cycles can bear."""
    currents = signs[:, None] == np.unique(signs)
    degree = min(len(times) - currents.shape[1], 1 + len(times) // (3 * period), 6)
    trend = np.polynomial.legendre.legvander(np.interp(times, times[[0, -1]], (-1, 1)), degree)
    return np.hstack([currents, trend[:, 1:]])


def _means(steady: np.ndarray, signs: np.ndarray, drift: np.ndarray, design: np.ndarray) -> list[np.ndarray]:
    """The mean of each current's `steady` frames, turned to the phase that it has in mid-series."""
    means, phases = [], drift.copy()
    for sign in np.unique(signs):
        own = steady[signs == sign]
        centre = np.median(own.real, axis=0) + 1j * np.median(own.imag, axis=0)
        deviation = np.abs(own - centre)
        typical = np.median(deviation[deviation > 0]) if deviation.any() else 0.0
        spikes = deviation > np.maximum(_SPIKE * typical, _NEGLIGIBLE * np.abs(centre))
        own = np.where(spikes, centre, own)
        means.append(own.mean(axis=0))
        phases[signs == sign] += np.angle(own * means[-1].conj())  # what the blur missed of the drift
    constants = np.tensordot(np.linalg.pinv(design)[: len(means)], phases, 1)
    return [mean * np.exp(1j * constant) for mean, constant in zip(means, constants, strict=True)]


def _check_pattern(product: np.ndarray, astray: np.ndarray, weight: np.ndarray, polarity: str) -> None:
    """With a wrong pattern, or a lost frame, the frames of one current differ more than the currents do."""
    signal = np.angle(ndimage.gaussian_filter(product, _BLUR))
    if np.median(astray) > max(_size(signal[None], weight)[0], 5 * _NEGLIGIBLE):
        raise InputError(_irregular(polarity))


def _irregular(polarity: str) -> str:
    return (
        f"its frames do not follow the polarity '{polarity}': those of one current differ too much. "
        "Check the pattern, that no frame is missing, and that the body kept still."
    )
