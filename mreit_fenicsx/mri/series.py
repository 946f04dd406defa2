"""M⁺ and M⁻ from a time series in which the current alternates, without its drift and its outliers."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..messages import warn

_OUTLIER = 3.0  # times the median distance of a frame from the others; that of noise varies far less
# Radians, or that part of the signal; without it, clean frames would be outliers by round-off.
_NEGLIGIBLE = 0.02
_SPIKE = 5.0  # times the median deviation, which complex noise exceeds once in 30 million values
_MOST_OUTLIERS = 1 / 3  # of the frames; nearer a half, the median frame is no longer sure to be sound
_GROSS = 0.05  # radians; pulsation and flow do less
_LEAST_NULL = 0.1  # of a contrast, beside the design. With less, no frame was a repeat.


class Average(NamedTuple):
    """M⁺ and M⁻, and the `scatter` of their frames: a draw of the noise of arg(M⁺ conj M⁻), or else 0."""

    plus: np.ndarray
    minus: np.ndarray
    scatter: np.ndarray


def average_series(frames: np.ndarray, polarity: str) -> Average:
    """The mean images of the highest and the lowest current in `frames` (time, x, y, z), as if simultaneous.

    `polarity` is the pattern of "+", "-" and "0" that repeats in time.
    """
    if len(frames) < len(polarity):
        raise InputError(
            f"its fourth axis, time, has {len(frames)} frames, fewer than the polarity '{polarity}' needs."
        )
    frames = np.nan_to_num(frames)
    signs = np.resize([{"+": 1, "0": 0, "-": -1}[sign] for sign in polarity], len(frames))
    weight = _weight(frames, len(polarity))
    kept, turns = np.zeros(len(frames), bool), np.zeros(frames.shape, complex)
    for sign in set(signs):
        kept[signs == sign], turns[signs == sign] = _regular(frames[signs == sign], weight)
    while True:
        if np.mean(~kept) > _MOST_OUTLIERS or set(signs[kept]) != set(signs):
            raise InputError(_irregular(polarity))
        design = _design(np.flatnonzero(kept), signs[kept], len(polarity))
        drift = _unwrapped(turns[kept], signs[kept])
        # The trend bends towards the first and last frames, which would hide behind it.
        freedom = np.diag(_off_trend(np.eye(len(design)), design))
        astray = _size(_off_trend(drift, design), weight) / np.sqrt(np.maximum(freedom, 1e-6))
        if astray.max() < max(_OUTLIER * np.median(astray), _NEGLIGIBLE):
            break
        kept[np.flatnonzero(kept)[astray.argmax()]] = False

    means, phases = _means(frames[kept], signs[kept], drift)
    shares = np.linalg.pinv(design)[: len(means)]
    minus, *_, plus = means * np.exp(1j * np.tensordot(shares, phases, 1))
    unsteady = _unsteady(_off_trend(phases, design), np.angle(plus * minus.conj()), weight)
    if unsteady > _GROSS:
        raise InputError(_irregular(polarity))
    if unsteady:
        warn(_irregular(polarity))
    if not kept.all():
        numbers = ", ".join(str(n + 1) for n in np.flatnonzero(~kept)[:12])
        warn(f"{np.count_nonzero(~kept)} of {len(kept)} frames are outliers, and were left out ({numbers}).")
    return Average(plus, minus, np.tensordot(_null_contrast(shares[-1] - shares[0], design), phases, 1))


def _null_contrast(contrast: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Weights of the frames that see as much noise as the `contrast` does, but neither current nor drift.

    They set the first half of the series against the second. So they alternate as the current does, and
    see as little of a slow disturbance, such as breathing.
    """
    null = _off_trend(contrast * np.sign(np.linspace(-1, 1, len(contrast))), design)
    share = np.linalg.norm(null) / np.linalg.norm(contrast)
    return null / share if share > _LEAST_NULL else 0 * null


def _irregular(polarity: str) -> str:
    return (
        f"its frames do not follow the polarity '{polarity}': those of one current differ too much. "
        "Check the pattern, that no frame is missing, and that the body kept still."
    )


