"""How a stored array lies on a canonical grid: which axes are swapped or mirrored, and where it starts."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..messages import millimetres, sizes
from .grid import Grid
from .magnet import UNTURNED, Magnet

METRES_PER_UNIT = {"meter": 1.0, "mm": 1e-3, "micron": 1e-6}
ANGLE_TOLERANCE = 2e-3  # radians; a qform's float32 quaternion is hardly more precise near a half turn
POSITION_TOLERANCE = 0.05  # voxels: above the rounding of headers, and too little to move an edge
STACK_ASPECT = 1.4  # voxels this much longer than wide belong to a stack of slices
PIXEL_SIZES = (1e-5, 0.1)  # metres; beyond these, the unit of length is wrong


@dataclass(frozen=True, eq=False, kw_only=True)
class Forms:
    """NIfTI's codes for the frames of an image's two affines, and each of them that is not its layout's."""

    sform_code: int = 2
    qform_code: int = 2  # some viewers read only this one
    qform: np.ndarray | None = None
    sform: np.ndarray | None = None


ALIGNED = Forms()


@dataclass(frozen=True, eq=False)
class Layout:
    """The `shape` of an image as stored, and the `affine` from its indices to the world, in `unit`.

    That world is the file's. `in_metres`, and so every grid, is in the frame of the `magnet`.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    unit: str = "mm"
    forms: Forms = ALIGNED
    magnet: Magnet = UNTURNED

    @property
    def block(self) -> np.ndarray:
        """The lengths of the three spatial axes."""
        return np.array((*self.shape, 1, 1)[:3])

    @property
    def in_metres(self) -> np.ndarray:
        return np.vstack([self.magnet.inward(self.affine[:3].T).T * METRES_PER_UNIT[self.unit], [0, 0, 0, 1]])

    def grid(self, normal: np.ndarray | None = None) -> Grid:
        """The same voxels, with the slices' normal towards +z and the first axis as near +x as possible.

        The slices lie across the axis that is nearest to `normal`, if that is given.
        """
        steps = self.in_metres[:3, :3]
        spacing = np.linalg.norm(steps, axis=0)
        if not (np.isfinite(self.affine).all() and spacing.all()):
            raise InputError("its affine is singular or not finite. Save it again with its voxel size.")
        directions = steps / spacing
        if np.abs(directions.T @ directions - np.eye(3)).max() > ANGLE_TOLERANCE:
            raise InputError("its affine is sheared. Resample the image on a grid with orthogonal axes.")
        k = _slice_axis(self.block, directions, spacing, normal)
        plane = [axis for axis in range(3) if axis != k]
        if spacing[plane].min() < PIXEL_SIZES[0] or spacing[plane].max() > PIXEL_SIZES[1]:
            raise InputError(
                f"its pixels measure {sizes(spacing[plane])}, so the unit of length is wrong. "
                "Correct xyzt_units in a NIfTI header, or voxel_mm."
            )
        # Aiming a little off +x settles the tie at 45°, whatever the stored order.
        along_x = np.array([1, 1e-3, 0]) @ directions
        i, j = sorted(plane, key=lambda axis: -abs(along_x[axis]))
        affine = np.eye(4)
        affine[:3, :3] = _frame(np.sign(along_x[i]) * directions[:, i], directions[:, k]) * spacing[[i, j, k]]
        middle = (self.block - 1) / 2
        affine[:3, 3] = steps @ middle + self.in_metres[:3, 3] - affine[:3, :3] @ middle[[i, j, k]]
        nx, ny, nz = self.block[[i, j, k]].tolist()
        return Grid((nx, ny, nz), affine)

    def place(self, grid: Grid) -> "Placement":
        """How the image lies on `grid`, of which it must cover all or some whole slices."""
        if placement := self.placement(grid):
            return placement
        raise InputError(
            f"the images are on different grids. This one has {describe(self.grid())}, "
            f"but the scan has {describe(grid)}. Resample them to one grid."
        )

    def placement(self, grid: Grid) -> "Placement | None":
        """How the image lies on `grid`, or None for an image on another grid."""
        self.grid()  # refuses a flawed affine
        relative = np.linalg.inv(grid.affine) @ self.in_metres
        axes = np.abs(relative[:3, :3]).argmax(axis=1)
        signs = np.sign(relative[range(3), axes])
        corners = np.array(list(itertools.product(*((0, n - 1) for n in self.block))))
        found = corners @ relative[:3, :3].T + relative[:3, 3]
        first, count = int(np.rint(found[:, 2].min())), int(self.block[axes[2]])
        expected = np.where(signs > 0, corners[:, axes], self.block[axes] - 1 - corners[:, axes])
        if (
            len(set(axes)) < 3
            or tuple(self.block[axes[:2]]) != grid.shape[:2]
            or not 0 <= first <= grid.shape[2] - count
            or np.abs(found - expected - (0, 0, first)).max() > POSITION_TOLERANCE
        ):
            return None
        mirrored = tuple(np.flatnonzero(signs < 0).tolist())
        return Placement(tuple(axes.tolist()), mirrored, slice(first, first + count), grid)


def _slice_axis(
    block: np.ndarray, directions: np.ndarray, spacing: np.ndarray, normal: np.ndarray | None
) -> int:
    if block.min() == 1:
        return int(block.argmin())
    if normal is not None:
        return int(np.abs(normal @ directions).argmax())
    # Across B0 any volume has axial slices. An oblique one has only those that it was acquired in.
    oblique = np.abs(directions[2]).max() < np.cos(ANGLE_TOLERANCE)
    if oblique and spacing.max() > STACK_ASPECT * np.median(spacing):
        return int(spacing.argmax())
    return int(np.abs(directions[2]).argmax())


def _frame(first: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Exactly orthonormal, right-handed columns. Upright slices face +y, or else +x."""
    if abs(normal[2]) >= np.cos(ANGLE_TOLERANCE):
        normal = np.array([0.0, 0.0, 1.0])
    normal = normal * next(np.sign(part) for part in normal[::-1] if abs(part) > ANGLE_TOLERANCE)
    first = first - (first @ normal) * normal
    first = first / np.hypot.reduce(first)
    return np.column_stack([first, np.cross(normal, first), normal])


