"""The images that a case file names, brought onto one grid."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...messages import about, warn
from ...scan.body import Volume
from ...scan.grid import Grid
from ...scan.layout import bare_layout
from ..images.arrays import check_header
from ..images.formats import Image, load_image
from ..images.header import Part
from ..images.slice_files import joined_slices
from ..paths import resolve
from .planned_slices import planned_image
from .schema import Case, EchoTable, ImageTable, InjectionTable, SliceFiles


class Wanted(NamedTuple):
    """An image, and the part of the complex image that the case file takes it for."""

    table: ImageTable
    part: Part | None = None


def wanted_parts(echo: EchoTable) -> list[Wanted]:
    """The files of a complex image, led by the one that holds its phase."""
    parts: tuple[Part, ...] = ("phase", "magnitude", "real", "imaginary")
    return (
        [Wanted(echo.complex)]
        if echo.complex
        else [Wanted(key, part) for part in parts if (key := getattr(echo, part))]
    )


def named_image(case: Case, folder: Path, table: ImageTable, part: Part | None = None) -> Image:
    """The image that a key of the case file in `folder` names, in the magnet's frame."""
    bare = None
    if case.voxel_mm:
        bare = partial(bare_layout, voxel_mm=case.voxel_mm, axes=case.axes, origin_mm=case.origin_mm)

    def load(one: ImageTable) -> Image:
        return load_image(resolve(folder, one.file), one.variable, bare, part, one.series)

    if not isinstance(table, SliceFiles):
        return load(table).within(case.magnet)
    slices = []
    for one in table.files:
        with about(one):
            slices.append((str(one), load(one)))
        check_header((sum(image.values.size for _, image in slices),))
    return joined_slices(slices).within(case.magnet)


@dataclass(frozen=True, eq=False)
class CaseImages:
    """A case's images. `grid` is that of the `first` Bz or phase image, or the body's if only taller."""

    images: dict[Wanted, Image]
    first: Image
    grid: Grid

    @classmethod
    def load(cls, case: Case, folder: Path) -> "CaseImages":
        data = [key for injection in case.injection for key in _data_keys(injection)]
        others = [
            Wanted(key) for key in (case.labels, case.mask, case.roi, case.guide, case.slices_like) if key
        ]
        images: dict[Wanted, Image] = {}
        for key in dict.fromkeys([*others, *data]):
            with about(key.table):
                images[key] = named_image(case, folder, key.table, key.part)
        _check_bare_shapes(images)
        if case.voxel_mm and not any(image.bare for image in images.values()):
            warn("voxel_mm was not used, since every image has a geometry of its own.")
        if distorted := [key.table for key in data if images[key].header.echo_planar]:
            warn(
                f"{distorted[0]} is an echo-planar image. Such images are distorted along the phase-encoding "
                "axis, and their Bz is scaled with the distortion. Correct both first, if that was not done."
            )
        leading = data[0].table if data else case.slices_like or case.mask or case.labels
        with about("slices" if case.slices else leading or "the case"):
            if case.slices:
                first = planned_image(case.slices).within(case.magnet)
            elif leading:
                first = images[data[0] if data else Wanted(leading)]
            else:
                raise InputError("it has no image that shows the slices. Give slices or slices_like.")
            grid = first.layout.grid(_slice_normal(first, case))
        if body := case.labels or case.mask:
            with about(body):
                taller = images[Wanted(body)].layout.grid(grid.axes[:, 2])
            grid = taller if first.layout.placement(taller) else grid
        return cls(images, first, grid)

    def __getitem__(self, key: Wanted) -> Image:
        return self.images[key]

    @property
    def measured(self) -> np.ndarray:
        """The voxels of the grid that the first image covers."""
        covered = np.zeros(self.grid.shape, bool)
        covered[:, :, self.first.layout.place(self.grid).slices] = True
        return covered

    def leading(self, echo: EchoTable) -> Image:
        return self[wanted_parts(echo)[0]]

    def slab(self, echo: EchoTable) -> slice:
        """The slices of the grid that an MR image covers."""
        with about(wanted_parts(echo)[0].table):
            return self.leading(echo).layout.place(self.grid).slices

    def volume(self, key: ImageTable) -> Volume:
        """A real image on the scan's grid if it fills it, and else on its own."""
        with about(key):
            return self[Wanted(key)].volume(self.grid)

    def scalar(self, key: ImageTable) -> np.ndarray:
        with about(key):
            return self[Wanted(key)].scalar_on(self.grid)

    def part(self, key: Wanted, slab: slice) -> np.ndarray:
        """All volumes of a complex image, or of a part of one, in the slices `slab`."""
        image = self[key]
        with about(key.table):
            if np.iscomplexobj(image.values) != (key.part is None):
                raise InputError(
                    'it is complex. Name it as { complex = "..." }.'
                    if key.part
                    else "it is real, not complex. Name it as magnitude and phase, or real and imaginary."
                )
            # Only a warning, since scripts copy a magnitude's header to what they derive from it.
            if key.part and image.header.part not in (None, key.part):
                warn(f"it is named as {key.part}, but its header says {image.header.part}. Check the names.")
            values = image.on(self.grid, slab)
            if not np.isfinite(values).any():
                raise InputError("it holds no finite value. Export it again.")
            return np.where(np.isfinite(values), values, np.nan)


def _slice_normal(image: Image, case: Case) -> np.ndarray | None:
    """The one longest step between voxels, if the case states a slice thickness or a header shows gaps."""
    steps = image.layout.in_metres[:3, :3]
    spacing = np.linalg.norm(steps, axis=0)
    stack = case.slice_thickness_mm or spacing.max() > 1.001 * (image.header.slice_thickness or np.inf)
    return steps[:, spacing.argmax()] if stack and spacing.max() > 1.001 * np.median(spacing) else None


def _data_keys(injection: InjectionTable) -> list[Wanted]:
    return (
        [Wanted(injection.bz)] if injection.bz else [key for e in injection.echoes for key in wanted_parts(e)]
    )


def _check_bare_shapes(images: dict[Wanted, Image]) -> None:
    """Nothing says where a shorter bare array lies in a taller one, so they must agree."""
    shapes = {image.values.shape[:3]: key.table for key, image in images.items() if image.bare}
    if len(shapes) > 1:
        listing = " and ".join(f"{key} has shape {shape}" for shape, key in shapes.items())
        raise InputError(
            f"the images are on different grids: {listing}. Arrays with no geometry need one shape; "
            "fill the slices that were not measured with NaN."
        )
