"""What a laboratory gets wrong. The data come from the true body, and the scan describes another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..scan.body import BodyMesh, Volume
from ..scan.electrode import Needle
from ..scan.grid import Grid
from .montage import Pair, Placed, each_electrode
from .protocol import require_within

_REACH = 4.0  # standard deviations, beyond which no surface is moved
_LABEL_RANGE = 0.25  # of the body's radius: 20 mm in a head, over which a skull's thickness changes
_PATCH = 6.0  # cells: the radius of the piece of a staircase that shows the skin's normal to a few degrees


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The sizes of the errors that `simulate` draws from its seed. The scan states the first three.

    Args:
        label_uncertainty: each surface between tissues, and the skin, is moved along its normal by a smooth
            random field of its own with this root mean square, in m.
        registration_uncertainty: the body and its electrodes are shifted along each axis by this root mean
            square, in m, and turned about each so that the skin moves by as much. The leads are not.
        electrode_uncertainty: each pad is moved along the skin, by this root mean square each way, in m.
        label_range: that of those fields, in m. By default it is a quarter of the body's radius.
        unstated_impedance: every electrode has this much more contact impedance than is stated, in Ω m².
        smooth_noise: the standard deviation of smooth noise in Bz, in T. Each slice has its own.
        smooth_noise_range: in m. Two points d apart correlate as exp(−d² / (2 range²)).
    """

    label_uncertainty: float = 0.0
    registration_uncertainty: float = 0.0
    electrode_uncertainty: float = 0.0
    label_range: float | None = None
    unstated_impedance: float = 0.0
    smooth_noise: float = 0.0
    smooth_noise_range: float = 10e-3

    def __post_init__(self) -> None:
        for name, length in self.stated.items():
            require_within(name, length, 0, 0.01, "mm", 1e-3)
        if self.label_range is not None:
            require_within("label_range", self.label_range, 1e-4, 1, "mm", 1e-3)
        require_within("unstated_impedance", self.unstated_impedance, 0, 1e3, "Ω m²", 1)
        require_within("smooth_noise", self.smooth_noise, 0, 1e-6, "nT", 1e-9)
        require_within("smooth_noise_range", self.smooth_noise_range, 1e-4, 1, "mm", 1e-3)

    @property
    def stated(self) -> dict[str, float]:
        """The uncertainties of the geometry, in m, by their names in a `Scan`."""
        return {name: value for name, value in vars(self).items() if name.endswith("_uncertainty")}


def ripples(faults: Faults, grid: Grid, rng: np.random.Generator) -> np.ndarray | float:
    """The smooth noise of one image."""
    if not faults.smooth_noise:
        return 0.0
    field = smooth_fields(grid.shape[2], grid.shape[:2], grid.spacing[:2] / faults.smooth_noise_range, rng)
    return faults.smooth_noise * np.moveaxis(field, 0, -1)


