"""The outline of a slice, smoothed to better than a pixel, and the voxels just inside it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..scan.grid import Grid

# In pixels: the outline's points are closer than a position is found, and the blur spans its steps.
_STEP, _SMOOTHING = 0.25, 1.5


@dataclass(frozen=True, eq=False)
class Contour:
    """A closed curve of `points` (n, 3), which are `step` apart, and its outward `normals` in the slice."""

    points: np.ndarray
    normals: np.ndarray
    step: float

    @classmethod
    def of(cls, mask: np.ndarray, grid: Grid, k: int) -> "Contour":
        """The contour of the largest part of slice `k`, which must not be empty."""
        from skimage.measure import find_contours

        contours = find_contours(np.pad(mask[:, :, k], 1), 0.5, positive_orientation="high")
        corners = max(contours, key=len) - 1
        corners = grid.to_world(np.column_stack([corners, np.full(len(corners), k)]))
        lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
        count = int(np.ceil(lengths[-1] / (_STEP * grid.spacing[:2].mean())))
        stations, step = np.linspace(0, lengths[-1], count, endpoint=False, retstep=True)
        stairs = np.column_stack([np.interp(stations, lengths, axis) for axis in corners.T])
        points, tangents = (
            ndimage.gaussian_filter1d(stairs - corners[0], _SMOOTHING / _STEP, 0, order, mode="wrap")
            for order in (0, 1)
        )
        normals = np.cross(tangents, grid.axes[:, 2])
        return cls(points + corners[0], normals / np.linalg.norm(normals, axis=1, keepdims=True), float(step))

    @property
    def length(self) -> float:
        return self.step * len(self.points)

    def at(self, station: float) -> tuple[np.ndarray, np.ndarray]:
        """The point and the normal at this distance along the curve."""
        n, part = divmod(station / self.step, 1)
        ends, weights = (int(n) + np.arange(2)) % len(self.points), np.array([1 - part, part])
        return weights @ self.points[ends], weights @ self.normals[ends]

    def nearest(self, point: np.ndarray) -> np.ndarray:
        return self.points[np.linalg.norm(self.points - point, axis=1).argmin()]

    def towards(self, angle: float) -> np.ndarray | None:
        """The outermost point at `angle` about the centroid, from +x towards +y. A crescent may have none."""
        z = self.points @ (1, 1j, 0)
        areas = (z.conj() * np.roll(z, -1)).imag
        z = (z - areas @ (z + np.roll(z, -1)) / (3 * areas.sum())) * np.exp(-1j * angle)
        crossings = np.flatnonzero(((z.imag > 0) != np.roll(z.imag > 0, -1)) & (z.real > 0))
        if not len(crossings):
            return None
        n = crossings[z.real[crossings].argmax()]
        return self.at(self.step * (n + z[n].imag / (z[n] - np.roll(z, -1)[n]).imag))[0]


@dataclass(frozen=True, eq=False)
class Rim:
    """Values of Bz, each in one of the `slices`, at a depth below its foot on that slice's outline."""

    outlines: dict[int, Contour]
    bz: np.ndarray
    projections: np.ndarray
    normals: np.ndarray
    depths: np.ndarray
    slices: np.ndarray

    @classmethod
    def of(cls, bz: np.ndarray, mask: np.ndarray, grid: Grid, slices: list[int], depth: float) -> "Rim":
        """The voxels of `slices` that have Bz, down to `depth`."""
        from scipy.spatial import KDTree

        outlines, parts = {k: Contour.of(mask, grid, k) for k in slices}, []
        for k, outline in outlines.items():
            known = (mask[..., k] & np.isfinite(bz[..., k]))[..., None]
            centres = grid.slice(k).to_world(np.argwhere(known))
            distances, nearest = KDTree(outline.points).query(centres, distance_upper_bound=depth)
            near = np.isfinite(distances)
            centres, normals = centres[near], outline.normals[nearest[near]]
            depths = np.vecdot(outline.points[nearest[near]] - centres, normals)
            projections = centres + depths[:, None] * normals
            parts.append(
                (
                    bz[..., [k]][known][near],
                    projections,
                    normals,
                    depths.clip(0),
                    np.full(len(projections), k),
                )
            )
        return cls(outlines, *map(np.concatenate, zip(*parts, strict=True)))
