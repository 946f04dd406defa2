"""The echoes of an injection: their signal and noise, their coils, and whether they agree."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..constants import GAMMA
from ..errors import InputError
from ..messages import warn
from .voids import lost_in_one

VOID_SNR = 2.5  # pure noise has a mean magnitude of 1.25 in these units, and rarely reaches twice that
ROUNDING = 1e-5  # relative scatter below this comes from the number format, not from the receiver
MAD_TO_STD = 1.4826  # 1 over the upper quartile of the normal distribution
# How much the echoes differ, as a part of Bz. The first is a warning. The others are errors: for a difference
# in proportion to Bz, which scales the contrast as a wrong current does, and for any other.
_DOUBTFUL, _WRONG, _GROSS = 0.05, 0.15, 0.5
_CLEAR = 3.5  # an SNR that noise alone hardly reaches in one voxel of a thousand
_WRAPPED = 0.4  # radians; a larger difference wraps in places, and so looks smaller than it is


@dataclass(frozen=True, eq=False, kw_only=True)
class Echo:
    """M⁺ conj M⁻ after the injection `time`, summed over the coils, whose own phases cancel in it.

    `level` is the noise-free magnitude, 0 in voids and outside the body. `noise` is that of its channels.
    """

    time: float
    product: np.ndarray
    level: np.ndarray
    noise: float

    @property
    def radians_per_tesla(self) -> float:
        return 2 * GAMMA * self.time

    @classmethod
    def of(cls, plus: np.ndarray, minus: np.ndarray, time: float, body: np.ndarray) -> "Echo":
        """The echo of the images (coils, x, y, z), each weighted by its noise."""
        noises = np.array([_noise(np.abs(p), np.abs(m), body) for p, m in zip(plus, minus, strict=True)])
        if len(plus) > 1 and noises.any():
            # A coil that shows no noise is dead.
            weights = np.divide(noises[noises > 0].min(), noises, out=0 * noises, where=noises > 0)
            plus, minus = (weights[:, None, None, None] * images for images in (plus, minus))
        sizes = [np.linalg.norm(images, axis=0) for images in (plus, minus)]
        noise = _noise(sizes[0], sizes[1], body) if len(plus) > 1 else float(noises[0])
        level = _level(sizes[0], sizes[1], noise, int(np.count_nonzero(noises)) or 1) * body
        level[lost_in_one(sizes[0], sizes[1], noise, body)] = 0
        return cls(time=time, product=(plus * minus.conj()).sum(axis=0), level=level, noise=noise)


def _noise(plus: np.ndarray, minus: np.ndarray, body: np.ndarray) -> float:
    """The noise of one channel, or 0 if the magnitudes show none."""
    measured, mean = body & (plus > 0) & (minus > 0), (plus + minus) / 2
    # Anatomy cancels in the difference. The mean serves when one magnitude was saved for both.
    estimates = (_scatter(image, measured) for image in ((plus - minus) / np.sqrt(2), mean))
    return next((estimate for estimate in estimates if estimate > ROUNDING * mean.max()), 0.0)


def _scatter(image: np.ndarray, where: np.ndarray) -> float:
    """The standard deviation of white noise, from mixed differences, which remove smooth structure.

    It uses the body, not the background, which scanners often set to zero.
    """
    whole = where[1:, 1:] & where[1:, :-1] & where[:-1, 1:] & where[:-1, :-1]
    detail = np.abs(np.diff(np.diff(image, axis=0), axis=1)[whole]) / 2
    return MAD_TO_STD * float(np.median(detail)) if detail.size else 0.0


def _level(plus: np.ndarray, minus: np.ndarray, noise: float, coils: int) -> np.ndarray:
    mean = (plus + minus) / 2
    # The median calms the noise map; a voxel that clearly differs from it lies at an edge, and is kept.
    median = ndimage.median_filter(mean, size=(3, 3, 1))
    level = np.where(np.abs(mean - median) < 2.5 * noise, median, mean)
    level = np.sqrt(np.maximum(level**2 - (2 * coils - 1) * noise**2, 0))  # the bias of a magnitude
    least = max(VOID_SNR * coils**0.25 * noise, ROUNDING * mean.max())
    return level * ((plus > 0) & (minus > 0) & (level > least))


def paired(plus: np.ndarray, minus: np.ndarray) -> np.ndarray:
    """The coils of `minus` in the order of those of `plus`, told apart by where they see the body."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    distance = cdist(*(np.abs(images).reshape(len(images), -1) for images in (plus, minus)))
    coils, order = linear_sum_assignment(distance)
    moved = coils != order
    if distance[coils, order][moved].sum() >= 0.7 * distance.diagonal()[moved].sum():
        return minus
    warn("plus and minus list their coils in different orders; they were paired by their magnitudes.")
    return minus[order]


def check_agreement(plus: np.ndarray, minus: np.ndarray, times: np.ndarray, bz: np.ndarray) -> None:
    """Raise InputError, or warn, if the images (echoes and coils, x, y, z) do not all show `bz`."""
    known = np.isfinite(bz)
    bz = np.where(known, bz, 0)
    sums = []
    for p, m, time in zip(plus, minus, times, strict=True):
        product = p * m.conj() * known
        product *= np.abs(product) > (_CLEAR * _noise(np.abs(p), np.abs(m), known)) ** 2
        rest = product * np.exp(-2j * GAMMA * time * bz)
        smooth = ndimage.gaussian_filter(rest, (2, 2, 0))
        weight = np.abs(product)
        off = np.angle(smooth * rest.sum(axis=(0, 1)).conj())  # each echo and slice has its own offset
        centre = (weight * bz).sum(axis=(0, 1)) / np.maximum(weight.sum(axis=(0, 1)), 1e-300)
        signal, noise = 2 * GAMMA * time * (bz - centre), np.angle(rest * smooth.conj())
        terms = (1, off**2, signal**2, off * signal, noise**2)
        sums.append([np.sum(weight * term) for term in terms])
    weights, offs, signals, shared, noises = np.transpose(sums)
    # The blur leaves a small part of any noise, even of correlated noise, so what exceeds all of it is real.
    real = offs > noises
    share = np.sqrt(offs[real].sum() / max(signals.sum(), 1e-300))
    wraps = (offs > _WRAPPED**2 * weights)[real].any()
    if share < _DOUBTFUL and not wraps:
        return
    worst = np.argmax(offs * real) + 1
    amount = "widely" if wraps or share > 1 else f"by {share:.0%}"
    message = (
        f"the echoes disagree about Bz {amount}, most of all echo {worst}. "
        "Check that injection_time_ms has each echo's own time, in their order, and negative if refocused."
    )
    # A wrong time changes Bz in proportion. Drift adds a smooth field, which does less harm.
    in_proportion = (shared**2 / np.maximum(signals, 1e-300))[real].sum() > 0.7 * offs[real].sum()
    if wraps or share > (_WRONG if in_proportion else _GROSS):
        raise InputError(message)
    warn(message)
