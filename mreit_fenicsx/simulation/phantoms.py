"""A body to simulate, given as a function of position or as an image."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..scan.diffusion import is_positive
from ..scan.grid import Grid
from .layered.body import LayeredBody
from .montage import Pair
from .protocol import Protocol, human_protocol, require_within

type Field = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Phantom:
    """A body to simulate, with its electrodes.

    Each function takes arrays x, y and z of one shape, in m, and returns an array of that shape.

    Args:
        conductivity: σ(x, y, z) in S/m, which is 0 outside the body.
        field_of_view: the image's extent along x, y and, for a volume, z, in m.
        thickness: in m. With it each slice is a 2D problem, and with None the body is a volume.
        electrodes: (source, sink) pairs, as `simulate` takes them. With none, opposite pairs are spread
            around the outline.
        signal: the MR signal at (x, y, z), from 0 in a void to 1.
        electrode_width: the width of those default pads, in m. By default, a sixth of the body's diameter.
        electrode_height: their height, likewise.
        angle: between the x axis and the first default pair's current, in radians.
        grid: the image's voxels. By default the image is centred on the origin.
        labels: the number of the tissue at (x, y, z).
        reference: the label whose conductivity the scan states.
        diffusion: the tensors (..., 3, 3) at (x, y, z), in m²/s. The conductivity is then proportional to
            them, and `conductivity` is its mean eigenvalue.
        protocol: the defaults of `simulate` for this body.
    """

    conductivity: Field
    field_of_view: tuple[float, ...]
    thickness: float | None = None
    electrodes: Sequence[Pair] = ()
    signal: Field | None = None
    electrode_width: float | None = None
    electrode_height: float | None = None
    angle: float = 0.0
    grid: Grid | None = None
    _: KW_ONLY
    labels: Field | None = None
    reference: int | None = None
    diffusion: Field | None = None
    protocol: Protocol = field(default_factory=Protocol)

    def __post_init__(self) -> None:
        if not callable(self.conductivity):
            raise InputError(
                "conductivity is not a function of (x, y, z). For an array use Phantom.from_image."
            )
        if len(self.field_of_view) not in ((3,) if self.thickness is None else (2, 3)):
            raise InputError(
                f"field_of_view is {self.field_of_view}. Give three lengths, or two and a thickness."
            )
        for name in ("field_of_view", "thickness", "electrode_width", "electrode_height"):
            value = getattr(self, name)
            if value is not None and not np.all(np.isfinite(value) & (np.asarray(value) > 0)):
                raise InputError(f"{name} is {value} m. Give a positive length.")
        if self.thickness is not None and self.grid is not None and self.grid.affine[2, :2].any():
            raise InputError("The image's slices are tilted, but a 2D phantom must be axial. Resample it.")

    @classmethod
    def from_image(
        cls,
        conductivity: np.ndarray,
        grid: Grid,
        *,
        thickness: float | None = None,
        electrodes: Sequence[Pair] = (),
    ) -> "Phantom":
        """Make a phantom from an image of its conductivity.

        Args:
            conductivity: in S/m, with shape `grid.shape`. It is 0 or NaN outside the body.
            grid: where its voxels lie.
            thickness: in m, which makes each slice a 2D problem. By default several slices are a volume,
                and one slice is 50 mm thick.
            electrodes: (source, sink) pairs. By default, opposite pairs around the outline.

        Returns:
            A phantom whose conductivity is uniform in each voxel.
        """
        image = np.asarray(conductivity)
        if image.dtype.kind not in "buif":
            raise InputError(f"conductivity holds {image.dtype} values. Give real numbers, in S/m.")
        image = np.atleast_3d(np.where(np.isnan(image), 0.0, image))
        if image.shape != grid.shape:
            raise InputError(
                f"conductivity has shape {image.shape}, but its grid {grid.shape}. Make them agree."
            )
        if thickness is None and grid.shape[2] == 1:
            thickness = 0.05
        return cls(_nearest(image, grid), tuple(grid.spacing * grid.shape), thickness, electrodes, grid=grid)

    @classmethod
    def from_labels(
        cls,
        labels: np.ndarray,
        grid: Grid,
        conductivities: Mapping[int, float],
        *,
        signal: Collection[int] | None = None,
        reference: int | None = None,
        electrodes: Sequence[Pair] = (),
    ) -> "Phantom":
        """Make a phantom from a label image, to be scanned as a head is.

        Args:
            labels: whole numbers, with shape `grid.shape` and three slices or more. Label 0 insulates.
            grid: where their voxels lie.
            conductivities: each label's, in S/m. One of 0 insulates.
            signal: the labels that give an MR signal. By default, all.
            reference: the label whose conductivity the scan states. By default, the largest.
            electrodes: (source, sink) pairs. By default, opposite pairs around the outline.

        Returns:
            A volume whose conductivity is uniform in each label.
        """
        image = _whole_numbers(labels, grid)
        present = [int(label) for label in np.unique(image) if label]
        _check_tissues(present, conductivities, signal)
        sigma = np.zeros(image.shape)
        for label in present:
            sigma[image == label] = conductivities[label]
        view = tuple(grid.spacing * grid.shape)
        return cls(
            conductivity=_nearest(sigma, grid),
            field_of_view=view,
            electrodes=electrodes,
            signal=None if signal is None else _nearest(np.isin(image, list(signal)), grid),
            grid=grid,
            labels=_nearest(image, grid),
            reference=reference,
            protocol=human_protocol(view),
        )

    def image_grid(self, pixels: int | None = None, slices: int | None = None) -> Grid:
        """The grid on which the phantom is imaged. 2D slices fill the thickness.

        Args:
            pixels: how many lie along the longer side of the field of view.
            slices: how many there are.

        Returns:
            A grid that covers the field of view.
        """
        volume = self.thickness is None
        extent = np.array([*self.field_of_view, self.thickness][:3], dtype=float)
        if self.grid is not None and pixels is None:
            nx, ny, nz = self.grid.shape
        else:
            counts = (pixels or (64 if volume else 128)) * extent / extent[:2].max()
            nx, ny, nz = (max(1, round(n)) for n in counts)
            if not volume:
                nz = self.grid.shape[2] if self.grid else 1
        shape = (nx, ny, slices or nz)
        return resampled(self.grid or Grid.centred((1, 1, 1), tuple(extent)), shape)

    def label_grid(self, size: float) -> Grid:
        """The grid on which the phantom's labels are drawn.

        Args:
            size: the edge of its cubic voxels, in m.

        Returns:
            A grid that covers the field of view, from its first corner.
        """
        block = self.image_grid()
        ratio = size / block.spacing
        nx, ny, nz = np.ceil(block.shape / ratio - 1e-6).astype(int).tolist()
        return _rescaled(block, ratio, (nx, ny, nz))


def layered_phantom(
    body: LayeredBody, field_of_view: tuple[float, ...], signal: Collection[int], **others: Any
) -> Phantom:
    """The phantom of a `body`, whose labels in `signal` give an MR signal. `others` are Phantom's fields."""

    def bright(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.isin(body.labels(x, y, z), list(signal))

    return Phantom(body, field_of_view, signal=bright, labels=body.labels, **others)


def resampled(grid: Grid, shape: tuple[int, int, int]) -> Grid:
    """The same block of space, cut into `shape` voxels."""
    return _rescaled(grid, np.divide(grid.shape, shape), shape)


def _rescaled(grid: Grid, ratio: np.ndarray, shape: tuple[int, int, int]) -> Grid:
    scaling = np.diag([*ratio, 1.0])
    scaling[:3, 3] = (ratio - 1) / 2
    return Grid(shape, grid.affine @ scaling)


def _nearest(image: np.ndarray, grid: Grid) -> Field:
    """The image as uniform blocks, and 0 around it."""
    padded = np.pad(image, 1)

    def nearest(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        index = np.floor(grid.to_index(np.stack([x, y, z], axis=-1)) + 1.5).astype(int)
        return padded[tuple(np.moveaxis(np.clip(index, 0, np.array(padded.shape) - 1), -1, 0))]

    return nearest


def _whole_numbers(labels: np.ndarray, grid: Grid) -> np.ndarray:
    image = np.asarray(labels)
    if image.shape != grid.shape or min(grid.shape) < 3:
        raise InputError(
            f"The labels have shape {image.shape}, and their grid {grid.shape}. "
            "Give one volume of at least 3 slices. For a single slice, give an image of the conductivity."
        )
    if image.dtype.kind not in "buif":
        raise InputError(f"The labels hold {image.dtype} values. Give whole numbers.")
    image = np.nan_to_num(image.astype(float), posinf=-1, neginf=-1)
    if (wrong := (abs(image - np.rint(image)) > 0.01) | (image < 0) | (image >= 2**24)).any():
        raise InputError(f"The labels hold {image[wrong][0]:g}. Give whole numbers from 0 up.")
    return np.rint(image).astype(np.int32)


def _check_tissues(
    present: list[int], conductivities: Mapping[int, float], signal: Collection[int] | None
) -> None:
    if conductivities.get(0):
        raise InputError("Label 0 is what insulates, so it can have no conductivity. Number tissues from 1.")
    for label in present:
        if label not in conductivities:
            raise InputError(f"Label {label} has no conductivity. Give one for each label, and 0 for air.")
        require_within(f"The conductivity of label {label}", conductivities[label], 0, 1e4, "S/m", 1)
    for label in signal or ():
        if label not in present:
            raise InputError(
                f"Label {label} is to give an MR signal, but the labels are {', '.join(map(str, present))}."
            )


def sample(field: Field, points: np.ndarray, name: str) -> np.ndarray:
    """The values of `field` at `points` (..., 3), checked to be finite and not negative."""
    values = np.asarray(field(*np.moveaxis(points, -1, 0)), dtype=float)
    if values.shape not in ((), points.shape[:-1]):
        raise InputError(f"{name} returned shape {values.shape}. Return one value for each point (x, y, z).")
    bad = values[~(np.isfinite(values) & (values >= 0))]
    if bad.size:
        raise InputError(f"{name} takes the value {bad[0]:g}. Make it finite, positive inside and 0 outside.")
    return np.broadcast_to(values, points.shape[:-1])


def sample_tensors(field: Field, points: np.ndarray) -> np.ndarray:
    """The tensors of `field` at `points` (n, 3), checked to be symmetric and positive."""
    tensors = np.asarray(field(*points.T), dtype=float)
    if tensors.shape not in ((3, 3), (len(points), 3, 3)):
        raise InputError(f"diffusion returned shape {tensors.shape}. Return a 3 × 3 tensor for each point.")
    if not (is_positive(tensors).all() and abs(tensors - tensors.mT).max() <= 1e-6 * tensors.max()):
        raise InputError("diffusion must be symmetric and positive definite throughout the body.")
    return np.broadcast_to(tensors, (len(points), 3, 3))
