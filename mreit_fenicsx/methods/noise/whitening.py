"""Making white noise of noise with a smooth part."""

import numpy as np

from .waves import Waves

_FAINT = 0.03  # of a wave's variance from the white noise: smooth noise below this is left out
_MOST_WAVES = 1500  # in one slice, which takes a second to decompose. Several slices share that time.


def needed_waves(ratios: np.ndarray, slices: int) -> int:
    """How many waves hold the smooth noise, given its variance over the white noise's in each."""
    last = np.flatnonzero(ratios > _FAINT).max(initial=0)
    return min(int(last) + 1, int(_MOST_WAVES / np.cbrt(slices)))


class Whitening:
    """The symmetric filter (I + U Uᵀ)^(−1/2), whose U holds the smooth noise's waves times `weights`.

    The waves' amplitudes have these `variances`. With UᵀU = V Λ Vᵀ in each slice, the filter is
    I − U V f(Λ) Vᵀ Uᵀ for f = (1 − (1 + Λ)^(−1/2)) / Λ, so U is never formed. All methods are collective.
    """

    def __init__(self, waves: Waves, weights: np.ndarray, variances: np.ndarray) -> None:
        count = needed_waves(variances * waves.in_slices(weights**2).max(), len(waves.slices))
        self._waves, self._weights, self._variances = waves, weights[:, None], variances[:count, None]
        self._cores, sizes = (
            waves.products(weights, count, np.arange(len(waves.slices))),
            self._variances**0.5,
        )
        for core in self._cores:
            values, vectors = np.linalg.eigh(sizes * core * sizes.T)
            roots = np.sqrt(1 + values.clip(0))
            half = sizes * vectors / np.sqrt(roots * (1 + roots))
            core[:] = half @ half.T

    def __call__(self, weighted: np.ndarray) -> np.ndarray:
        """Of one weighted difference, or of columns of them."""
        smooth = self._waves.at_samples(self._cores @ self._sums(weighted))
        smooth *= self._weights
        return weighted - smooth.reshape(weighted.shape)

    def ripples(self, white: np.ndarray) -> np.ndarray:
        """The most probable smooth noise, in the unit of Bz, given the most probable `white` noise."""
        return self._waves.at_samples(self._variances * self._sums(white))[:, 0]

    def _sums(self, weighted: np.ndarray) -> np.ndarray:
        columns = weighted if weighted.ndim == 2 else weighted[:, None]
        return self._waves.sums(self._weights * columns, len(self._variances))
