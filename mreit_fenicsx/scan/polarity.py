"""Which complex images were taken with which current, as far as their phases show it."""

import numpy as np
from scipy import ndimage

_PATTERNS = ("+-", "++--", "+--+", "+++---", "++++----", "+-0", "+0-0")
_EXPLAINED = 0.8  # of the phase's detail that is not a drift


def find_polarity(frames: np.ndarray) -> str | None:
    """The pattern that repeats in `frames` (time, x, y), or None for echoes, coils or plain repeats.

    No image shows which of the two currents is the positive one, so the first is called that.
    """
    count = len(frames)
    if count < 4:
        return None
    # The slopes of the phase need no unwrapping, and a drift that is uniform leaves them alone.
    turns = frames * frames[0].conj()
    steps = [turns[:, 1:] * turns[:, :-1].conj(), turns[:, :, 1:] * turns[:, :, :-1].conj()]
    smooth = np.hstack([ndimage.gaussian_filter(step, (0, 2, 2)).reshape(count, -1) for step in steps])
    slopes = np.angle(smooth) * np.sqrt(np.abs(smooth[1:]).min(axis=0))

    def unexplained(pattern: str) -> float:
        signs = np.resize(["-0+".index(sign) - 1 for sign in pattern], count)
        design = np.column_stack([np.ones(count), np.arange(count), signs])
        return float(np.sum((slopes - design @ (np.linalg.pinv(design) @ slopes)) ** 2))

    blocks = "+" * (count // 2) + "-" * (count // 2)
    best = min((p for p in (*_PATTERNS, blocks) if len(p) <= count), key=unexplained)
    return best if unexplained(best) < (1 - _EXPLAINED) * unexplained("0") else None


def disparity(pairs: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """Near 0 if each pair is an I+ and its I−: their product then has twice the body's own phase, in all."""
    first, *others = (plus * minus for plus, minus in pairs)
    products = [first * other.conj() for other in others]
    return max((float(1 - abs(p.sum()) / (np.abs(p).sum() or 1)) for p in products), default=0.0)
