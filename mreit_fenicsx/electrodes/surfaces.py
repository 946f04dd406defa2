"""A scan's body as its electrodes meet it: a volume, a mesh, or the slices of a plane scan one by one."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..anatomy.raster import in_mesh
from ..scan.body import BodyMesh, Volume
from ..scan.electrode import Pad, Point
from ..scan.grid import Grid
from .shapes import Footprint, footprint
from .skin import Skin

# They are kept for as long as their skin, since every copy of a scan is checked again.
_FOOTPRINTS: WeakKeyDictionary[Skin, dict[str, Footprint]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class BodySurface:
    """The surface of a `body`, and its `name` in messages. A `planar` image is one slice.

    Points are in the frame of the `skin`, which is the world's unless the body is a slice.
    """

    name: str
    body: Volume | BodyMesh
    planar: bool = False

    @cached_property
    def skin(self) -> Skin:
        if isinstance(self.body, BodyMesh):
            return Skin.of_mesh(self.body)
        if self.planar:
            return Skin.of_pixels(self.body.values[..., 0], self.body.grid.spacing)
        return Skin.of_voxels(self.body)

    @property
    def _slice(self) -> Grid | None:
        return self.body.grid if self.planar and isinstance(self.body, Volume) else None

    @property
    def tilted(self) -> bool:
        """Whether it is a slice that is not level."""
        return bool(self._slice and self._slice.tilt)

    def local(self, position: Point) -> np.ndarray:
        """A position (x, y) or (x, y, z) of the world, in the skin's frame."""
        if plane := self._slice:
            position = tuple((plane.in_plane(position) - plane.affine[:3, 3]) @ plane.axes)
        return np.array((*position[: self.skin.dim], 0.0)[:3])

    def world(self, point: np.ndarray) -> np.ndarray:
        """The world position of a point in the surface's `local` coordinates."""
        return plane.axes @ point + plane.affine[:3, 3] if (plane := self._slice) else point

    def footprint(self, pad: Pad) -> Footprint:
        """Where a pad of the world lies on the skin."""
        local = pad.moved(lambda place: tuple(self.local(place).tolist()))
        known = _FOOTPRINTS.setdefault(self.skin, {})
        if (key := repr(local)) not in known:  # Its size may be a list, which has no hash.
            known[key] = footprint(local, self.skin)
        return known[key]

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which of the points (n, 3) are in the body."""
        if isinstance(self.body, BodyMesh):
            return in_mesh(self.body, points)
        return self.body.at(np.array([self.world(point) for point in points])) != 0


def body_surfaces(
    body: BodyMesh | Volume | None, grid: Grid, mask: np.ndarray, bz: np.ndarray
) -> list[BodySurface]:
    """The surface of a whole `body`, or with None the outline of each measured slice of the `mask`."""
    if isinstance(body, BodyMesh):
        return [BodySurface("the mesh's surface", body)]
    if body is not None:
        return [BodySurface("the mask's surface", body)]
    return [
        BodySurface(
            f"the mask's outline in slice {k}" if grid.shape[2] > 1 else "the mask's surface",
            Volume(mask[..., [k]], grid.slice(k)),
            planar=True,
        )
        for k in np.flatnonzero((mask & np.isfinite(bz)).any(axis=(0, 1))).tolist()
    ]
