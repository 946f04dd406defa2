"""NRRD files, as 3D Slicer and ITK write them, through pynrrd."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...scan.layout import Layout
from .arrays import check_header

SPACES = {
    **dict.fromkeys(["ras", "right-anterior-superior"], (1, 1, 1)),
    **dict.fromkeys(["las", "left-anterior-superior"], (-1, 1, 1)),
    **dict.fromkeys(["lps", "left-posterior-superior"], (-1, -1, 1)),
}
UNITS = {"mm": "mm", "": "mm", "m": "meter", "um": "micron", "microns": "micron"}


def read_nrrd(path: Path) -> tuple[np.ndarray, Layout | None]:
    """The values, with the spatial axes first, and their layout unless the file's space is not a body's."""
    import nrrd

    check_header(tuple(nrrd.read_header(str(path))["sizes"].tolist()))
    values, header = nrrd.read(str(path))
    kinds = header.get("kinds", ["domain"] * values.ndim)
    directions = np.array(
        header.get("space directions", [[0.0 if k in ("domain", "space") else np.nan] for k in kinds])
    )
    spatial = np.isfinite(directions).all(axis=1)
    order = np.argsort(~spatial, kind="stable")
    values = np.expand_dims(values.transpose(order), tuple(range(spatial.sum(), 3)))
    if "complex" in kinds:
        axis = order.tolist().index(kinds.index("complex")) - len(order)
        values = values.take(0, axis) + 1j * values.take(1, axis)
    signs = SPACES.get(header.get("space", "").lower())
    if signs is None or directions[spatial].shape not in ((2, 3), (3, 3)):
        return values, None
    units = set(header.get("space units", ["mm"]))
    if len(units) > 1 or not units <= set(UNITS):
        raise InputError(f"its space units are {' and '.join(sorted(units))}. Save it in mm.")
    steps = list(directions[spatial])
    steps.append(np.cross(*steps[:2]) / np.linalg.norm(steps[1]))  # for a lone slice, which has only two
    affine = np.eye(4)
    affine[:3] = np.transpose(np.array([*steps[:3], header.get("space origin", np.zeros(3))]) * signs)
    return values, Layout(values.shape, affine, UNITS[units.pop()])
