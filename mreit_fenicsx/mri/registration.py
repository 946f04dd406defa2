"""Undoing a rigid motion within the slices, which carries Bz along unchanged."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

_BLUR = (2, 2, 0)  # pixels: it hides the noise, and widens the reach of each step
_STEPS = 12  # of Gauss-Newton, which starts within a pixel and so needs few; the rest are for a turn
# Of the images' difference. A rigid motion leaves only noise; breathing or a nod leaves about half or more.
_LEFT = 0.25


@dataclass(frozen=True)
class Motion:
    """A `turn` (radians) about the image's centre, then a `shift` (pixels). `aspect` is dy / dx."""

    shift: tuple[float, float]
    turn: float
    aspect: float

    def applied(self, image: np.ndarray) -> np.ndarray:
        """An image (x, y, ...), moved. Three shears in k-space keep its sharpness, and its noise white."""
        x, y = (np.arange(n) - (n - 1) / 2 for n in image.shape[:2])
        shear = -np.tan(self.turn / 2) * self.aspect * y
        moved = _slid(image, shear)
        moved = _slid(moved.swapaxes(0, 1), np.sin(self.turn) / self.aspect * x).swapaxes(0, 1)
        moved = _slid(moved, shear + self.shift[0])
        moved = _slid(moved.swapaxes(0, 1), np.full(len(x), self.shift[1])).swapaxes(0, 1)
        return moved if np.iscomplexobj(image) else moved.real

    def with_blanks(self, image: np.ndarray) -> np.ndarray:
        """An image moved, in which zeros and NaN stand for no data. They come back as zeros."""
        image = np.nan_to_num(image)
        return self.applied(image) * (self.applied((image == 0).astype(float)) < 0.5)


def rigid_motion(image: np.ndarray, target: np.ndarray, aspect: float) -> Motion | None:
    """The motion that takes a magnitude `image` (x, y, z) to the `target`, or None if none does."""
    both = np.isfinite(image) & np.isfinite(target)
    image, target = (
        ndimage.gaussian_filter(np.where(both, one, 0), _BLUR, mode="wrap") for one in (image, target)
    )
    image *= np.linalg.norm(target) / np.linalg.norm(image)
    spectra = fft.fft2(target, axes=(0, 1)) * fft.fft2(image, axes=(0, 1)).conj()
    peak, shape = fft.ifft2(spectra.sum(axis=2)).real.argmax(), np.array(image.shape[:2])
    shift, turn = (np.unravel_index(peak, image.shape[:2]) + shape // 2) % shape - shape // 2, 0.0
    x, y, _ = np.indices(image.shape) - np.reshape([*(shape - 1) / 2, 0], (3, 1, 1, 1))
    for _ in range(_STEPS):
        motion = Motion((shift[0], shift[1]), turn, aspect)
        moved = motion.applied(image)
        dx, dy = np.gradient(moved, axis=(0, 1))
        modes = np.reshape([dx, dy, (x - shift[0]) / aspect * dy - (y - shift[1]) * aspect * dx], (3, -1)).T
        step = np.linalg.lstsq(modes, (moved - target).ravel(), rcond=1e-6)[0]
        shift, turn = shift + step[:2], turn + step[2]
    return motion if np.linalg.norm(moved - target) < _LEFT * np.linalg.norm(image - target) else None


def _slid(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Each line along the first axis, moved along it by its own of `pixels`."""
    ramps = np.exp(-2j * np.pi * np.outer(fft.fftfreq(len(image)), pixels))
    return fft.ifft(fft.fft(image, axis=0) * ramps.reshape(ramps.shape + (1,) * (image.ndim - 2)), axis=0)
