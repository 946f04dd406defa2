"""Where a scan came from, so that results can be written as the input was stored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .body import Volume
from .layout import ALIGNED, Forms


@dataclass(frozen=True, eq=False)
class Origin:
    """The case file at `path`, its `settings` (fit for JSON), and how its first Bz image was stored.

    `shape` keeps the stored axis order and any singleton axes. `affine` is in `unit` ("mm", "meter" or
    "micron", as NIfTI names them). `first_slice` is the slice of the scan's grid where the image begins.
    `magnitude` is the MR image, if the case has one.
    """

    path: Path
    settings: dict[str, Any]
    shape: tuple[int, ...]
    affine: np.ndarray
    unit: str
    first_slice: int
    forms: Forms = ALIGNED
    magnitude: Volume | None = None
