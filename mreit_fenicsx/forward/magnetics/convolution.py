"""Convolving images on a lattice with fixed kernels, by FFT."""

from collections.abc import Sequence

import numpy as np
from scipy import fft


class Convolution:
    """Σ_d kernel_d ∗ image_d, from images of the shape `source` to one of the shape `target`.

    The kernels are periodic, with these `periods`, and `spectra` are their real transforms.
    It works in their precision. Axis by axis, padding is transformed only once it holds something.
    """

    def __init__(
        self,
        spectra: Sequence[np.ndarray],
        periods: Sequence[int],
        source: Sequence[int],
        target: Sequence[int],
    ) -> None:
        self._spectra, self._periods, self._source, self._target = spectra, periods, source, target
        self._precision = spectra[0].real.dtype

    def __call__(self, images: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        first, *others = (self._transform(image) for image in images)
        first *= self._spectra[0]
        for spectrum, kernel in zip(others, self._spectra[1:], strict=True):
            first += np.multiply(spectrum, kernel, out=spectrum)
        return self._image(first, self._target)

    def transposed(self, image: np.ndarray) -> list[np.ndarray]:
        # This is the spectrum times the kernel's conjugate, with one temporary array less.
        spectrum = self._transform(image)
        np.conjugate(spectrum, out=spectrum)
        products = (spectrum * kernel for kernel in self._spectra)
        return [self._image(np.conjugate(product, out=product), self._source) for product in products]

    def _transform(self, image: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft(image.astype(self._precision, copy=False), self._periods[2])
        for axis in (1, 0):
            spectrum = fft.fft(spectrum, self._periods[axis], axis, overwrite_x=True)
        return spectrum

    def _image(self, spectrum: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)[: shape[0]]
        spectrum = fft.ifft(spectrum, axis=1, overwrite_x=True)[:, : shape[1]]
        return fft.irfft(spectrum, self._periods[2])[..., : shape[2]]
