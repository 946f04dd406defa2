"""Whether a truth belongs to the result that it is compared with."""

import itertools

import numpy as np

from ..scan.grid import Grid

_MISSING = 0.1  # of the result; two outlines of one body differ by less
_BETTER = 0.5  # of the error; a symmetric body gives 1, and noise cannot favour a mirror image so much
_NEAR = 1.25  # a factor within which a ratio counts as a power of ten


def truth_doubts(sigma: np.ndarray, truth: np.ndarray, grid: Grid) -> list[str]:
    """Warnings about two images on a `grid` in the files' frame, which have NaN where they have no value."""
    doubts = []
    if (missing := np.isnan(truth[sigma > 0]).mean()) > _MISSING:
        doubts.append(f"{missing:.0%} of the result has no true value, and was left out. Do they line up?")
    logarithms = np.log(sigma), np.log(truth)
    decades = np.nanmedian(logarithms[1] - logarithms[0]) / np.log(10)
    if round(decades) and abs(decades - round(decades)) < np.log10(_NEAR):
        doubts.append(f"The truth is about {10.0 ** round(decades):g} times the result. Is it in S/m?")
    if turn := _better_turn(*logarithms, ["xyz"[axis] for axis in np.abs(grid.axes).argmax(axis=0)]):
        doubts.append(
            f"The truth would fit far better if it were {turn}. Check its header. "
            "An array from nibabel is in the file's order, so read it with read_image."
        )
    return doubts


def _better_turn(m: np.ndarray, truth: np.ndarray, names: list[str]) -> str | None:
    """The mirror image or transpose of the truth that would leave much less of the difference."""

    def scatter(image: np.ndarray) -> float:
        difference = (m - image)[np.isfinite(m - image)]
        return float(difference.std()) if 2 * difference.size > np.isfinite(m - truth).sum() else np.inf

    best, least = None, _BETTER * scatter(truth) - 1e-6
    axes = [axis for axis in range(3) if m.shape[axis] > 1]
    for swapped in (False, True) if m.shape[0] == m.shape[1] else (False,):
        for count in range(len(axes) + 1):
            for mirrored in itertools.combinations(axes, count):
                left = scatter(np.flip(truth.swapaxes(0, 1) if swapped else truth, mirrored))
                if left < 0.99 * least:  # Of those that fit alike, the simplest is named.
                    along = f"mirrored along {' and '.join(names[axis] for axis in mirrored)}"
                    best, least = " and ".join(["transposed"] * swapped + [along] * bool(mirrored)), left
    return best