def _blurred(frames: np.ndarray) -> np.ndarray:
    """The frames blurred over three pixels, which leaves the drift and a tenth of the noise."""
    return ndimage.gaussian_filter(frames, (0, 3, 3, 0))


def _size(frames: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    return np.sqrt((weight * np.abs(frames) ** 2).sum(axis=(1, 2, 3)))


def _weight(frames: np.ndarray, period: int) -> np.ndarray:
    """Each voxel's share of the signal's power. Air has none even in a phase image, where it is random."""
    lag = period if len(frames) > period else 1
    products = frames[lag:] * frames[:-lag].conj()
    power = np.abs(products).mean(axis=0)
    steady = np.abs(_blurred(products)).mean(axis=0) > 0.7 * _blurred(power[None])[0]
    weight = power * steady if steady.any() else power
    return weight / max(weight.sum(), 1e-300)


def _regular(frames: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which frames of one current are alike, and the smooth phase of each against a typical one."""

    def against(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turns = np.exp(1j * np.angle(_blurred(frames * reference.conj())))
        # A second pass takes up what the blur misses of a steep drift at the outline.
        turns *= np.exp(1j * np.angle(_blurred(frames * (turns * reference).conj())))
        return _size(frames - turns * reference, weight), turns

    candidates = frames[np.unique(np.linspace(0, len(frames) - 1, 5).astype(int))]
    distance, turns = min(map(against, candidates), key=lambda found: np.median(found[0]))
    least = _NEGLIGIBLE * np.median(_size(frames, weight))
    alike = distance <= max(_OUTLIER**0.5 * np.sort(distance)[len(frames) // 2], least)
    # A frame whose phase leaps away and back would upset the unwrapping in time.
    if alike.sum() > 3:
        steps = _size(np.diff(turns[alike], axis=0), weight)
        nearer = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
        alike[alike] = nearer < max(_OUTLIER * np.median(steps), 1.0)
    return alike, turns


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


def _off_trend(phases: np.ndarray, design: np.ndarray) -> np.ndarray:
    return phases - np.tensordot(design @ np.linalg.pinv(design), phases, 1)


def _means(frames: np.ndarray, signs: np.ndarray, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each current's mean without the smooth `drift`, and each frame's whole phase against that mean."""
    means, phases = [], drift.copy()
    for own in (signs == sign for sign in np.unique(signs)):
        steady = frames[own] * np.exp(-1j * drift[own])
        centre = np.median(steady.real, axis=0) + 1j * np.median(steady.imag, axis=0)
        deviation = np.abs(steady - centre)
        typical = np.median(deviation[deviation > 0]) if deviation.any() else 0.0
        spikes = deviation > _SPIKE * np.maximum(typical, np.median(deviation, axis=0))
        steady = np.where(spikes, centre, steady)
        means.append(steady.mean(axis=0))
        phases[own] += np.angle(steady * means[-1].conj())
    return np.array(means), phases


def _unsteady(scatter: np.ndarray, signal: np.ndarray, weight: np.ndarray) -> float:
    """The radians by which Bz seems to differ between frames of one current, as with a wrong pattern, or 0.

    Breathing and drift are nearly quadratic in a slice, and noise does not survive a blur. Bz is neither.
    """
    x, y = np.meshgrid(*(np.linspace(-1, 1, n) for n in weight.shape[:2]), indexing="ij")
    quadratics = np.reshape([x**0, x, y, x * x, x * y, y * y], (6, -1)).T
    detail = np.concatenate([signal[None], scatter]) * np.sqrt(weight)
    for k in range(weight.shape[2]):
        basis, values = (
            np.sqrt(weight[..., k]).reshape(-1, 1) * quadratics,
            detail[..., k].reshape(len(detail), -1),
        )
        detail[..., k] -= (basis @ np.linalg.lstsq(basis, values.T)[0]).T.reshape(-1, *x.shape)
    whole, smooth = _size(detail, 1.0), _size(_blurred(detail), 1.0)
    notable = smooth[1:].mean() > max(smooth[0] / 4, whole[1:].mean() / 3, 1e-4)
    return float(smooth[1:].mean()) if notable else 0.0
