"""A scan: a body and what was measured in it, in SI units."""

import copy
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..messages import kind_of
from ..summary import Summarised
from .body import BodyMesh, Reference, Tissue, Volume
from .diffusion import Diffusion
from .electrode import Point
from .grid import Grid
from .injection import Injection, found_electrodes
from .layout import Layout
from .magnet import Magnet
from .origin import Origin
from .scale import describe_scale
from .tissues import conducting, insulating

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyvista import ImageData

    from ..pictures.explorer import Explorer


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Summarised):
    """Bz images of one body. `grid` is the measurement's, and `mask` flags its voxels that lie in the body.

    With a `thickness` (m) each slice is a 2D problem whose current spreads evenly over it; without
    one the scan is a volume. The scale of σ comes from a `reference`, or `background`, the conductivity at
    the rim (S/m), or else from the injections' voltages. `roi` limits the reconstruction to a region.
    `origin` tells which case file the scan was read from, and how its Bz images were stored.

    The body is the `mesh`, or else `anatomy`, or else `mask`. `anatomy` is an image on any grid: integer
    tissue labels, with 0 for what insulates, or booleans for a body whose tissues are not known.
    `tissues` tells what is known of the labels. `guide` is an MR image whose edges σ may share.
    `slice_thickness` is that of slices with gaps. `lead_uncertainty` is how far tracked leads may be off.
    With `diffusion` the conductivity is the tensor η D, and σ everywhere stands for its mean eigenvalue.

    `label_uncertainty`, `registration_uncertainty` and `electrode_uncertainty` are how far the surfaces
    between tissues, the body as a whole and each pad may be off: root mean squares in metres, with 0 for
    exact and None for what is usual in a body of this size. `fit_regions` allows for them.

    B0 points along +z in all of this. `b0_direction` is where it points in the frame of the files, to which
    whatever is written or shown is turned back; `magnet` turns positions between the two.
    """

    grid: Grid
    mask: np.ndarray
    injections: tuple[Injection, ...]
    thickness: float | None = None
    background: float | None = None
    roi: np.ndarray | None = None
    mesh: BodyMesh | None = None
    warnings: tuple[str, ...] = field(default=(), compare=False)
    origin: Origin | None = field(default=None, repr=False, compare=False)
    _: KW_ONLY
    anatomy: Volume | None = None
    reference: Reference | None = None
    tissues: tuple[Tissue, ...] = ()
    guide: Volume | None = None
    slice_thickness: float | None = None
    lead_uncertainty: float = 1e-3
    diffusion: Diffusion | None = None
    label_uncertainty: float | None = None
    registration_uncertainty: float | None = None
    electrode_uncertainty: float | None = None
    b0_direction: tuple[float, ...] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        from ..checks.conversion import converted_fields
        from ..checks.validation import validate

        if type(self.mesh).__module__ == "dolfinx.mesh":
            from ..problem.meshed_body import whole_mesh

            vars(self)["mesh"] = whole_mesh(self.mesh, self.thickness is None)
        vars(self).update(converted_fields(self))
        with self.magnet.shown():
            validate(self)

    @property
    def magnet(self) -> Magnet:
        """The turn between this scan's frame and that of its files."""
        return Magnet(tuple(self.b0_direction))

    @property
    def body(self) -> Volume:
        """The body as an image, which is non-zero inside it. A volume's tissues held at 0 are not in it."""
        return self._without_insulators or self.anatomy or Volume(self.mask, self.grid)

    @cached_property
    def _without_insulators(self) -> Volume | None:
        labels, voxels = self.anatomy, self.thickness is None and self.mesh is None
        if not (labels and voxels and labels.values.dtype != bool and insulating(self.tissues)):
            return None
        return Volume(
            labels.values * conducting(labels.values, labels.values != 0, self.tissues), labels.grid
        )

    def with_electrodes_moved(self, move: Callable[[Point], Point]) -> "Scan":
        """A copy for a body that has moved with them, and replaces the scan's. It is not checked again."""
        moved = copy.copy(self)
        vars(moved)["injections"] = tuple(i.with_electrodes(lambda e: e.moved(move)) for i in self.injections)
        return moved

    @property
    def uncertainties(self) -> dict[str, float | None]:
        """Those of the geometry, by the first word of their fields' names."""
        return {name: getattr(self, f"{name}_uncertainty") for name in ("label", "registration", "electrode")}

    @property
    def points(self) -> np.ndarray:
        """The centres of the voxels of the mask."""
        return self.grid.to_world(np.argwhere(self.mask))

    @property
    def voxel(self) -> np.ndarray:
        """The edge lengths of the box over which each value of Bz is a mean."""
        return np.array([*self.grid.spacing[:2], self.slice_thickness or self.grid.spacing[2]])

    @property
    def has_gaps(self) -> bool:
        """Whether the slices are too far apart for differences across them; a gap of a quarter is not."""
        return bool(self.grid.spacing[2] > 1.3 * self.voxel[2])

    @property
    def layout(self) -> Layout:
        """How Bz was stored, and so how results are."""
        if self.origin is None:
            affine = np.diag([1e3, 1e3, 1e3, 1]) @ self.magnet.outward_grid(self.grid).affine
            return Layout(self.grid.shape, affine, magnet=self.magnet)
        return Layout(self.origin.shape, self.origin.affine, self.origin.unit, self.origin.forms, self.magnet)

    def summary(self) -> list[tuple[str, str]]:
        with self.magnet.shown():
            return self._rows()

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            ("grid", self._describe_grid()),
            ("body", self._describe_body()),
            ("scale", describe_scale(self)),
        ]
        if self.magnet.turned:
            rows.append(("B0", f"along {self.magnet.names[2]}"))
        for tissue in self.tissues:
            name = f"{tissue.name}: " if tissue.name else ""
            rows.append((f"tissue {', '.join(map(str, tissue.labels))}", name + tissue.describe()))
        if self.guide is not None:
            rows.append(("guide", _voxels(self.guide.grid)))
        if self.diffusion is not None:
            rows.append(("diffusion", f"{_voxels(self.diffusion.grid)}, {self.diffusion.convention}"))
            rows.append(("tensors", self.diffusion.describe(self.points)))
        rows += [(f"injection {n}", injection.describe()) for n, injection in enumerate(self.injections, 1)]
        if stated := [f"{name} {1e3 * x:g} mm" for name, x in self.uncertainties.items() if x is not None]:
            rows.append(("uncertainties", ", ".join(stated)))
        rows += found_electrodes(self.injections)
        return rows + [("warning", text) for text in self.warnings]

    def _describe_grid(self) -> str:
        tilt = f", tilted by {np.degrees(self.grid.tilt):.3g}°" if self.grid.tilt else ""
        slices = f", slices {1e3 * self.slice_thickness:.3g} mm thick" if self.slice_thickness else ""
        return _voxels(self.grid) + tilt + slices

    def _describe_body(self) -> str:
        model = "3D" if self.thickness is None else f"2D, {1e3 * self.thickness:g} mm thick"
        parts = [f"{np.count_nonzero(self.mask)} voxels", model]
        if self.mesh is not None:
            parts.append(f"a mesh of {len(self.mesh.cells)} cells")
        if self.anatomy is not None:
            kind = "a mask" if self.anatomy.values.dtype == bool else "labels"
            parts.append(f"{kind} on {_voxels(self.anatomy.grid)}")
        return ", ".join(parts)

    def slice_index(self, k: int | None) -> int | None:
        """A user's choice of a slice, which counts from the end if it is negative."""
        count = self.grid.shape[2]
        if k is not None and not (isinstance(k, int | np.integer) and -count <= k < count):
            raise InputError(f"slice is {k!r}. Give the index of a slice, from 0 to {count - 1}.")
        return None if k is None else int(k) % count

    def explore(self) -> "Explorer":
        """In Jupyter, a view that scrolls through slices and fields. Its `save` writes it as HTML."""
        from ..pictures.explorer import explore_scan

        return explore_scan(self)

    def plot(self, slice: int | None = None) -> "Figure":
        """A figure, of the slice with this index along the third axis if one is given."""
        from ..pictures.figures.scan_figure import draw_scan

        return draw_scan(self, self.slice_index(slice))

    def to_pyvista(self) -> "ImageData":
        """The images as cell data, with lengths in mm."""
        from ..pictures.volumes.vtk_images import scan_to_pyvista

        return scan_to_pyvista(self)


def scan_in(given: object) -> Scan:
    """The scan that is given, or the one that a simulation or a result holds."""
    if isinstance(scan := getattr(given, "scan", given), Scan):
        return scan
    raise InputError(
        f"The scan is {kind_of(given)}. Give a Scan: `read_case` reads one from a case file, "
        "and `Scan(grid, mask, injections, …)` makes one from arrays."
    )


def _voxels(grid: Grid) -> str:
    size = " × ".join(f"{1e3 * length:.3g}" for length in grid.spacing)
    return f"{' × '.join(map(str, grid.shape))} voxels of {size} mm"
