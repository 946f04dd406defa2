"""A scan: everything that was measured, in SI units and on one grid."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..summary import Summarised
from .grid import Grid
from .messages import millimetres
from .origin import Origin
from .validation import validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyvista import ImageData


@dataclass(frozen=True)
class Electrode:
    """The surface within `width / 2` of `position` in the plane and within `height / 2` along z.

    Lengths are in metres. `position` is (x, y) or (x, y, z). With no `height` it spans the whole body.
    """

    position: tuple[float, ...]
    width: float
    height: float | None = None


@dataclass(frozen=True, eq=False)
class Injection:
    """One current, in amperes, entering at `source`, and the Bz image it gave, in tesla.

    An electrode is an `Electrode` or the name of a group in the scan's mesh. `bz` is NaN where it
    is unknown. `noise` is its standard deviation per voxel, or None to estimate it from `bz`.
    """

    current: float
    source: Electrode | str
    sink: Electrode | str
    bz: np.ndarray
    noise: np.ndarray | None = None
    voltage: float | None = None


@dataclass(frozen=True, eq=False)
class BodyMesh:
    """The user's triangles or tetrahedra, with `points` (n, 2 or 3) in metres.

    `groups` maps a name to its boundary facets, as rows of point numbers.
    """

    points: np.ndarray
    cells: np.ndarray
    groups: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Summarised):
    """Bz images of one body. Every image has the grid's shape.

    With a `thickness` (m) each slice is a 2D problem whose current spreads evenly over it; without
    one the scan is a volume. The scale of σ comes from `background`, the conductivity at the rim
    (S/m), or else from the injections' voltages. `roi` limits the reconstruction to a region.
    `origin` tells which case file the scan was read from, and how its Bz images were stored.
    """

    grid: Grid
    mask: np.ndarray
    injections: tuple[Injection, ...]
    thickness: float | None = None
    background: float | None = None
    roi: np.ndarray | None = None
    mesh: BodyMesh | None = None
    warnings: tuple[str, ...] = ()
    origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        validate(self)

    def summary(self) -> list[tuple[str, str]]:
        voxel = " × ".join(f"{1e3 * length:.3g}" for length in self.grid.spacing)
        model = "3D" if self.thickness is None else f"2D, {1e3 * self.thickness:g} mm thick"
        mesh = "" if self.mesh is None else f", a mesh of {len(self.mesh.cells)} cells"
        rows = [
            ("grid", f"{' × '.join(map(str, self.grid.shape))} voxels of {voxel} mm"),
            ("body", f"{np.count_nonzero(self.mask)} voxels, {model}{mesh}"),
            (
                "scale",
                "from the voltage" if self.background is None else f"{self.background:g} S/m at the rim",
            ),
        ]
        for number, injection in enumerate(self.injections, 1):
            source, sink = (
                e if isinstance(e, str) else millimetres(e.position)
                for e in (injection.source, injection.sink)
            )
            rows.append((f"injection {number}", f"{1e3 * injection.current:g} mA from {source} to {sink}"))
        return rows + [("warning", text) for text in self.warnings]

    def plot(self) -> "Figure":
        from ..pictures.scan import draw_scan

        return draw_scan(self)

    def to_pyvista(self) -> "ImageData":
        """The images as cell data, with lengths in mm."""
        from ..pictures.volume import scan_to_pyvista

        return scan_to_pyvista(self)
