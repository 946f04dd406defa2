"""The Laplacian of an image, taken inside the mask alone."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from ..errors import InputError
from .mask import core


def laplacian(bz: np.ndarray, spacing: tuple[float, ...] | np.ndarray) -> np.ndarray:
    """Compute ∇²Bz by central differences. A harmonic field drops out, up to discretisation.

    Args:
        bz: an image (x, y) or (x, y, z), in T, with NaN where it is unknown.
        spacing: (dx, dy) for the Laplacian in the plane, or (dx, dy, dz) for a volume, in m.

    Returns:
        ∇²Bz in T/m², shaped like `bz`. It is NaN next to a NaN, and at the image's edge.
    """
    check_spacing(spacing, np.ndim(bz))
    operator, inner = stencil(np.isfinite(bz), spacing)
    result = np.full(bz.shape, np.nan)
    result[inner] = operator @ bz[np.isfinite(bz)]
    return result


def check_spacing(spacing: tuple[float, ...] | np.ndarray, axes: int) -> None:
    """Raise InputError unless the spacing says which axes the Laplacian is taken along."""
    if np.shape(spacing) not in ((2,), (axes,)):
        raise InputError(
            f"The spacing is {spacing}. Give (dx, dy) for the plane or (dx, dy, dz) for a volume, in metres."
        )


def stencil(
    known: np.ndarray, spacing: tuple[float, ...] | np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The Laplacian from the `known` voxels to the inner ones, whose neighbours are all known, and those."""
    inner = _inner(known, len(spacing))
    number = (np.cumsum(known) - 1).astype(np.int32)
    centres = np.flatnonzero(inner)
    offsets, weights = [0], [-2 * sum(h**-2 for h in spacing)]
    for axis, h in enumerate(spacing):
        stride = int(np.prod(known.shape[axis + 1 :]))
        offsets += [-stride, stride]
        weights += [h**-2, h**-2]
    columns = number[centres[:, None] + offsets]
    starts = np.arange(0, columns.size + 1, len(offsets), dtype=np.int32)
    shape = (len(centres), np.count_nonzero(known))
    return sparse.csr_array((np.tile(weights, len(centres)), columns.ravel(), starts), shape=shape), inner


def inpaint(bz: np.ndarray, mask: np.ndarray, spacing: tuple[float, ...] | np.ndarray) -> np.ndarray:
    """Fill the voids in each slice of Bz with its harmonic continuation.

    That is what Bz is in a void of one conductivity, so the void's edge stays in the data.

    Args:
        bz: an image (x, y) or (x, y, z), in T, with NaN in the voids.
        mask: the body, shaped like `bz`.
        spacing: (dx, dy) or (dx, dy, dz), in m.

    Returns:
        Bz with the voids filled. Those that reach the rim stay NaN, as does everything outside `mask`.
    """
    if np.ndim(bz) == 2:
        return inpaint(np.atleast_3d(bz), np.atleast_3d(mask), spacing)[..., 0]
    check_spacing(spacing, 3)
    mask = np.asarray(mask, dtype=bool)
    bz = np.where(mask, bz, np.nan)
    for plane, inside in zip(np.moveaxis(bz, 2, 0), np.moveaxis(core(mask), 2, 0), strict=True):
        known = np.isfinite(plane)
        voids = ~ndimage.binary_propagation(~inside & ~known, mask=~known) & ~known
        if voids.any():
            domain = known | voids
            operator, inner = stencil(domain, spacing[:2])
            operator = operator[voids[inner]]
            load = -operator[:, known[domain]] @ plane[known]
            plane[voids] = spsolve(operator[:, voids[domain]].tocsc(), load)
    return bz


def _inner(known: np.ndarray, axes: int) -> np.ndarray:
    if axes == known.ndim:
        return ndimage.binary_erosion(known)
    return core(known)
