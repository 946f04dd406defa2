"""Right triangles that cover a slice's pixels, and are only as small as each place asks.

They come from halving squares again and again across the hypotenuse, down to four about a pixel's centre.
So each is made of whole half pixels, or lies within one. A triangle lists its right angle last.
"""

import numpy as np


def bisected(mask: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Triangles (n, 3, 2) with no hanging nodes, in half pixels from the lowest corner of the `mask` (x, y).

    None is larger than the `areas`, in pixels, of those that it covers, or than a quarter.
    """
    side = 2 ** int(np.ceil(np.log2(2 * max(areas[mask].max(), 0.5)) / 2))
    blocks = -(-np.array(mask.shape) // side)
    padding = np.column_stack([(0, 0), side * blocks - mask.shape])
    inside, areas = (
        np.pad(mask, padding),
        np.pad(np.where(mask, areas, np.inf), padding, constant_values=np.inf),
    )
    used = np.argwhere(inside.reshape(blocks[0], side, blocks[1], side).any(axis=(1, 3))).astype(np.int32)
    pair = np.array([[(0, 0), (1, 1), (1, 0)], [(1, 1), (0, 0), (0, 1)]], dtype=np.int32)
    levels = [(2 * side * (used[:, None, None] + pair)).reshape(-1, 3, 2)]
    while len(levels[-1]) < 4 * side**2 * len(used):
        levels.append(halved(levels[-1]))

    # From fine to coarse: a triangle is cut if it is too large, or lies across the outline, or a half is cut.
    pixels = tuple((levels[-1].sum(axis=1) // 6).T)
    allowed, shares, cut = areas[pixels], [1.0 * inside[pixels]], [np.zeros(len(levels[-1]), dtype=bool)]
    nodes = np.zeros(2 * side * blocks + 1, dtype=bool)
    for height, triangles in enumerate(levels[-2::-1], 1):
        allowed, share = np.minimum(allowed[::2], allowed[1::2]), (shares[0][::2] + shares[0][1::2]) / 2
        middles = tuple(((triangles[:, 0] + triangles[:, 1]) // 2).T)
        needed = (2**height / 4 > allowed) | (share % 1 > 0) | cut[0][::2] | cut[0][1::2]
        nodes[middles[0][needed], middles[1][needed]] = True
        # The neighbour across the hypotenuse shares the new node.
        cut, shares = [nodes[middles], *cut], [share, *shares]

    reached = [np.ones(len(levels[0]), dtype=bool), *(np.repeat(flags, 2) for flags in cut[:-1])]
    leaves = zip(levels, reached, cut, shares, strict=True)
    return np.vstack([triangles[met & ~flags & (share == 1)] for triangles, met, flags, share in leaves])


def halved(triangles: np.ndarray) -> np.ndarray:
    """The two halves of each of the triangles (n, 3, coordinates), side by side."""
    a, b, corner = triangles.transpose(1, 0, 2)
    middle = ((a + b) / 2).astype(triangles.dtype)
    return np.stack([corner, a, middle, b, corner, middle], axis=1).reshape(-1, *triangles.shape[1:])


def piece_centres(count: int) -> np.ndarray:
    """The barycentric coordinates of the centres of a triangle's `count` pieces, a power of two."""
    pieces = np.eye(3)[None]
    while len(pieces) < count:
        pieces = halved(pieces)
    return pieces.mean(axis=1)
