"""Bz of every injection on the pixels that were acquired, which zero-filling hides."""

import numpy as np

from ...constants import MM
from ...errors import InputError
from ...messages import about, collected_warnings, sizes, warn
from ...mri.resolution import coarsened, zero_filling
from ...scan.grid import Grid
from .body_keys import CaseBody
from .fields import Field, Measurement
from .measurements import CaseImages
from .schema import Case

FEWEST_PIXELS = 8  # across; two at each side are rim, so fewer leave next to no image


def acquired_fields(
    case: Case, images: CaseImages, body: CaseBody, measurements: list[Measurement]
) -> tuple[Grid, CaseBody, list[Field]]:
    """The scan's grid, and the body and the fields on it."""
    fine = images.grid
    with collected_warnings() as messages:
        fields = _fields(measurements, body)
    if case.resolution_mm:
        x, y = np.maximum(MM * np.array(case.resolution_mm) / fine.spacing[:2], 1).round(3).tolist()
    else:
        x, y = zero_filling([field.bz for field in fields])
    if max(x, y) < 1.05:
        for message in messages:
            warn(message)
        return fine, body, fields
    grid = coarsened(fine, (x, y), images.first.layout)
    if min(grid.shape[:2]) < FEWEST_PIXELS:
        raise InputError(f"resolution_mm leaves under {FEWEST_PIXELS} pixels across. Give a pixel's size.")
    if not case.resolution_mm:
        warn(
            "the images are zero-filled or interpolated, and were taken at their true pixel size, "
            f"{sizes(grid.spacing[:2])}. To use another, state resolution_mm."
        )
    body = body.sampled(fine, grid, planar=case.thickness_mm is not None)
    return grid, body, _fields([measurement.sampled(fine, grid) for measurement in measurements], body)


def _fields(measurements: list[Measurement], body: CaseBody) -> list[Field]:
    fields = []
    for number, measurement in enumerate(measurements, 1):
        with about(f"injection {number}"):
            fields.append(measurement.field(body.imaged))
    return fields