@dataclass(frozen=True)
class Placement:
    """The stored `axes` in the grid's order, the grid axes that are `mirrored`, and the `slices` covered.

    Arrays have three spatial axes here. Any further axis is left as it is.
    """

    axes: tuple[int, ...]
    mirrored: tuple[int, ...]
    slices: slice
    grid: Grid

    def to_grid(self, stored: np.ndarray, slices: slice | None = None) -> np.ndarray:
        """The image on the grid, or in its `slices`, with NaN in those that it does not cover."""
        oriented = np.flip(np.moveaxis(stored, self.axes, range(3)), self.mirrored)
        wanted = np.arange(self.grid.shape[2])[slices or slice(None)] - self.slices.start
        covered = (wanted >= 0) & (wanted < oriented.shape[2])
        shape = (*self.grid.shape[:2], len(wanted), *stored.shape[3:])
        values = np.full(shape, np.nan, np.result_type(stored, float))
        values[:, :, covered] = oriented[:, :, wanted[covered]]
        return values

    def to_stored(self, values: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.flip(values[:, :, self.slices], self.mirrored), range(3), self.axes)


def bare_layout(
    shape: tuple[int, ...], voxel_mm: list[float], axes: list[str], origin_mm: list[float] | None
) -> Layout:
    """The layout of an array with no geometry of its own, from the case file's keys of the same names."""
    block = np.array((*shape, 1, 1)[:3])
    affine = np.diag([0.0, 0.0, 0.0, 1.0])
    for column, axis in enumerate(axes):
        row = "xyz".index(axis[-1])
        if row == len(voxel_mm) and block[column] > 1:
            raise InputError("it has several slices, so voxel_mm needs their spacing as a third value.")
        affine[row, column] = (*voxel_mm, 1.0)[row] * (-1 if axis.startswith("-") else 1)
    affine[:3, 3] = -affine[:3, :3] @ (block - 1) / 2
    if origin_mm:
        affine[: len(origin_mm), 3] = origin_mm
    return Layout(shape, affine)


def describe(grid: Grid) -> str:
    turn = np.arctan2(grid.affine[1, 0], grid.affine[0, 0])
    angles = {"turned": round(np.degrees(turn), 2), "tilted": round(np.degrees(grid.tilt), 2)}
    size = f"{'×'.join(map(str, grid.shape))} voxels of {sizes(grid.spacing)}"
    slant = "".join(f", {name} by {angle:g}°" for name, angle in angles.items() if angle)
    return f"{size} from {millimetres(grid.affine[:3, 3])}{slant}"
