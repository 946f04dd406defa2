"""The checks that every scan passes, whether it was read from files or built by hand."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..electrodes.surfaces import BodySurface, body_surfaces
from ..electrodes.tracking import check_leads
from ..errors import InputError
from ..messages import about
from ..scan.layout import PIXEL_SIZES
from .contacts import check_contacts
from .electrode_checks import check_electrodes
from .mesh_checks import check_mesh
from .prior_knowledge import check_scale, check_tissues
from .values import check_number

if TYPE_CHECKING:
    from ..scan.body import Volume
    from ..scan.grid import Grid
    from ..scan.injection import Injection
    from ..scan.scan import Scan


def validate(scan: Scan) -> None:
    """Raise InputError unless the scan describes a problem that can be solved."""
    _check_grid(scan.grid)
    _check_region("mask", scan.mask, scan.grid)
    if scan.roi is not None:
        _check_region("roi", scan.roi, scan.grid)
        if not (scan.roi & scan.mask).any():
            raise InputError("roi lies wholly outside the mask. Mark a region inside the body.")
    check_number("thickness", scan.thickness, optional=True)
    check_number("background", scan.background, optional=True)
    check_number("slice_thickness", scan.slice_thickness, optional=True)
    check_number("lead_uncertainty", scan.lead_uncertainty, or_zero=True)
    for name, value in scan.uncertainties.items():
        check_number(f"{name}_uncertainty", value, optional=True, or_zero=True)
    _check_volume("anatomy", scan.anatomy, "biu")
    _check_volume("guide", scan.guide, "biuf")
    if scan.diffusion is not None:
        with about("diffusion"):
            _check_grid(scan.diffusion.grid)
            scan.diffusion.check(scan.points)
    if scan.thickness is None and scan.mesh is None and (scan.anatomy or scan).grid.shape[2] == 1:
        raise InputError(
            "a single slice needs a thickness (thickness_mm), the height over which the current spreads, "
            "or else a taller mask, labels or mesh of the whole body."
            + " In Python it is `thickness`, in metres."
            * (scan.origin is None)
        )
    if not scan.injections:
        raise InputError("the scan has no injection. Give at least one.")
    if scan.mesh is not None:
        check_mesh(scan.mesh, volume=scan.thickness is None)
    check_tissues(scan)
    for number, injection in enumerate(scan.injections, 1):
        with about(f"injection {number}"):
            _check_injection(injection, scan)
    whole = scan.mesh or (scan.body if scan.thickness is None else None)
    # Each measured slice of a stack is a problem of its own, and needs all the electrodes.
    surfaces = body_surfaces(whole, scan.grid, scan.mask, scan.injections[0].bz)
    if whole is scan.body and scan.anatomy not in (None, whole):
        surfaces = [BodySurface("the surface of the tissues that are not held at 0", whole)]
    for number, injection in enumerate(scan.injections, 1):
        with about(f"injection {number}"):
            for surface in surfaces:
                _check_contacts(scan, injection, surface)
            check_leads(injection, surfaces[0])
    check_scale(scan)


def _check_contacts(scan: Scan, injection: Injection, surface: BodySurface) -> None:
    """A grid in mm first shows as electrodes that miss the body."""
    try:
        check_contacts(scan, injection, surface)
    except InputError as error:
        if (pixel := scan.grid.spacing[:2].max()) <= PIXEL_SIZES[1]:
            raise
        raise InputError(f"the grid's pixels are {pixel:g} m wide. Give its spacing in metres.") from error


def _check_grid(grid: Grid) -> None:
    if len(grid.shape) != 3 or np.shape(grid.affine) != (4, 4) or not np.isfinite(grid.affine).all():
        raise InputError("the grid needs three axes and a finite 4×4 affine. A slice has shape (nx, ny, 1).")
    if grid.spacing.all():
        axes = grid.axes
        if (
            np.allclose(axes.T @ axes, np.eye(3), atol=1e-4)
            and np.linalg.det(axes) > 0
            and axes[2, 2] > -0.01
        ):
            return
    raise InputError("the grid's axes must be orthogonal and right-handed, with the third towards +z.")


def _check_volume(name: str, volume: Volume | None, kinds: str) -> None:
    if volume is None:
        return
    with about(name):
        _check_grid(volume.grid)
        values = volume.values
        if not isinstance(values, np.ndarray) or values.dtype.kind not in kinds:
            raise InputError(
                f"its values must be a NumPy array of {'reals' if 'f' in kinds else 'integers'}."
            )
        if values.shape != tuple(volume.grid.shape):
            raise InputError(f"it has shape {values.shape}. It needs its grid's shape, {volume.grid.shape}.")
        if not np.isfinite(values).all() or not values.any():
            raise InputError("it is empty or not finite. Use 0 outside the body, and only there.")


def _check_image(name: str, image: np.ndarray, grid: Grid, kind: str) -> None:
    if not isinstance(image, np.ndarray) or image.dtype.kind != kind:
        raise InputError(f"{name} must be a NumPy array of {'booleans' if kind == 'b' else 'floats'}.")
    if image.shape != tuple(grid.shape):
        raise InputError(
            f"{name} has shape {image.shape}. It needs the grid's shape, {grid.shape}, as (x, y, z)."
        )


def _check_region(name: str, region: np.ndarray, grid: Grid) -> None:
    _check_image(name, region, grid, "b")
    if not region.any():
        raise InputError(f"{name} is empty. Mark its voxels with non-zero values.")


def _check_injection(injection: Injection, scan: Scan) -> None:
    check_number("current", injection.current)
    check_number("voltage", injection.voltage, optional=True)
    _check_image("bz", injection.bz, scan.grid, "f")
    known = scan.mask & ~np.isnan(injection.bz)
    if not known.any():
        raise InputError("bz has no value inside the mask. Check that the two belong together.")
    if (np.isinf(injection.bz) & known).any():
        raise InputError("bz is infinite inside the mask. Use NaN where it is unknown.")
    if injection.noise is not None:
        _check_image("noise", injection.noise, scan.grid, "f")
        if (known & ~(injection.noise >= 0)).any():
            raise InputError("noise is negative or NaN where bz is known. Pass None to estimate it.")
    if injection.scatter is not None:
        _check_image("scatter", injection.scatter, scan.grid, "f")
        if (known & ~np.isfinite(injection.scatter)).any():
            raise InputError("scatter is not finite where bz is known. Pass None if there were no repeats.")
    check_electrodes(injection, scan)
