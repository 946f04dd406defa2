"""A body image with larger or smaller voxels."""

import numpy as np
from scipy import ndimage

from ..scan.body import Volume
from ..scan.grid import Grid


def coarsened(
    body: Volume, factors: np.ndarray, shift: np.ndarray | int = 0, *, connected: bool = True
) -> Volume:
    """Blocks of `factors` voxels, each with its commonest label. The first begins `shift` voxels early.

    If the body is to stay `connected`, what that cuts off it is dropped.
    """
    blocks = in_blocks(body.values, factors, shift)
    # Ties go to the voxel that comes first, and so to no label in particular.
    votes = 2 ** -np.linspace(0, 0.01, blocks.shape[-1], dtype=np.float32)
    labels = np.unique(body.values[body.values != 0])
    winners = labels[np.argmax([(blocks == label) @ votes for label in labels], axis=0)]
    inside = (blocks != 0) @ votes > votes.sum() / 2
    coarse = Volume(winners * inside, _scaled(body.grid, factors, winners.shape, shift))
    return largest_part(coarse) if connected else coarse


def largest_part(body: Volume) -> Volume:
    """Without the voxels that are not joined to it by their faces."""
    parts = ndimage.label(body.values)[0]
    return Volume(
        body.values * (parts == np.bincount(parts.ravel(), minlength=2)[1:].argmax() + 1), body.grid
    )


def in_blocks(
    image: np.ndarray, factors: np.ndarray, shift: np.ndarray | int = 0, *, beyond: float = 0
) -> np.ndarray:
    """With the voxels of each block along a fourth axis."""
    before = shift + 0 * factors
    padded = np.pad(
        image, np.column_stack([before, -(before + image.shape) % factors]), constant_values=beyond
    )
    shape = np.array(padded.shape) // factors
    return (
        padded.reshape(np.column_stack([shape, factors]).ravel())
        .transpose(0, 2, 4, 1, 3, 5)
        .reshape(*shape, -1)
    )


def refined(body: Volume, counts: np.ndarray) -> Volume:
    """Each voxel cut into `counts` along the axes."""
    values = body.values.repeat(counts[0], 0).repeat(counts[1], 1).repeat(counts[2], 2)
    return Volume(values, _scaled(body.grid, 1 / counts, values.shape))


def coarse_enough(body: Volume, most: int) -> Volume:
    """The body in `most` voxels or fewer, as near to cubes as its own allow."""
    spacing, count, factors = body.grid.spacing, np.count_nonzero(body.values), np.ones(3, dtype=int)
    while count > most * factors.prod():
        factors += spacing * factors < 1.01 * (spacing * factors).min()
    return body if factors.prod() == 1 else coarsened(body, factors)


def _scaled(grid: Grid, factors: np.ndarray, shape: tuple[int, ...], before: np.ndarray | int = 0) -> Grid:
    scaling = np.diag([*factors, 1.0])
    scaling[:3, 3] = (factors - 1) / 2 - before
    return Grid((shape[0], shape[1], shape[2]), grid.affine @ scaling)


def like_pixels(body: Volume, pixel: float, most: int) -> Volume:
    """The body in voxels about as large as a `pixel`, or larger if they would be more than `most`."""
    ratios = body.grid.spacing / pixel
    if (factors := np.rint(1 / ratios).clip(1).astype(int)).max() > 1:
        body = coarsened(body, factors)
    elif (counts := np.rint(ratios).clip(1).astype(int)).prod() * np.count_nonzero(body.values) <= most:
        body = refined(body, counts)
    return coarse_enough(body, most)
