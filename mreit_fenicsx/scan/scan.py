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
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pyvista import ImageData

    from ..pictures.explorer import Explorer


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Summarised):
    """A body, the currents that were injected into it, and the Bz that each gave.

    Units are SI, and positions are in the world frame, with B0 along +z. Images are indexed (x, y, z) on
    `grid`; those of a single slice may leave out the last axis. The scan is checked when it is made.

    Bz fixes σ only up to a factor, so give a `reference`, a `background`, a tissue that is held, or an
    injection's voltage. The body is the `mesh`, or else the `anatomy`, or else the `mask`.

    Args:
        grid: where the voxels of Bz lie.
        mask: the voxels of `grid` that lie in the body, as booleans or as 0 and one other value.
        injections: the currents, each with its Bz. Two that cross are best.
        thickness: in m. With it, each slice is a 2D problem whose current spreads evenly over this height.
            With None the scan is a volume.
        background: the conductivity at the rim, in S/m.
        roi: the voxels to reconstruct, like `mask`. σ is `background` in the others.
        mesh: a DOLFINx mesh to solve on, in m: triangles with a `thickness`, and else tetrahedra. All of
            its ranks must make the scan together. Its tags are not read; a case file's `mesh` keeps those.
        warnings: what was mended or looked doubtful when the scan was read.
        origin: the case file that the scan was read from, and how its images were stored.
        anatomy: the whole body, as a `Volume` on any grid or an array on `grid`. It holds integer tissue
            labels with 0 for what insulates, or booleans if the tissues are not known.
        reference: a place or a tissue of known conductivity.
        tissues: what is known of the labels beforehand.
        guide: an MR image whose edges σ is likely to share, as a `Volume` or an array on `grid`.
        slice_thickness: that of slices with gaps between them, in m.
        lead_uncertainty: how far tracked leads may be off, in m.
        diffusion: diffusion tensors D. The conductivity is then the tensor η D, and σ stands for its mean
            eigenvalue.
        label_uncertainty: how far the surfaces between tissues may be off, as a root mean square in m. 0 says
            exact, and None takes what is usual in a body of this size. `fit_regions` allows for it.
        registration_uncertainty: how far the body as a whole may be off, likewise.
        electrode_uncertainty: how far each pad may be off along the skin, likewise.
        b0_direction: where B0 points in the frame of the user's files, to which whatever is written or
            shown is turned back.

    Example:
        A uniform square, 40 mm wide and 20 mm thick, with 10 mA from its left side to its right.

        >>> import numpy as np
        >>> import mreit_fenicsx as mreit
        >>> grid = mreit.Grid.centred((48, 48), 1e-3)
        >>> x, y, _ = grid.centres()[:, :, 0].transpose(2, 0, 1)
        >>> left, right = (mreit.Electrode((side, 0), width=0.036) for side in (-0.02, 0.02))
        >>> bz = 4e-7 * np.pi * 0.01 / (0.04 * 0.02) * y
        >>> injection = mreit.Injection(0.01, left, right, bz, noise=0.5e-9)
        >>> mask = (abs(x) < 0.02) & (abs(y) < 0.02)
        >>> mreit.Scan(grid, mask, [injection], thickness=0.02, background=0.5)
        Scan
          grid         48 × 48 × 1 voxels of 1 × 1 × 1 mm
          body         1600 voxels, 2D, 20 mm thick
          scale        0.5 S/m at the rim
          injection 1  10 mA from (-20, 0) mm to (20, 0) mm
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
        """The rotation between this scan's frame and that of its files.

        Its `inward` and `outward` take positions or vectors (..., 3) from and to the files' frame.
        """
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
        """A copy whose electrodes have moved with a body that replaces the scan's. It is not checked again.

        :meta private:
        """
        moved = copy.copy(self)
        vars(moved)["injections"] = tuple(i.with_electrodes(lambda e: e.moved(move)) for i in self.injections)
        return moved

    @property
    def uncertainties(self) -> dict[str, float | None]:
        """The uncertainties of the geometry in m, under the keys "label", "registration" and "electrode"."""
        return {name: getattr(self, f"{name}_uncertainty") for name in ("label", "registration", "electrode")}

    @property
    def points(self) -> np.ndarray:
        """The centres of the voxels of the mask, in m, with shape (voxels, 3)."""
        return self.grid.to_world(np.argwhere(self.mask))

    @property
    def voxel(self) -> np.ndarray:
        """The three edges of the box over which each value of Bz is a mean, in m."""
        return np.array([*self.grid.spacing[:2], self.slice_thickness or self.grid.spacing[2]])

    @property
    def has_gaps(self) -> bool:
        """Whether the slices are too far apart for differences across them; a gap of a quarter is not."""
        return bool(self.grid.spacing[2] > 1.3 * self.voxel[2])

    @property
    def layout(self) -> Layout:
        """How Bz was stored in its file, and so how results are.

        :meta private:
        """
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
        """A user's choice of a slice as an index from 0. A negative one counts from the end.

        :meta private:
        """
        count = self.grid.shape[2]
        if k is not None and not (isinstance(k, int | np.integer) and -count <= k < count):
            hint = f" For one field, give field={k!r}." * isinstance(k, str)
            raise InputError(f"slice is {k!r}. Give the index of a slice, from 0 to {count - 1}.{hint}")
        return None if k is None else int(k) % count

    def explore(self) -> "Explorer":
        """Scroll through the slices and fields, in Jupyter or in a browser.

        Returns:
            A view that shows itself in a notebook. Its `save(path)` writes it as one HTML file.
        """
        from ..pictures.explorer import explore

        return explore(self)

    def plot(
        self,
        slice: int | None = None,
        *,
        field: str | None = None,
        injection: int | None = None,
        limits: tuple[float, float] | None = None,
        cmap: str | None = None,
        ax: "Axes | None" = None,
        colorbar: bool = True,
    ) -> "Figure":
        """Draw the Bz of all injections, or with any keyword one field alone.

        Args:
            slice: the index of a slice along the third axis. By default, the middle one with data.
            field: "bz" (nT), which is the default, or if the scan has it "noise" (nT), "fibres" or "guide".
            injection: the index of the injection whose field is drawn. The default is 0.
            limits: the two ends of the colour scale, in that field's unit.
            cmap: the name of a Matplotlib colour map.
            ax: the Matplotlib axes to draw in. By default a new figure is made.
            colorbar: whether one field gets a colour bar.

        Returns:
            A Matplotlib figure.
        """
        from ..pictures.figures.field_figure import draw_field
        from ..pictures.figures.scan_figure import draw_scan

        k, options = self.slice_index(slice), (field, injection, limits, cmap, ax)
        if colorbar and all(option is None for option in options):
            return draw_scan(self, k)
        return draw_field(self, k, *options, colorbar)

    def to_pyvista(self) -> "ImageData":
        """Convert the scan for PyVista.

        Returns:
            The images as cell data, with lengths in mm.
        """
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
