"""Phase unwrapping inside a mask, along the most reliable steps between neighbours."""

import numpy as np
from scipy import ndimage

from ..messages import warn

TURN = 2 * np.pi
SMALLEST_ISLAND = 9  # fewer voxels than this hold no Laplacian
_SAFE = TURN / 4  # two steps that each miss the local slope by less cannot add up to a wrong turn
_BLUR = 1.5  # pixels; enough that no one voxel sets the slope
_ERRATIC = 0.15  # of the steps nearby; 40% are unsafe in random phase, and 5% in the weakest signal
_NOTABLE = 0.02  # of the voxels; weak signal alone loses fewer
_BEFORE, _AFTER = (
    (np.s_[:-1, :], np.s_[:, :-1]),
    (np.s_[1:, :], np.s_[:, 1:]),
)  # the ends of the steps along x, y


def unwrap(phase: np.ndarray, valid: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
    """The 3D `phase` made continuous over `valid`. Its median lies within ±π.

    It is NaN elsewhere, and wherever its whole turns are in doubt. `noise` is its standard deviation.
    Slices are unwrapped one by one and then matched, since thick slices can differ locally by over π.
    """
    result, noise = np.full(phase.shape, np.nan), np.broadcast_to(noise, phase.shape)
    below = np.full(phase.shape[:2], np.nan)
    for k in np.flatnonzero(valid.any(axis=(0, 1))):
        plane = _unwrap_slice(np.where(valid[..., k], phase[..., k], np.nan), noise[..., k])
        result[..., k] = below = plane - _whole_turns(plane - below)
    dropped = np.count_nonzero(valid & np.isnan(result))
    if dropped > max(_NOTABLE * np.count_nonzero(valid), SMALLEST_ISLAND):
        warn(f"the phase of {dropped} voxels cannot be unwrapped safely, so they were left out.")
    return result - _whole_turns(result)


def count_jumps(phase: np.ndarray) -> int:
    """How many pairs of neighbours in a slice differ by more than π. Residues leave such pairs behind."""
    return sum(int(np.count_nonzero(np.abs(np.diff(phase, axis=axis)) > np.pi)) for axis in (0, 1))


def _unwrap_slice(phase: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Sum the safe steps along their minimum spanning tree, in which the doubtful ones come last."""
    number, slopes = np.arange(phase.size).reshape(phase.shape), _slopes(phase)
    steps = [
        slope[before] + _wrapped(phase[after] - phase[before] - slope[before])
        for slope, before, after in zip(slopes, _BEFORE, _AFTER, strict=True)
    ]
    misses = [
        np.abs(step - slope[before]) for step, slope, before in zip(steps, slopes, _BEFORE, strict=True)
    ]
    sound = ~_at_residues(*steps) & ~_erratic(*misses)
    edges = []
    for step, miss, before, after in zip(steps, misses, _BEFORE, _AFTER, strict=True):
        safe = (miss < _SAFE) & sound[before] & sound[after]
        cost = 1 + miss + noise[before] + noise[after]  # an edge of no cost would be no edge
        turns = np.rint((step - phase[after] + phase[before]) / TURN)
        edges.append([values[safe] for values in (number[before], number[after], cost, turns)])
    start, end, cost, turns = map(np.concatenate, zip(*edges, strict=True))
    parts, total = _along_tree(phase.size, start, end, cost, turns)
    parts = np.where(np.isfinite(phase), 1 + parts.reshape(phase.shape), 0)
    return _joined(phase + TURN * total.reshape(phase.shape), parts)


def _slopes(phase: np.ndarray) -> np.ndarray:
    """The smooth step to the next pixel along x and along y, which needs no unwrapping."""
    phasor = np.nan_to_num(np.exp(1j * phase))
    products = np.zeros((2, *phase.shape), complex)
    for product, before, after in zip(products, _BEFORE, _AFTER, strict=True):
        product[before] = phasor[after] * phasor[before].conj()
    return np.angle(ndimage.gaussian_filter(products, (0, _BLUR, _BLUR)))


def _at_residues(along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
    """The corners of the squares around which the steps add up to a turn, so that one of them is wrong."""
    residues = np.pad(np.abs(np.diff(along_x, axis=1) - np.diff(along_y, axis=0)) > np.pi, 1)
    return residues[1:, 1:] | residues[1:, :-1] | residues[:-1, 1:] | residues[:-1, :-1]


def _erratic(along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
    """Where so many steps miss the slope that the others may fit it by chance, as in flowing blood."""
    misses = np.array([np.pad(along_x, [(0, 1), (0, 0)]), np.pad(along_y, [(0, 0), (0, 1)])])
    unsafe, every = ndimage.uniform_filter(np.sum([misses > _SAFE, misses >= 0], 1, float), (1, 5, 5))
    return unsafe > _ERRATIC * every + 1e-9


def _along_tree(
    size: int, start: np.ndarray, end: np.ndarray, cost: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's connected part, and the sum of the edges' `turns` on the cheapest tree from its root."""
    from scipy import sparse
    from scipy.sparse import csgraph

    shape = size + 1, size + 1
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((cost, (start, end)), shape))
    parts = csgraph.connected_components(tree, directed=False)[1][:size]
    roots = np.unique(parts, return_index=True)[1]
    # One more node joins the roots, so that one search finds every parent.
    tree += sparse.csr_matrix((np.ones(len(roots)), (roots, np.full(len(roots), size))), shape)
    parent = csgraph.breadth_first_order(tree, size, directed=False)[1]
    parent[size] = size
    total = np.zeros(size + 1)
    for child, other, sign in ((end, start, 1), (start, end, -1)):
        used = parent[child] == other
        total[child[used]] = sign * turns[used]
    while (parent != size).any():  # each pass doubles the length of the paths that are summed
        total, parent = total + total[parent], parent[parent]
    return parts, total[:size]


def _joined(plane: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The largest part, and the others as far as the slopes on both sides of a gap agree on their turns."""
    sizes = np.bincount(parts[parts > 0])
    joined = np.where(parts == sizes.argmax(), plane, np.nan)
    islands = set(np.flatnonzero(sizes >= SMALLEST_ISLAND).tolist()) - {int(sizes.argmax())}
    if not islands:
        return joined
    # A shore may border on noise, so the slopes are taken from a little inland.
    slopes = _slopes(np.where(ndimage.binary_erosion(sizes[parts] >= SMALLEST_ISLAND), plane, np.nan))
    while islands:
        gap, nearest = ndimage.distance_transform_edt(np.isnan(joined), return_indices=True)
        way = np.indices(plane.shape) - nearest
        near, far = ((way * slope).sum(axis=0) for slope in (slopes[:, *nearest], slopes))
        excess = plane - joined[*nearest] - (near + far) / 2
        reached = set()
        for part in islands:
            island = parts == part
            shore = island & (gap <= gap[island].min() + 1)
            turns = _whole_turns(excess[shore])
            if np.median((np.abs(excess - turns) + np.abs(near - far) / 2)[shore]) < _SAFE:
                joined[island] = plane[island] - turns
                reached.add(part)
        if not reached:
            break
        warn("signal voids cut off a part of the body; its phase was continued across the gap.")
        islands -= reached
    return joined


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return angles - TURN * np.rint(angles / TURN)


def _whole_turns(angles: np.ndarray) -> float:
    known = angles[np.isfinite(angles)]
    return TURN * np.rint(np.median(known) / TURN) if known.size else 0.0
