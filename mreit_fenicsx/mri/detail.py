"""Where a slice has fine detail, so that a mesh can be coarse elsewhere."""

import numpy as np
from scipy import ndimage

from .guide import guide_slopes
from .laplacian import laplacian
from .mask import SQUARE, depths_in_slice
from .measured import Measured

# Of the body, where Bz has no edges; they trade the fit's time against its error on a smooth σ.
_CELLS_ACROSS = 55
_EVIDENT = 4.0  # standard deviations, which the noise of two injections exceeds in one pixel of 3000
# By the blur in pixels at which ∇²Bz shows, the area of the cells there.
_AREAS = {1: 0.25, 2: 0.25, 4: 0.5, 8: 2.0}
_RIDGE = 0.7  # of the largest nearby; a blurred edge is above this within 0.85 widths of the blur
_RIM_DEPTH = 2  # pixels; a skin so thin does not show in ∇²Bz
_MODEL_ERROR = 0.02  # of the change of Bz over one pixel, as `fit` assumes; without it clean data refine all


def cell_areas(measured: Measured) -> np.ndarray:
    """How many pixels a cell may cover, as an image.

    An edge of σ bends Bz. Where no bend stands out of the noise, the data could not place one that finely.
    """
    scan = measured.scan
    areas = np.full(scan.mask.shape, np.count_nonzero(scan.mask) * 2 / np.pi / _CELLS_ACROSS**2)

    def refine(places: np.ndarray, area: float) -> None:
        np.minimum(areas, area, out=areas, where=ndimage.binary_dilation(places, SQUARE))

    laplacians = [_in_noise_levels(*pair) for pair in zip(measured.filled, measured.noise, strict=True)]
    for blur, area in _AREAS.items():
        curvature = np.sqrt(sum(_blurred(image, blur) ** 2 for image in laplacians)) / _noise_gain(blur)
        # The blur widens a strong edge, which lies on the ridge.
        ridge = curvature > _RIDGE * ndimage.maximum_filter(curvature, (2 * blur + 1, 2 * blur + 1, 1))
        refine(ridge & (curvature > _EVIDENT), area)
    refine(depths_in_slice(scan.mask) < _RIM_DEPTH, 0.5)
    known = np.isfinite(measured.bz).all(axis=0)
    for region in (known, known if scan.roi is None else scan.roi):
        refine(region & ~ndimage.binary_erosion(region, SQUARE), 0.5)
    if (guide := scan.guide) is not None:
        points, pixel = scan.grid.centres().reshape(-1, 3), float(np.sqrt(scan.grid.spacing[:2].prod()))
        slopes = guide_slopes(guide, points, pixel, scan.body.on(guide.grid) != 0)
        refine(np.linalg.norm(slopes, axis=0).reshape(areas.shape) > 1, 0.25)
    return areas


def _in_noise_levels(bz: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """∇²Bz. The level is smooth, so that the noise still cancels between neighbours."""
    variance = noise**2 + (_MODEL_ERROR * np.hypot(*np.gradient(bz, axis=(0, 1)))) ** 2
    known = np.isfinite(variance)
    level = np.sqrt(_blurred(variance, 4) / (_blurred(1.0 * known, 4) + 1e-30))
    return laplacian(bz, (1.0, 1.0)) / np.where(level > 0, level, np.inf)


def _noise_gain(blur: int) -> float:
    point = np.pad([[[1.0]]], [(4 * blur + 2,) * 2] * 2 + [(0, 0)])
    return float(np.linalg.norm(_blurred(laplacian(point, (1.0, 1.0)), blur)))


def _blurred(image: np.ndarray, blur: int) -> np.ndarray:
    return ndimage.gaussian_filter(np.nan_to_num(image), (blur, blur, 0), mode="constant")
