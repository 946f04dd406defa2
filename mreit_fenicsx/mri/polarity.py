"""Which complex images were taken with which current, as far as their phases show it."""

import numpy as np
from scipy import ndimage

_PATTERNS = ("+-", "++--", "+--+", "+++---", "++++----", "+-0", "+0-0")
_EXPLAINED = 0.8  # of the phase's detail that is not a drift; a wrong pattern explains a part by chance


def find_polarity(frames: np.ndarray) -> str | None:
    """The pattern that repeats in `frames` (time, x, y), or None for echoes, coils or plain repeats.

    No image shows which of the two currents is the positive one, so the first is called that.
    """
    count = len(frames)
    if count < 4:
        return None
    steps = _steps(frames * frames[0].conj(), 2)
    slopes = np.angle(steps) * np.sqrt(np.abs(steps[1:]).min(axis=0))

    def unexplained(pattern: str) -> float:
        signs = np.resize(["-0+".index(sign) - 1 for sign in pattern], count)
        design = np.column_stack([np.ones(count), np.arange(count), signs])
        return float(np.sum((slopes - design @ (np.linalg.pinv(design) @ slopes)) ** 2))

    blocks = "+" * (count // 2) + "-" * (count // 2)
    best = min((p for p in (*_PATTERNS, blocks) if len(p) <= count), key=unexplained)
    return best if unexplained(best) < (1 - _EXPLAINED) * unexplained("0") else None


def roughness(pairs: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """Small if each pair (x, y) is an I+ and its I−, whose product has lost the sharp features of Bz.

    Those of the body's own phase cancel between the pairs.
    """
    first, *others = (plus * minus for plus, minus in pairs)
    turns = np.array([first * other.conj() for other in others])
    turns /= np.abs(turns) ** 0.75 + 1e-300
    fine, coarse = _steps(turns, 1), _steps(turns, 3)
    return float(np.sum(np.abs(fine) ** 2 * np.angle(fine * coarse.conj()) ** 2))


def _steps(images: np.ndarray, blur: float) -> np.ndarray:
    """A row for each image (x, y), whose phases are those between neighbours and need no unwrapping."""
    steps = [images[:, 1:] * images[:, :-1].conj(), images[:, :, 1:] * images[:, :, :-1].conj()]
    return np.hstack([ndimage.gaussian_filter(s, (0, blur, blur)).reshape(len(s), -1) for s in steps])
