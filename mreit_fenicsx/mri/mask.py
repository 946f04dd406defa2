"""The body's mask: finding one, and mending the user's."""

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..messages import about, warn
from .ghosts import without_ghosts

SPECK = 0.01  # a part or hole below this fraction of the body is mended without a warning
SECOND_BODY = 0.25  # a part above this fraction of the body cannot be dropped
MAX_LABELS = 32  # an image with more levels is a grey-scale image, not a label map

CROSS = ndimage.generate_binary_structure(2, 1)[..., None]  # a pixel and its four neighbours in the slice
SQUARE = np.ones((3, 3, 1), bool)


def clean_mask(mask: np.ndarray, *, by_slice: bool = False) -> np.ndarray:
    """One face-connected body with no holes in any slice, from a 2D or 3D mask as people save it.

    With `by_slice` each slice is one body of its own, as a stack of 2D problems needs.
    """
    mask = as_boolean(mask)
    if not mask.any():
        raise InputError("the mask is empty. Mark the body with non-zero values.")
    if by_slice and mask.ndim == 3 and mask.shape[2] > 1:
        areas = mask.sum(axis=(0, 1))
        body = np.zeros_like(mask)
        for k in np.flatnonzero(areas > SPECK * areas.max()):
            with about(f"slice {k}"):
                body[..., k] = clean_mask(mask[..., k])
        return body
    # Filling comes first: a part inside a hole, such as a heart between dark lungs, is no second body.
    body = main_body(fill_holes(mask))
    if (added := np.count_nonzero(body & ~mask)) > SPECK * body.sum():
        warn(f"holes of {added} voxels in the mask were filled, since current may flow through them.")
    return body


def main_body(mask: np.ndarray) -> np.ndarray:
    """The largest face-connected part of a mask that is not empty."""
    parts, _ = ndimage.label(mask)
    sizes = np.bincount(parts[mask])
    second, first = np.sort(sizes)[-2:]
    if second > SECOND_BODY * first:
        raise InputError(
            f"the mask holds separate bodies of {first} and {second} voxels. "
            "Give a mask of only the one that carries the current."
        )
    if sizes.sum() - first > SPECK * first:
        warn(f"{sizes.sum() - first} voxels of the mask are not connected to the body and were dropped.")
    return parts == sizes.argmax()


def mask_from_magnitude(magnitude: np.ndarray, *, by_slice: bool = False) -> np.ndarray:
    """Find the body in an MR magnitude image. Dark tissue and enclosed voids count as body.

    Args:
        magnitude: an image (x, y) or (x, y, z), in any unit, with air around the body.
        by_slice: makes each slice one body of its own, as a stack of 2D problems needs.

    Returns:
        Booleans, shaped like `magnitude`.
    """
    from skimage.filters import threshold_otsu

    shape, magnitude = np.shape(magnitude), np.atleast_3d(magnitude)
    magnitude = np.nan_to_num(np.abs(magnitude), posinf=0.0).astype(float)
    if magnitude.min() == magnitude.max():
        raise InputError("the magnitude image is constant, so it shows no body. Give a mask.")
    smooth = ndimage.median_filter(magnitude, footprint=SQUARE)
    # Otsu's threshold counts dark tissue as air, so it only serves to find the two levels.
    split = threshold_otsu(smooth.ravel())
    bright = smooth > split
    air = smooth[~fill_holes(bright)]
    if not bright.any() or not air.size or np.percentile(air, 25) > 0.5 * np.median(smooth[bright]):
        raise InputError("the magnitude image shows no body against a dark background. Give a mask.")
    threshold = min(split, max(2.5 * np.percentile(air, 25), 0.05 * np.median(smooth[bright])))
    tissue = without_ghosts(smooth, smooth > threshold, bright)
    body = fill_holes(ndimage.binary_dilation(tissue, SQUARE) & (magnitude > threshold))
    # A voxel that the outline cuts belongs to the body if it is at least half full.
    rim = body & ~ndimage.binary_erosion(body, SQUARE)
    faint = magnitude < 0.5 * ndimage.maximum_filter(smooth, footprint=SQUARE)
    return clean_mask(body & ~(rim & faint), by_slice=by_slice).reshape(shape)


def as_boolean(image: np.ndarray) -> np.ndarray:
    """The non-zero voxels of a mask or label map; those above half the maximum of a grey-scale image."""
    image = np.asarray(image)
    if image.dtype == bool:
        return image
    image = np.nan_to_num(image, posinf=0.0, neginf=0.0)
    levels = np.unique(image)
    if levels[0] < -0.5 * levels[-1]:
        raise InputError("it has negative values, so it is no mask. Use 0 outside and 1 inside.")
    if len(levels) <= 2 or (len(levels) <= MAX_LABELS and np.allclose(levels, np.rint(levels), atol=0.01)):
        return image > 0
    warn(f"it has {len(levels)} grey levels; the voxels above half the maximum were taken.")
    return image > 0.5 * levels[-1]


def fill_holes(mask: np.ndarray) -> np.ndarray:
    """The mask with everything that it encloses within a slice."""
    padded = np.pad(~np.atleast_3d(mask), [(1, 1), (1, 1), (0, 0)], constant_values=True)
    air, _ = ndimage.label(padded, np.pad(CROSS, [(0, 0), (0, 0), (1, 1)]))
    return (air[1:-1, 1:-1] != air[0, 0]).reshape(mask.shape)


def core(mask: np.ndarray) -> np.ndarray:
    """The mask (x, y, z) less its outermost pixels, which lie partly outside the body and so bend Bz."""
    return ndimage.binary_erosion(mask, CROSS)


def zero_fill(image: np.ndarray) -> np.ndarray:
    """Where a signed image (x, y, z) holds zeros that stand for 'no data', not for a crossing of zero."""
    zero = image == 0
    crossing = ndimage.binary_dilation(image > 0, SQUARE) & ndimage.binary_dilation(image < 0, SQUARE)
    return ndimage.binary_opening(zero, np.ones((2, 2, 1), bool)) | (zero & ~crossing)


def depths_in_slice(mask: np.ndarray) -> np.ndarray:
    """Each voxel's distance, in pixels, from the outside of its slice. It is 1 on the rim."""
    padded = np.pad(mask, [(1, 1), (1, 1), (0, 0)])
    return np.dstack([ndimage.distance_transform_edt(plane) for plane in np.moveaxis(padded, 2, 0)])[
        1:-1, 1:-1
    ]
