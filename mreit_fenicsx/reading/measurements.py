"""The images that a case file names, brought onto one grid and into SI units."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..messages import about, warn
from ..scan.anatomy import Volume
from ..scan.grid import Grid
from ..scan.layout import Layout, bare_layout
from .images import Image, load_image
from .paths import resolve
from .phase_units import full_turn
from .schema import Case, EchoTable, ImageTable, InjectionTable


@dataclass(frozen=True, eq=False)
class CaseImages:
    """A case's images. `grid` is that of the `first` Bz or phase image, or the body's if only taller."""

    images: dict[ImageTable, Image]
    first: Image
    grid: Grid

    @classmethod
    def load(cls, case: Case, folder: Path) -> "CaseImages":
        data = [key for injection in case.injection for key in _data_keys(injection)]
        bare = None
        if case.voxel_mm:
            bare = partial(bare_layout, voxel_mm=case.voxel_mm, axes=case.axes, origin_mm=case.origin_mm)
        images: dict[ImageTable, Image] = {}
        for key in dict.fromkeys(filter(None, [case.labels, case.mask, *data, case.roi, case.guide])):
            with about(key):
                images[key] = load_image(resolve(folder, key.file), key.variable, bare)
        _check_bare_shapes(images)
        if bare and not any(image.bare for image in images.values()):
            warn("voxel_mm was not used, since every image has a geometry of its own.")
        first = images[data[0]]
        with about(data[0]):
            grid = first.layout.grid(_across_gaps(first.layout, case.slice_thickness_mm))
        if body := case.labels or case.mask:
            with about(body):
                taller = images[body].layout.grid(grid.axes[:, 2])
            grid = taller if first.layout.placement(taller) else grid
        return cls(images, first, grid)

    @property
    def measured(self) -> np.ndarray:
        """The voxels of the grid that the first image covers."""
        covered = np.zeros(self.grid.shape, bool)
        covered[:, :, self.first.layout.place(self.grid).slices] = True
        return covered

    def volume(self, key: ImageTable) -> Volume:
        """A real image on the scan's grid if it fills it, and else on its own."""
        with about(key):
            return self.images[key].volume(self.grid)

    def scalar(self, key: ImageTable) -> np.ndarray:
        with about(key):
            return self.images[key].scalar_on(self.grid)

    def complex_pair(self, injection: InjectionTable) -> tuple[np.ndarray, np.ndarray]:
        """M⁺ and M⁻, with the echoes along a fourth axis."""
        assert injection.plus
        assert injection.minus
        phases = {e.phase: self._echoes(e.phase) for e in injection.plus + injection.minus if e.phase}
        turn = (
            full_turn({str(key): p for key, p in phases.items()}, injection.phase_unit)
            if phases
            else 2 * np.pi
        )
        plus, minus = (
            np.concatenate([self._complex(echo, turn) for echo in echoes], axis=3)
            for echoes in (injection.plus, injection.minus)
        )
        if plus.shape != minus.shape:
            raise InputError(
                f"plus has {plus.shape[3]} echoes and minus {minus.shape[3]}. Give them in pairs."
            )
        return plus, minus

    def _complex(self, echo: EchoTable, turn: float) -> np.ndarray:
        if echo.complex:
            return self._echoes(echo.complex, is_complex=True)
        assert echo.phase
        phasor = np.exp(2j * np.pi / turn * self._echoes(echo.phase))
        if not echo.magnitude:
            return phasor
        magnitude = self._echoes(echo.magnitude)
        if np.nanmin(magnitude) < -0.25 * np.nanmax(magnitude):
            raise InputError(
                f"{echo.magnitude}: a magnitude cannot be negative. Is it swapped with the phase?"
            )
        if magnitude.shape[3] not in (1, phasor.shape[3]):
            raise InputError(f"{echo.magnitude} and {echo.phase} differ in their echoes. Give them in pairs.")
        return np.maximum(magnitude, 0) * phasor

    def _echoes(self, key: ImageTable, *, is_complex: bool = False) -> np.ndarray:
        with about(key):
            values = self.images[key].on(self.grid)
            if np.iscomplexobj(values) != is_complex:
                raise InputError(
                    "it is real, not complex. Name it as magnitude or phase."
                    if is_complex
                    else 'it is complex. Name it as { complex = "..." }.'
                )
            if not np.isfinite(values).any():
                raise InputError("it holds no finite value. Export it again.")
            return np.where(np.isfinite(values), values, np.nan)


def _across_gaps(layout: Layout, slice_thickness_mm: float | None) -> np.ndarray | None:
    """The longest step between voxels, if it is longer than the others and than a slice is thick."""
    steps = layout.in_metres[:3, :3]
    spacing = np.linalg.norm(steps, axis=0)
    gaps = slice_thickness_mm and spacing.max() > 1.001 * max(1e-3 * slice_thickness_mm, np.median(spacing))
    return steps[:, spacing.argmax()] if gaps else None


def _data_keys(injection: InjectionTable) -> list[ImageTable]:
    echoes = (injection.plus or []) + (injection.minus or [])
    keys = [injection.bz, *(key for echo in echoes for key in (echo.complex, echo.phase, echo.magnitude))]
    return [key for key in keys if key]


def _check_bare_shapes(images: dict[ImageTable, Image]) -> None:
    """Nothing says where a shorter bare array lies in a taller one, so they must agree."""
    shapes = {image.values.shape[:3]: key for key, image in images.items() if image.bare}
    if len(shapes) > 1:
        listing = " and ".join(f"{key} has shape {shape}" for shape, key in shapes.items())
        raise InputError(
            f"the images are on different grids: {listing}. Arrays with no geometry need one shape; "
            "fill the slices that were not measured with NaN."
        )
