"""The forms in which people hold a scan's arrays, converted to the one that the solvers take.

What cannot be converted without a guess is left as it is, for `validation` to refuse.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..messages import about, kind_of
from ..scan.body import BodyMesh, Reference, Tissue, Volume
from ..scan.diffusion import Diffusion
from ..scan.grid import Grid
from ..scan.injection import Injection

if TYPE_CHECKING:
    from ..scan.scan import Scan


def converted_fields(scan: Scan) -> dict[str, Any]:
    """The fields of a new scan in their canonical form. Those that have it already are the same objects."""
    grid = scan.grid
    _require("grid", grid, Grid, "Grid.centred(shape, spacing), with the spacing in metres")
    if scan.reference is not None:
        _require("reference", scan.reference, Reference, "Reference(conductivity, position=…, radius=…)")
    if scan.diffusion is not None:
        _require("diffusion", scan.diffusion, Diffusion, "Diffusion(tensors, grid)")
    if scan.mesh is not None:
        _require("mesh", scan.mesh, BodyMesh, "a DOLFINx mesh, or name a mesh's file in a case file")
    injections = []
    for number, injection in enumerate(_listed(scan.injections), 1):
        _require(f"injection {number}", injection, Injection, "Injection(current, source, sink, bz)")
        with about(f"injection {number}"):
            injections.append(_injection(injection, grid))
    for tissue in _listed(scan.tissues):
        _require("a tissue", tissue, Tissue, "a list such as [Tissue(2, 0.01, name='skull')]")
    return {
        "mask": _region("mask", scan.mask, grid),
        "roi": _region("roi", scan.roi, grid),
        "injections": tuple(injections),
        "tissues": _listed(scan.tissues),
        "anatomy": _labels(_volume("anatomy", scan.anatomy, grid)),
        "guide": _volume("guide", scan.guide, grid),
    }


def _require(name: str, value: object, kind: type, remedy: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is {kind_of(value)}. Give {remedy}.")


def _listed(given: Any) -> tuple:
    return tuple(given) if isinstance(given, list | tuple) else (given,)


def _image(name: str, image: Any, grid: Grid, blank: float = np.nan) -> Any:
    """The image as an array. A single slice gets its third axis, and masked values become `blank`."""
    if image is None:
        return None
    if np.ma.isMaskedArray(image):
        image = np.where(np.ma.getmaskarray(image), blank, image.data)
    array = np.asarray(image) if not isinstance(image, list | tuple) else _rectangular(name, image)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} is {kind_of(image)}. Give a NumPy array of shape {tuple(grid.shape)}.")
    return array[..., None] if (*array.shape, 1) == tuple(grid.shape) else array


def _rectangular(name: str, rows: list | tuple) -> np.ndarray:
    try:
        return np.array(rows)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a NumPy array.") from None


def _region(name: str, region: Any, grid: Grid) -> Any:
    """The voxels that are not 0, as booleans. A grey-scale image would need a threshold, and is refused."""
    image = _image(name, region, grid, blank=0)
    if image is None or image.dtype.kind not in "iuf":
        return image
    if not image.min(initial=0) >= 0 or len(levels := np.unique(image[image > 0])) > 1:
        shown = "negative values or NaN" if not image.min() >= 0 else f"{len(levels)} values beside 0"
        raise InputError(
            f"{name} has {shown}. Give True or 1 inside and 0 outside, such as `labels > 0`, "
            "or `mask_from_magnitude(magnitude)`."
        )
    return image > 0


def _volume(name: str, given: Any, grid: Grid) -> Volume | None:
    """An array with no grid of its own lies on the scan's."""
    if given is None:
        return None
    if not isinstance(given, Volume):
        return Volume(_image(name, given, grid, blank=0), grid)
    _require(f"the grid of {name}", given.grid, Grid, "Volume(values, Grid.centred(shape, spacing))")
    values = _image(name, given.values, given.grid, blank=0)
    return given if values is given.values else Volume(values, given.grid)


def _labels(anatomy: Volume | None) -> Volume | None:
    """NiBabel gives labels as floats."""
    if anatomy is None or anatomy.values.dtype.kind != "f":
        return anatomy
    values = anatomy.values
    whole = (abs(values) < 2**31).all() and (values == np.rint(values)).all()
    return Volume(values.astype(np.int32), anatomy.grid) if whole else anatomy


def _injection(injection: Injection, grid: Grid) -> Injection:
    images = {name: _image(name, getattr(injection, name), grid) for name in ("bz", "noise", "scatter")}
    if np.iscomplexobj(images["bz"]):
        raise InputError("bz is complex. `bz_from_images` makes Bz from complex MR images.")
    if images["noise"] is not None and images["noise"].ndim == 0:
        images["noise"] = np.full(grid.shape, images["noise"], np.result_type(images["noise"], float))
    unchanged = all(image is getattr(injection, name) for name, image in images.items())
    return injection if unchanged else replace(injection, **images)
