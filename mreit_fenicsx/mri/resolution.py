"""Zero-filled images: the pixels that were really acquired, and the way to them and back.

A scanner that pads k-space with zeros gives smaller pixels but no more detail. Neighbours then share
their noise, which every estimate from differences takes for signal.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..scan.grid import Grid
from ..scan.layout import Layout

_FREQUENCIES = np.fft.rfftfreq(512)  # cycles per pixel
_SHORTEST_RUN = 24  # pixels; the spectrum of fewer is too blurred to show an edge
# Of known pixels in a row. The median spectrum of fewer is too rough to show an edge, and more rows only cost
# time.
_FEWEST_RUNS, _MOST_ROWS = 12, 1500
# Noise makes the spectrum a plateau, which zero-filling ends in a cliff. The field's own is a slope.
_PLATEAU, _CLIFF = 2.5, 20.0  # ratios of power
_WIDTH = 1.22  # the ratio of frequencies within which a cliff falls from a half to a tenth
_USUAL_FACTORS = np.array([1.25, 4 / 3, 1.5, 1.6, 2, 8 / 3, 3, 4])  # ratios of usual matrix sizes


def zero_filling(bz: Sequence[np.ndarray]) -> tuple[float, float]:
    """How many pixels of the images (x, y, z) share one acquired pixel, along x and along y."""
    x, y = (min(_factor(_spectrum(np.moveaxis(image, axis, -1))) for image in bz) for axis in (0, 1))
    # No scanner pads one axis that much more than the other, so such a cliff is the field's own.
    return (x, y) if max(x, y) <= 2.2 * min(x, y) else (min(x, y), min(x, y))


def _spectrum(image: np.ndarray) -> np.ndarray | None:
    """The median power along the last axis, over the runs of known values."""
    # Second differences flatten the field's own spectrum, which would leak through the window.
    rows = np.argwhere(np.isfinite(image).any(axis=-1))
    curvature = np.diff(image[*rows[:: 1 + len(rows) // _MOST_ROWS].T], 2)
    numbers, _ = ndimage.label(np.isfinite(curvature), [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    # The ends lie on the outline, where Bz may have been blanked or blurred.
    runs = [curvature[box][0, 2:-2][:512] for box in ndimage.find_objects(numbers)]
    runs = sorted((run for run in runs if len(run) >= _SHORTEST_RUN), key=len)
    if len(runs) < _FEWEST_RUNS:
        return None
    runs = runs[len(runs) // 2 :][:: 1 + len(runs) // 1000]
    power = [np.abs(np.fft.rfft(run * np.hanning(len(run)), 512)) ** 2 / len(run) for run in runs]
    return np.median(power, axis=0) / np.maximum(2 * np.sin(np.pi * _FREQUENCIES), 1e-3) ** 4


def _factor(power: np.ndarray | None) -> float:
    if power is None:
        return 1.0

    def level(low: float, high: float) -> float:
        return float(power[(min(low, 0.49) <= _FREQUENCIES) & (high >= _FREQUENCIES)].mean()) + 1e-300

    def cliff(edge: float) -> float:
        within = level(0.7 * edge, 0.9 * edge)
        flat = level(0.45 * edge, 0.65 * edge) < _PLATEAU * within
        return flat * within / level(edge + 0.04, min(1.6 * edge, 0.5))

    edge = max(_FREQUENCIES[(_FREQUENCIES > 0.1) & (_FREQUENCIES < 0.43)], key=cliff)
    if cliff(edge) < _CLIFF:
        return 1.0
    # The window blurs the band's edge evenly, so it lies where half of the power is left.
    strong = (power > level(0.7 * edge, 0.85 * edge) / 2) & (edge + 0.04 > _FREQUENCIES)
    half = _FREQUENCIES[strong].max()
    if level(_WIDTH * half, _WIDTH * half + 0.01) > level(0.7 * half, 0.9 * half) / 10:
        return 1.0
    factor = 0.5 / half
    usual = _USUAL_FACTORS[np.abs(np.log(_USUAL_FACTORS / factor)).argmin()]
    return float(usual if abs(usual / factor - 1) < 0.055 else factor)


def coarsened(grid: Grid, factors: tuple[float, float], layout: Layout) -> Grid:
    """The grid with pixels that are `factors` as large. Zero-filling keeps the first stored one in place."""
    sizes = np.array([*factors, 1.0])
    last = np.array(grid.shape) - 1
    steps = np.floor(last / sizes + 1e-9).astype(int)
    mirrored = np.isin(range(3), layout.place(grid).mirrored)
    affine = grid.affine @ np.diag([*sizes, 1.0])
    affine[:3, 3] = grid.to_world(mirrored * (last - steps * sizes))
    nx, ny, nz = (steps + 1).tolist()
    return Grid((nx, ny, nz), affine)


def sampled(image: np.ndarray, fine: Grid, coarse: Grid) -> np.ndarray:
    """A smooth image (x, y, ...) at the centres of the coarse pixels, and NaN next to a NaN."""
    known = np.isfinite(image)
    if not known.all():  # a spline rings at a step, so the image is continued past its edge
        apart = [1, 1, *[1e6] * (image.ndim - 2)]
        nearest = ndimage.distance_transform_edt(~known, apart, return_distances=False, return_indices=True)
        image = np.nan_to_num(image[tuple(nearest)])
    covered = _interpolated(known * 1.0, fine, coarse, order=1) > 0.999
    return np.where(covered, _interpolated(image, fine, coarse, order=5), np.nan)


def refined(image: np.ndarray, coarse: Grid, fine: Grid) -> np.ndarray:
    """A result (x, y, ...) on the fine pixels. Its blanks, 0 or NaN, are not blended into it."""
    relative = np.linalg.inv(coarse.affine) @ fine.affine
    if not np.allclose(relative[:3, :3], np.diag(np.diag(relative)[:3]), atol=1e-3):
        raise ValueError("the grids are not parallel")
    filled = np.isfinite(image) & (image != 0)
    total, weight = (
        _interpolated(x, coarse, fine, order=1, axes=3) for x in (np.where(filled, image, 0.0), 1.0 * filled)
    )
    unknown = _interpolated(1.0 * np.isnan(image), coarse, fine, order=1, axes=3) > 0
    return np.divide(total, weight, out=np.where(unknown, np.nan, 0.0), where=weight > 0.499)


def _interpolated(image: np.ndarray, source: Grid, target: Grid, order: int, axes: int = 2) -> np.ndarray:
    relative = np.linalg.inv(source.affine) @ target.affine
    for axis in range(axes):
        index = (relative[axis, axis] * np.arange(target.shape[axis]) + relative[axis, 3]).round(6)
        if np.array_equal(index.round(2), np.arange(image.shape[axis])):
            continue
        units = np.eye(image.shape[axis])
        matrix = np.array(
            [ndimage.map_coordinates(unit, [index], order=order, mode="nearest") for unit in units]
        )
        image = np.moveaxis(np.tensordot(matrix, image, (0, axis)), 0, axis)
    return image