def smooth_fields(
    count: int, shape: Sequence[int], steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gaussian fields (count, *shape) of variance 1, on a lattice whose `steps` are in their ranges."""
    roots = []
    for n, step in zip(shape, steps, strict=True):
        variances, modes = np.linalg.eigh(
            np.exp(-((step * np.subtract.outer(np.arange(n), np.arange(n))) ** 2) / 2)
        )
        # The symmetric root does not depend on the signs that a library gives to its eigenvectors.
        roots.append(modes * np.sqrt(variances.clip(0)) @ modes.T)
    fields = rng.normal(size=(count, *shape))
    for root in roots:
        fields = np.tensordot(fields, root, (1, 0))
    return fields


def with_surfaces_off(
    faults: Faults, labels_at: Callable[[np.ndarray], np.ndarray], grid: Grid, rng: np.random.Generator
) -> np.ndarray:
    """The labels at the centres of `grid`, each surface having been moved.

    A point changes sides where that surface's random displacement carries it across. This is a vector with
    the same deviation along each axis, and so along the normal too.
    """
    points, size = grid.centres(), faults.label_uncertainty
    true = labels_at(points)
    radius = np.cbrt(3 / (4 * np.pi) * np.count_nonzero(true) * grid.spacing.prod())
    steps = grid.spacing / (faults.label_range or _LABEL_RANGE * radius)
    window, wrong = 2 * margin(faults, grid) + 1, true.copy()
    for one, other in _neighbours(true):
        near = ndimage.maximum_filter(true == one, window) & ndimage.maximum_filter(true == other, window)
        near &= (true == one) | (true == other)
        box = ndimage.find_objects(near.view(np.uint8))[0]
        shifts = size * smooth_fields(3, near[box].shape, steps, rng)[:, near[box]].T
        found = labels_at(points[near] + shifts)
        wrong[near] = np.where(found == one + other - true[near], found, wrong[near])
    return wrong


def margin(faults: Faults, grid: Grid) -> np.ndarray:
    """The voxels along each axis by which a surface may move."""
    return np.ceil(_REACH * faults.label_uncertainty / grid.spacing).astype(int)


def with_pads_off(
    faults: Faults, pairs: list[Pair], body: Volume, planar: bool, rng: np.random.Generator
) -> list[Pair]:
    """The pads as they are stated. One that serves in several injections is off by the same in each."""
    shifts: dict[tuple[float, ...], np.ndarray] = {}
    skin = _skin(body, planar)

    def misplaced(pad: Placed) -> Placed:
        if isinstance(pad, Needle):
            return pad
        if (place := tuple(pad.position)) not in shifts:
            distances = np.linalg.norm(skin[:, : len(place)] - place[: skin.shape[1]], axis=1)
            offsets = skin - skin[distances.argmin()]
            patch = offsets[
                np.linalg.norm(offsets, axis=1) < _PATCH * body.grid.spacing[: skin.shape[1]].max()
            ]
            normal = np.linalg.svd(patch - patch.mean(axis=0), full_matrices=False)[2][-1]
            shift = faults.electrode_uncertainty * rng.normal(size=len(normal))
            shifts[place] = np.append(shift - normal * (normal @ shift), 0)
        return pad.moved(lambda point: tuple(np.add(point, shifts[place][: len(point)]).tolist()))

    return each_electrode(pairs, misplaced)


@dataclass(frozen=True, eq=False)
class Misregistration:
    """A rigid motion, as an `affine` matrix."""

    affine: np.ndarray

    @classmethod
    def drawn(cls, faults: Faults, body: Volume, rng: np.random.Generator) -> "Misregistration":
        """It turns about the middle of the skin."""
        skin = _skin(body, planar=False)
        centre, squares = skin.mean(axis=0), skin.var(axis=0)
        shift, sweep = faults.registration_uncertainty * rng.normal(size=(2, 3))
        affine = np.eye(4)
        affine[:3, :3] = Rotation.from_rotvec(sweep / np.sqrt(squares.sum() - squares)).as_matrix()
        affine[:3, 3] = centre + shift - affine[:3, :3] @ centre
        return cls(affine)

    def of_volume(self, body: Volume) -> Volume:
        return Volume(body.values, Grid(body.grid.shape, self.affine @ body.grid.affine))

    def of_mesh(self, mesh: BodyMesh) -> BodyMesh:
        return replace(mesh, points=mesh.points @ self.affine[:3, :3].T + self.affine[:3, 3])

    def of_electrode(self, electrode: Placed) -> Placed:
        return electrode.moved(
            lambda point: tuple((self.affine @ (*(*point, 0)[:3], 1))[: len(point)].tolist())
        )


def _skin(body: Volume, planar: bool) -> np.ndarray:
    """The centres of the body's outermost voxels. A planar body's are its middle slice's, with no z."""
    inside = body.values != 0
    if planar:
        inside = inside[:, :, inside.shape[2] // 2]
    solid = ndimage.binary_fill_holes(inside)
    index = np.argwhere(np.atleast_3d(solid & ~ndimage.binary_erosion(solid)))
    return body.grid.to_world(index)[:, : inside.ndim]


def _neighbours(labels: np.ndarray) -> list[tuple[int, int]]:
    """The pairs of labels that share a face."""
    pairs = set()
    for axis in range(3):
        along = np.moveaxis(labels, axis, 0)
        change = along[1:] != along[:-1]
        sides = np.sort([along[1:][change], along[:-1][change]], axis=0)
        pairs |= set(map(tuple, np.unique(sides, axis=1).T.tolist()))
    return sorted(pairs)
