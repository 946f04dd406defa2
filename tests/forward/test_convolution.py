import numpy as np
import pytest
from scipy import fft, signal

from mreit_fenicsx.forward.magnetics.convolution import Convolution


@pytest.mark.parametrize(("precision", "tolerance"), [(np.complex128, 1e-12), (np.complex64, 1e-4)])
def test_it_is_the_direct_sum_and_has_its_transpose(precision, tolerance):
    rng, periods, source, target = np.random.default_rng(0), (12, 9, 10), (5, 4, 3), (6, 5, 7)
    kernels, images = rng.normal(size=(2, *periods)), rng.normal(size=(2, *source))
    convolution = Convolution([fft.rfftn(k).astype(precision) for k in kernels], periods, source, target)
    wrapped = np.pad(kernels, [(0, 0), *((n - 1, 0) for n in source)], mode="wrap")
    direct = sum(
        signal.convolve(k, image, "valid", "direct") for k, image in zip(wrapped, images, strict=True)
    )
    np.testing.assert_allclose(convolution(images), direct[:6, :5, :7], atol=tolerance)
    load = rng.normal(size=target)
    assert np.sum(convolution.transposed(load) * images) == pytest.approx(
        np.sum(load * direct[:6, :5, :7]), rel=tolerance
    )
