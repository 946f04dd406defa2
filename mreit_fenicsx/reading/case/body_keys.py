"""The body of a case: its labels, its mesh, and its mask from whatever shows it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...anatomy.labels import as_labels, check_overlap
from ...checks.outline import bright_part, mask_shift, shift_across, smooth_part
from ...constants import MM
from ...errors import InputError
from ...messages import about, millimetres, warn
from ...mri.mask import as_boolean, clean_mask, fill_holes, main_body, mask_from_magnitude
from ...scan.body import BodyMesh, Volume
from ...scan.grid import Grid
from ..meshes.body_mesh import read_body_mesh
from .fields import Measurement, MrPair, StoredBz
from .measurements import CaseImages
from .schema import Case, ImageTable

ASTRAY = 0.1  # of the images' signal; the outline's own pixels hold less


@dataclass(frozen=True, eq=False, kw_only=True)
class CaseBody:
    """The fields of a Scan that describe its body. Bz counts only in the `imaged` part of the `mask`."""

    mask: np.ndarray
    imaged: np.ndarray
    anatomy: Volume | None
    mesh: BodyMesh | None

    def sampled(self, fine: Grid, coarse: Grid, *, planar: bool) -> "CaseBody":
        """The same body, with its masks on coarser pixels."""
        mask, imaged = (Volume(image, fine).on(coarse) for image in (self.mask, self.imaged))
        if planar or self.anatomy is None:  # a thin part may have come loose
            mask = clean_mask(mask, by_slice=planar)
        return replace(self, mask=mask, imaged=imaged & mask)


def read_body(case: Case, folder: Path, images: CaseImages, measurements: list[Measurement]) -> CaseBody:
    """The mask is that of the labels, or else the case's own, the mesh's, or one found in the data."""
    planar = case.thickness_mm is not None
    mask = anatomy = mesh = None
    if case.labels:
        anatomy = _labels(case.labels, images)
        with about(case.labels):
            mask = _voxels_in(anatomy, images, planar=planar)
    elif case.mask:
        mask, anatomy = _mask(case.mask, images, planar=planar)
    if case.mesh:
        mesh, covered = read_body_mesh(
            folder, case.mesh, case.mesh_unit, images.grid, mask, volume=not planar, magnet=case.magnet
        )
        mask = covered if mask is None else mask
    elif mask is None and not measurements:
        raise InputError("a plan needs the body. Give labels, a mask or a mesh.")
    elif mask is None:
        with about("mask (not given)"):
            mask = _mask_from_data(measurements, by_slice=planar)
    if measurements and anatomy is not None and anatomy.grid is not images.grid:
        with about(case.labels or case.mask):
            _check_registration(mask, measurements[0])
    if measurements and (key := case.labels or case.mask or case.mesh):
        with about(f"the mask from {key}"):
            body = None if planar else anatomy or Volume(mask, images.grid)
            _check_shift(Volume(mask, images.grid), body, measurements[0])
    if case.extent_z_mm:
        with about("extent_z_mm"):
            anatomy = (anatomy or Volume(mask, images.grid)).continued(*(MM * z for z in case.extent_z_mm))
        mask = mask | (anatomy.on(images.grid) != 0) & ~mask.any(axis=(0, 1))
    imaged = mask
    if case.labels and case.mask:
        image = images.volume(case.mask)
        with about(case.mask):
            region = Volume(as_boolean(image.values), image.grid)
            check_overlap(region, images.grid, mask)
        imaged = mask & region.on(images.grid)
    return CaseBody(mask=mask, imaged=imaged, anatomy=anatomy, mesh=mesh)


def _labels(key: ImageTable, images: CaseImages) -> Volume:
    image = images.volume(key)
    with about(key):
        labels = as_labels(image.values)
        if not labels.any():
            raise InputError("it holds no labels. Number the tissues from 1, with 0 for air.")
        return Volume(labels * main_body(labels > 0), image.grid)


def _mask(key: ImageTable, images: CaseImages, *, planar: bool) -> tuple[np.ndarray, Volume | None]:
    """The mask on the scan's grid, and also on its own if that is another."""
    image = images.volume(key)
    with about(key):
        if image.grid is images.grid:
            return clean_mask(image.values, by_slice=planar), None
        anatomy = Volume(clean_mask(image.values), image.grid)
        return _voxels_in(anatomy, images, planar=planar), anatomy


def _voxels_in(anatomy: Volume, images: CaseImages, *, planar: bool) -> np.ndarray:
    check_overlap(anatomy, images.grid, images.measured)
    mask = anatomy.on(images.grid) != 0
    return clean_mask(fill_holes(mask), by_slice=True) if planar else mask


def _check_registration(mask: np.ndarray, measurement: Measurement) -> None:
    """Check that a body on its own grid fits the images. One beside them would look as valid."""
    if isinstance(measurement, StoredBz):
        signal = None if _in_a_corner(known := np.isfinite(measurement.bz)) else known
    else:
        signal = None if measurement.magnitude is None else np.nan_to_num(measurement.magnitude) ** 2
    if signal is not None and signal[~mask].sum() > ASTRAY * signal.sum():
        share = signal[~mask].sum() / signal.sum()
        warn(f"{share:.0%} of what the images show lies outside this body. Is it registered to the scan?")


def _check_shift(sliced: Volume, body: Volume | None, measurement: Measurement) -> None:
    """Check for a shift of the mask within the slices, and of a volume's whole `body` across them."""
    mask, grid = sliced.values, sliced.grid
    if isinstance(measurement, StoredBz):
        shown = smooth_part(measurement.bz, mask)
    elif measurement.magnitude is not None:
        shown = bright_part(measurement.magnitude, mask)
    else:
        phase = np.full(mask.shape, np.nan)
        product = np.sum(measurement.plus * measurement.minus.conj(), axis=3)
        # Unlike the phase, its cosine has no wraps.
        phase[:, :, measurement.slab] = np.where(product == 0, np.nan, np.cos(np.angle(product)))
        shown = smooth_part(phase, mask)
    if (pixels := mask_shift(mask, shown)) is not None:
        shift: np.ndarray | None = grid.affine[:3, :2] @ pixels
    else:
        shift = None if body is None else shift_across(body, grid, shown)
    if shift is not None:
        warn(
            "it is shifted against the images, which bends σ near the rim. It would fit them if moved by "
            f"{millimetres(shift)}. Check its header, or register it to this scan."
        )


def _in_a_corner(known: np.ndarray) -> bool:
    """Whether Bz is known in a corner of the image, and so was not blanked around the body."""
    return bool(known[[0, -1]][:, [0, -1]].any())


def _mask_from_data(measurements: list[Measurement], *, by_slice: bool) -> np.ndarray:
    if magnitudes := [m.magnitude for m in measurements if isinstance(m, MrPair) and m.magnitude is not None]:
        shown: np.ndarray = np.nan_to_num(magnitudes).mean(axis=0)
        mask = mask_from_magnitude(shown, by_slice=by_slice)
    else:
        shown = np.any([np.isfinite(m.bz) for m in measurements if isinstance(m, StoredBz)], axis=0)
        if not shown.any() or _in_a_corner(shown):
            raise InputError("the images do not show the body's outline. Give a mask.")
        warn("the body was taken to be where Bz is finite and not zero.")
        mask = clean_mask(shown, by_slice=by_slice)
    if not by_slice and not shown.any(axis=(0, 1)).all():
        raise InputError("some slices are blank, and the body may continue there. Give a mask.")
    return mask
