"""The slices of a scan that has yet to be made."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ...scan.layout import Layout
from ..images.formats import Image
from ..images.header import Header
from .schema import SlicesTable

_MOST_PIXELS = 1024  # across; more is no MR image, but a pixel in the wrong unit


def planned_image(keys: SlicesTable) -> Image:
    """An empty image of them."""
    if (pixels := round(keys.field_of_view_mm / keys.pixel_mm)) not in range(8, _MOST_PIXELS + 1):
        raise InputError(f"the slices would be {pixels} pixels wide. Give from 8 to {_MOST_PIXELS}.")
    shape, affine = (pixels, pixels, keys.count), np.eye(4)
    turn = Rotation.from_euler("x", keys.tilt_deg, degrees=True).as_matrix()
    affine[:3, :3] = turn * (keys.pixel_mm, keys.pixel_mm, keys.spacing_mm)
    affine[:3, 3] = keys.centre_mm - affine[:3, :3] @ (np.array(shape) - 1) / 2
    return Image(
        values=np.zeros((*shape, 1), np.float32),
        fifth=1,
        layout=Layout(shape, affine),
        bare=False,
        header=Header(),
    )
