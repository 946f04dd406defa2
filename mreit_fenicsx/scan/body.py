"""The body at its own resolution, and what is known of its tissues beforehand."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .grid import Grid


@dataclass(frozen=True, eq=False)
class Volume:
    """An image on a grid of its own, which meets the scan's only in the world frame."""

    values: np.ndarray
    grid: Grid

    def at(self, points: np.ndarray) -> np.ndarray:
        """The values of the voxels that hold the `points` (..., 3), and 0 beyond the image."""
        index = np.floor(self.grid.to_index(points) + 0.5 + 1e-6).astype(int)
        inside = ((index >= 0) & (index < self.grid.shape)).all(axis=-1)
        values = self.values[tuple(np.moveaxis(index * inside[..., None], -1, 0))]
        values[~inside] = 0
        return values

    def on(self, grid: Grid) -> np.ndarray:
        """The values at the centres of the voxels of `grid`."""
        return self.values if grid is self.grid else self.at(grid.centres())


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
    """A known `conductivity` (S/m), which fixes the scale of σ and assumes nothing about the rim.

    It is the mean of σ in the disc or ball of `radius` about `position` (m), or else in the tissue `label`.
    """

    conductivity: float
    _: KW_ONLY
    position: tuple[float, ...] | None = None
    radius: float | None = None
    label: int | None = None


@dataclass(frozen=True)
class Tissue:
    """What is known of a `label` beforehand, in S/m.

    With no `uncertainty` it is held at `conductivity`. With one, the two are a log-normal prior.
    """

    label: int
    conductivity: float
    uncertainty: float | None = None
