"""The body at its own resolution, and what is known of its tissues beforehand."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .electrode import arrays_to_tuples
from .extent import continuation
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Volume:
    """An image on a grid of its own, such as labels that are finer than Bz or cover more of the body.

    Args:
        values: an array of shape `grid.shape`.
        grid: where its voxels lie, in the scan's world frame.
    """

    values: np.ndarray
    grid: Grid

    def at(self, points: np.ndarray) -> np.ndarray:
        """Look up the voxels that hold some points.

        Args:
            points: positions (..., 3), in m.

        Returns:
            The value at each point, and 0 beyond the image.
        """
        index = np.floor(self.grid.to_index(points) + 0.5 + 1e-6).astype(int)
        inside = ((index >= 0) & (index < self.grid.shape)).all(axis=-1)
        values = self.values[tuple(np.moveaxis(index * inside[..., None], -1, 0))]
        values[~inside] = 0
        return values

    def on(self, grid: Grid) -> np.ndarray:
        """Resample the image by nearest neighbours.

        Args:
            grid: the new voxels.

        Returns:
            The values at their centres, with shape `grid.shape`.
        """
        return self.values if grid is self.grid else self.at(grid.centres())

    def continued(self, low: float, high: float) -> "Volume":
        """Extend a slab of a body along z, as the case file's `extent_z_mm` does.

        Args:
            low: the z at which the body ends below, in m.
            high: the z at which it ends above, in m.

        Returns:
            The body, with its outermost slices repeated up to those ends, to the nearest voxel.
        """
        grid, points = continuation(self.values != 0, self.grid, low, high)
        return Volume(self.at(points), grid)


@dataclass(frozen=True, eq=False)
class BodyMesh:
    """The user's triangles or tetrahedra, with `points` (n, 2 or 3) in metres.

    `groups` maps a name to its boundary facets, as rows of point numbers. `tags` holds each cell's tissue.
    """

    points: np.ndarray
    cells: np.ndarray
    groups: dict[str, np.ndarray]
    tags: np.ndarray | None = None


@dataclass(frozen=True)
class Reference:
    """A known conductivity, which fixes the scale of σ and assumes nothing about the rim.

    Give a `position` and a `radius`, or else a `label`.

    Args:
        conductivity: the mean of σ in that place, in S/m.
        position: the centre of a disc (x, y) or a ball (x, y, z) in the body, in m.
        radius: that of the disc or ball, in m.
        label: the number of a tissue.
    """

    conductivity: float
    _: KW_ONLY
    position: tuple[float, ...] | None = None
    radius: float | None = None
    label: int | None = None

    def __post_init__(self) -> None:
        arrays_to_tuples(self)


@dataclass(frozen=True)
class Tissue:
    """What is known of a tissue beforehand.

    Args:
        label: its number in the labels or the mesh's tags, or a list of those that share one conductivity.
        conductivity: in S/m. With no `uncertainty` it is held there, and at 0 it insulates.
            With None it is fitted like any other.
        uncertainty: in S/m. With it, `conductivity` is the centre of a log-normal prior.
        name: what to call it, such as "skull".
    """

    label: int | Sequence[int]
    conductivity: float | None = None
    uncertainty: float | None = None
    _: KW_ONLY
    name: str | None = None

    @property
    def labels(self) -> tuple[int, ...]:
        """The tissue's one or several labels."""
        return tuple(np.ravel(self.label).tolist())

    @property
    def held(self) -> bool:
        """Whether it is held at a conductivity above 0, which fixes the scale of the others."""
        return bool(self.conductivity) and self.uncertainty is None

    def describe(self) -> str:
        """What is known of the tissue's conductivity, in a few words.

        :meta private:
        """
        if self.conductivity is None:
            return "one value for all its labels" if len(self.labels) > 1 else "no value beforehand"
        if self.uncertainty is not None:
            return f"{self.conductivity:g} S/m ± {self.uncertainty:g} S/m beforehand"
        return f"{self.conductivity:g} S/m, {'fixed' if self.held else 'insulating'}"
