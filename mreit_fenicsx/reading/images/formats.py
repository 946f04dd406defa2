"""Single images, in any format."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...anatomy.labels import as_labels, check_labels, check_overlap
from ...errors import InputError
from ...messages import about
from ...scan.body import Volume
from ...scan.grid import Grid
from ...scan.layout import Layout, bare_layout
from ...scan.magnet import Magnet
from ...scan.scan import Scan, scan_in
from ..paths import reading
from .archives import archive_of
from .arrays import read_npy, read_npz
from .dicom import read_dicom
from .dicom_frames import is_dicom
from .frames import Frame, Stored, assembled, of_part
from .header import Header, Part, read_sidecar
from .matlab import read_mat
from .nibabel_files import read_with_nibabel
from .nifti import read_nifti
from .nrrd_files import read_nrrd
from .paravision import IMAGE, read_paravision, reconstructions
from .parrec import read_parrec

type BareLayout = Callable[[tuple[int, ...]], Layout]

FORMATS = {
    ending: name
    for name, endings in {
        "NIfTI": ".nii .nii.gz",
        "MATLAB": ".mat",
        "NumPy": ".npy .npz",
        "ParaVision": IMAGE,
        "PAR/REC": ".par .rec",
        "NRRD": ".nrrd .nhdr",
        "MGH": ".mgz .mgh",
        "MINC": ".mnc .mnc.gz",
        "AFNI": ".head .brik .brik.gz",
        "Analyze or NIfTI": ".hdr .hdr.gz .img .img.gz .nii.bz2",
    }.items()
    for ending in endings.split()
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Image:
    """An image as stored: `values` has three spatial axes, and a fourth for echoes, coils or time.

    A file's fifth axis, of length `fifth`, is folded into the fourth and varies fastest.
    A `bare` image has no geometry of its own, and took its layout from the user.
    """

    values: np.ndarray
    fifth: int
    layout: Layout
    bare: bool
    header: Header

    def within(self, magnet: Magnet) -> "Image":
        """The same image, with its grids in the frame of the `magnet`."""
        return replace(self, layout=replace(self.layout, magnet=magnet))

    def on(self, grid: Grid, slices: slice | None = None) -> np.ndarray:
        """All volumes on `grid`, or in its `slices`, with NaN in those that the image does not cover."""
        return self.layout.place(grid).to_grid(self.values, slices)

    def scalar_on(self, grid: Grid) -> np.ndarray:
        """The image on `grid`, if it has one real value in each voxel."""
        if self.values.shape[3] > 1:
            raise InputError(f"it holds {self.values.shape[3]} volumes. Save the one you mean on its own.")
        if np.iscomplexobj(self.values):
            raise InputError("it is complex, but a real image is needed. MR images go under plus and minus.")
        return self.on(grid)[..., 0]

    def volume(self, grid: Grid) -> Volume:
        """A real image on `grid` itself if it fills that, and else on its own grid."""
        fills = self.layout.block.prod() == np.prod(grid.shape) and self.layout.placement(grid)
        grid = grid if fills else self.layout.grid()
        return Volume(self.scalar_on(grid), grid)


def load_image(
    path: Path,
    variable: str | None = None,
    bare: BareLayout | None = None,
    part: Part | None = None,
    series: int | None = None,
) -> Image:
    """The image in a file of any supported format. `bare` lays out an array that has no geometry.

    `part` is the part of the complex image that is wanted, for series that hold several.
    `series` is the number of one of the DICOM series in a folder.
    """
    return _image(*_load(path, variable, part, series), bare)


def image_of(frames: list[Frame]) -> Image:
    return _image(*assembled(frames), None)


def _image(values: np.ndarray, own: Layout | None, header: Header, bare: BareLayout | None) -> Image:
    extra = [length for length in values.shape[3:] if length > 1]
    if sum(length > 1 for length in values.shape[:3]) < 2 or not values.size or len(extra) > 2:
        raise InputError(
            f"its shape is {values.shape}. An image has two or three axes, "
            "and up to two more for echoes, coils or time."
        )
    shape = values.shape[:3] if extra else values.shape
    if own is not None:
        layout = replace(own, shape=own.shape[: len(shape)])
    elif bare is not None:
        layout = bare(shape)
    else:
        raise InputError("it has no geometry (a NIfTI sform or qform). Give its voxel size as voxel_mm.")
    fifth = extra[-1] if len(extra) == 2 or len(set(header.echo_times)) > 1 or header.coils > 1 else 1
    return Image(
        values=values.reshape(*layout.block, -1), fifth=fifth, layout=layout, bare=own is None, header=header
    )


def read_volume(
    path: str | Path, *, variable: str | None = None, voxel_mm: Sequence[float] | None = None
) -> tuple[np.ndarray, Grid]:
    """A lone real image, as floats on its canonical grid.

    An array with no geometry needs `voxel_mm`. It is indexed (x, y, z), with the origin at its centre.
    """
    with about(path):
        bare = None
        if voxel_mm is not None:
            if len(voxel_mm) not in (2, 3) or min(voxel_mm) <= 0:
                raise InputError(f"voxel_mm is {list(voxel_mm)}. Give three positive lengths.")
            bare = partial(bare_layout, voxel_mm=list(voxel_mm), axes=["x", "y", "z"], origin_mm=None)
        image = load_image(Path(path), variable, bare)
        grid = image.layout.grid()
        return image.scalar_on(grid), grid


def read_labels(path: str | Path, scan: Scan, *, variable: str | None = None) -> np.ndarray | Volume:
    """Read a label image of any format, and match it to a scan in the world frame.

    Args:
        path: the image. An array with no geometry must be laid out as Bz was stored.
        scan: the scan that the labels belong to.
        variable: the array in a .mat or .npz file that has several.

    Returns:
        The labels, with 0 for none, as an array of shape `scan.grid.shape`, or a `Volume` if they have
        another grid. `fit_regions` takes either.
    """
    scan = scan_in(scan)
    with about(path), scan.magnet.shown():
        image = load_image(Path(path), variable, partial(laid_out_like, scan.layout)).within(scan.magnet)
        if image.layout.placement(scan.grid):
            labels = as_labels(image.scalar_on(scan.grid))
        else:
            own = image.volume(scan.grid)
            volume = Volume(as_labels(own.values), own.grid)
            # Labels drawn on zero-filled images are on the input's grid, which is finer than the scan's.
            if scan.layout.placement(scan.grid) or not scan.layout.placement(own.grid):
                check_overlap(volume, scan.grid, scan.mask)
                return volume
            labels = volume.on(scan.grid)
        check_labels(labels, scan.mask)
        return labels.astype(int)


def laid_out_like(layout: Layout, shape: tuple[int, ...]) -> Layout:
    """The layout of an array with no geometry, which must have the shape that Bz was stored in."""
    if (*shape, 1)[:3] != tuple(layout.block):
        raise InputError(
            f"it is on a different grid: its shape is {shape}. Save it like Bz, as {layout.shape}."
        )
    return layout


def ending_of(path: Path) -> str:
    """The key of `FORMATS` that a file's name ends with, or nothing, as a DICOM file's may."""
    return next((ending for ending in FORMATS if path.name.lower().endswith(ending)), "")


def _load(path: Path, variable: str | None, part: Part | None, series: int | None) -> Stored:
    kind, archive = FORMATS.get(ending_of(path)), archive_of(path)
    if variable is not None and not path.name.lower().endswith((".mat", ".npz")):
        raise InputError("only .mat and .npz files hold variables. Remove the key 'variable'.")
    if scans := reconstructions(path):
        frames = [frame for scan in scans for frame in read_paravision(scan)]
        if not (frames := [frame for frame in frames if series in (None, frame.series[0])]):
            raise InputError(f"it has no reconstruction {series}. Name one of the folders in pdata.")
        return assembled(of_part(frames, part))
    if archive and kind:
        raise InputError(f"only DICOM is read from an archive. Unpack {archive.name}.")
    if archive or os.path.isdir(path):
        return assembled(of_part(read_dicom(path, series), part))
    if series is not None and os.path.isfile(path):
        raise InputError("only a folder of DICOM files holds several series. Remove the key 'series'.")
    with reading(path, "an image of the format that its name says"):
        match kind:
            case "MATLAB":
                return read_mat(path, variable), None, Header()
            case "NumPy":
                return (
                    read_npy(path) if ending_of(path) == ".npy" else read_npz(path, variable),
                    None,
                    Header(),
                )
            case "NIfTI":
                values, layout = read_nifti(path)
                return values, layout, read_sidecar(path, math.prod(values.shape[3:]))
            case "NRRD":
                return *read_nrrd(path), Header()
            case "PAR/REC":
                return assembled(of_part(read_parrec(path), part))
            case None if is_dicom(path):
                return assembled(of_part(read_dicom(path), part))
            case None:
                known = ", ".join(dict.fromkeys(FORMATS.values()))
                raise InputError(f"this format is not supported. Give one of DICOM, {known}.")
            case _:
                return *read_with_nibabel(path), Header()
