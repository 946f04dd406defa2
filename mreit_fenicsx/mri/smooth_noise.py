"""The part of the noise of Bz that neighbouring pixels share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError


@dataclass(frozen=True)
class SmoothNoise:
    """Ripples on top of the white noise, as from breathing, pulsation and drift.

    Args:
        size: their standard deviation, in T.
        range: in m. With no roughness, two points d apart in a slice correlate as exp(−d² / (2 range²)).
        roughness: 1 / ν of Matérn's family, from 0 for that Gaussian to 1 for a spectrum that falls as k⁻⁴.
        slices: how many neighbouring slices have the same ripples, in effect. It is 1 if each has its own.
    """

    size: float
    range: float
    roughness: float = 0.0
    slices: float = 1.0

    def __post_init__(self) -> None:
        if not (0 <= self.size < np.inf and 0 < self.range < np.inf):
            raise InputError("The smooth noise needs a size from 0 up, and a range above 0.")

    def spectrum(self, k: np.ndarray) -> np.ndarray:
        """The power in T² m² at the wave numbers `k` (rad/m) of a slice. Over d²k / 4π², it sums to size².

        :meta private:
        """
        half, roughness = (k * self.range) ** 2 / 2, max(self.roughness, 1e-9)
        fall = np.exp(-(1 + 1 / roughness) * np.log1p(roughness * half))
        return 2 * np.pi * (self.size * self.range) ** 2 * fall

    def is_near(self, other: "SmoothNoise", tolerance: float) -> bool:
        """Whether the logarithms of two noises' sizes, and of their ranges, differ by less than `tolerance`.

        :meta private:
        """
        return bool(np.abs(np.log([self.size / other.size, self.range / other.range])).max() < tolerance)

    def describe(self) -> str:
        """The noise's size and range, for a report.

        :meta private:
        """
        shared = f", alike in about {self.slices:.0f} slices" * (self.slices >= 1.5)
        return f"{1e9 * self.size:.2g} nT with a range of {float(f'{1e3 * self.range:.2g}'):g} mm{shared}"


def describe_noises(noises: Sequence[SmoothNoise | None]) -> str:
    """A volume's smooth noise in words, or the median one of a stack. Some slice must have one."""
    found = sorted((noise for noise in noises if noise), key=lambda noise: noise.size)
    return found[len(found) // 2].describe() + f", in {len(found)} of {len(noises)} slices" * (
        len(noises) > 1
    )
