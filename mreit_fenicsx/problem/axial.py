"""A scan on one axial grid, as the plane models and Harmonic Bz need it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..mri.mask import clean_mask
from ..scan.body import Volume
from ..scan.grid import Grid
from ..scan.scan import Scan

# In a plane the error is of second order in the tilt. In a volume it is of first, where σ varies along z.
_MOST_DEGREES = {2: 15.0, 3: 8.0}


class AxialView:
    """`scan` is the given one, turned so that its slices are level, and with its body on their lattice."""

    def __init__(self, scan: Scan) -> None:
        if obstacle := why_not_axial(scan):
            raise InputError(obstacle)
        grid = scan.grid
        self._turn = (
            Rotation.align_vectors([0, 0, 1], grid.axes[:, 2])[0].as_matrix() if grid.tilt else np.eye(3)
        )
        self._centre = grid.to_world((np.array(grid.shape) - 1) / 2)
        self._margins = np.zeros((3, 2), dtype=int)
        if scan.thickness is None and scan.anatomy is not None and scan.mesh is None:
            scan = self._widened(scan)
        self.scan = self._levelled(scan) if grid.tilt else scan

    def restore(self, images: np.ndarray) -> np.ndarray:
        """Images whose last axes are those of `scan.grid`, on the given scan's grid."""
        x, y, z = map(slice, self._margins[:, 0], self.scan.grid.shape - self._margins[:, 1])
        return images[..., x, y, z]

    def restore_vectors(self, images: np.ndarray) -> np.ndarray:
        """Likewise, with a last axis of world components."""
        return np.moveaxis(self.restore(np.moveaxis(images, -1, 0)), 0, -1) @ self._turn

    def restore_points(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) @ self._turn + self._centre

    def level_tensors(self, tensors: np.ndarray) -> np.ndarray:
        """Tensors (3, 3, n) of the given scan's world frame, in that of `scan`."""
        return np.einsum("ia,jb,abn->ijn", self._turn, self._turn, tensors, optimize=True)

    def _widened(self, scan: Scan) -> Scan:
        body = scan.body
        index = scan.grid.to_index(body.grid.to_world(np.argwhere(body.values)))
        beyond = np.array([-index.min(axis=0), index.max(axis=0) + 1 - scan.grid.shape]).T
        self._margins = np.rint(beyond).clip(0).astype(int)
        affine = scan.grid.affine.copy()
        affine[:3, 3] = scan.grid.to_world(-self._margins[:, 0])
        grid = Grid(tuple((scan.grid.shape + self._margins.sum(axis=1)).tolist()), affine)

        def padded(image: np.ndarray) -> np.ndarray:
            return np.pad(image, self._margins, constant_values=np.nan)

        injections = tuple(injection.with_images(padded) for injection in scan.injections)
        roi = None if scan.roi is None else np.pad(scan.roi, self._margins)
        mask = clean_mask(body.on(grid) != 0)
        return replace(scan, grid=grid, mask=mask, roi=roi, injections=injections, origin=None)

    def _levelled(self, scan: Scan) -> Scan:
        def moved(points: np.ndarray) -> np.ndarray:
            return (points - self._centre) @ self._turn.T + self._centre

        def position(place: tuple[float, ...]) -> tuple[float, ...]:
            point = scan.grid.in_plane(place) if len(place) == 2 else np.array(place)
            return tuple(moved(point)[: len(place)].tolist())

        def grid(old: Grid) -> Grid:
            affine = np.eye(4)
            affine[:3] = np.column_stack([self._turn @ old.affine[:3, :3], moved(old.affine[:3, 3])])
            return Grid(old.shape, affine)

        def volume(image: Volume | None) -> Volume | None:
            return image and Volume(image.values, grid(image.grid))

        def electrode(old: Any) -> Any:
            if isinstance(old, list | tuple):
                return tuple(map(electrode, old))
            return old if isinstance(old, str) else old.moved(position)

        def lead(path: Any) -> Any:
            if isinstance(path, list | tuple):
                return list(map(moved, path))
            return None if path is None else moved(path)

        # B0 sees only the part along it of the field across the slices.
        share, mesh, reference = np.cos(scan.grid.tilt), scan.mesh, scan.reference
        injections = tuple(
            replace(
                i.with_images(lambda image: image / share),
                source=electrode(i.source),
                sink=electrode(i.sink),
                source_lead=lead(i.source_lead),
                sink_lead=lead(i.sink_lead),
            )
            for i in scan.injections
        )
        if mesh is not None:
            plane = mesh.points.shape[1] == 2
            mesh = replace(
                mesh,
                points=np.array([position(tuple(p)) for p in mesh.points]) if plane else moved(mesh.points),
            )
        if reference is not None and reference.position is not None:
            reference = replace(reference, position=position(reference.position))
        level = grid(scan.grid)
        level.affine[2, :2] = level.affine[:2, 2] = 0  # round-off
        return replace(
            scan,
            grid=level,
            injections=injections,
            mesh=mesh,
            anatomy=volume(scan.anatomy),
            guide=volume(scan.guide),
            reference=reference,
            diffusion=scan.diffusion and scan.diffusion.turned(self._turn, grid(scan.diffusion.grid)),
        )


def why_not_axial(scan: Scan) -> str | None:
    """What keeps a scan from being treated as axial slices, and the way out."""
    volume, degrees = scan.thickness is None, np.degrees(scan.grid.tilt)
    if degrees > (most := _MOST_DEGREES[3 if volume else 2]) + 1e-6:
        who = "Harmonic Bz takes" if volume else "a 2D scan may have"
        how = "" if volume else "remove thickness_mm, give the body's mask or labels in 3D, and "
        return (
            f"The slices are tilted by {degrees:.3g}°, and {who} up to {most:g}°. "
            f"For any tilt, {how}use the method `fit`."
        )
    if volume and scan.has_gaps:
        return "Harmonic Bz needs adjacent slices, and these have gaps. Use the method `fit`."
    return None
