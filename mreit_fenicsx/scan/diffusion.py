"""Diffusion tensors D, which give the conductivity η D its directions."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ..errors import InputError
from .conventions import FLIPS, ORDERS, Convention, voxel_axes
from .grid import Grid
from .layout import Layout, describe
from .magnet import UNTURNED

ETA_UNIT = 1e9  # S·s/mm³, in which the field states η
MOST_ANISOTROPY = 20.0  # of the largest eigenvalue to the smallest; the densest white matter has about 10
_MOST_CONTRAST = 100.0  # of a mean diffusivity to the median, either way; tissues differ by under 10
_SAMPLE = 20_000  # tensors, which give a share to under 1%
_UPPER = np.triu_indices(3)
_SYMMETRIC = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]


class Repairs(NamedTuple):
    """Counts of all `voxels`, of those whose eigenvalues were `raised`, and of the `filled` gaps."""

    voxels: int
    raised: int
    filled: int


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Diffusion tensors D, which make a scan's conductivity the tensor η D.

    Args:
        values: symmetric tensors (x, y, z, 3, 3), in m²/s and in world axes. They are 0 or NaN where there
            is none.
        grid: where their voxels lie. It need not be the scan's.
        convention: the order and frame in which a file held them, and the conductivity tensor is saved.
        layout: how that file's axes were stored.
    """

    values: np.ndarray
    grid: Grid
    _: KW_ONLY
    convention: Convention = field(default_factory=Convention)
    layout: Layout | None = None

    def __post_init__(self) -> None:
        values, shape = self.values, (*self.grid.shape, 3, 3)
        if not isinstance(values, np.ndarray) or values.dtype.kind != "f" or values.shape != shape:
            raise InputError(f"the diffusion tensors must be a NumPy array of floats with shape {shape}.")
        sample = self._sample
        if not sample.size:
            raise InputError("the diffusion tensors are all zero or NaN.")
        if (np.abs(sample - sample.mT).max(axis=(1, 2)) > 1e-4 * np.abs(sample).max(axis=(1, 2))).any():
            raise InputError("the diffusion tensors are not symmetric. Fill in both triangles.")

    def at(self, points: np.ndarray) -> np.ndarray:
        """Interpolate the tensors linearly, after repairing those that are missing or not positive.

        Args:
            points: positions (..., 3), in m. Beyond the image, the tensors continue as at its edge.

        Returns:
            Positive definite tensors (..., 3, 3), in m²/s.
        """
        shape, table = self.grid.shape, self._repaired[0]
        index = self.grid.to_index(points).reshape(-1, 3)
        # One sparse product interpolates all components, which is quicker than each in turn.
        voxels, weights = np.zeros((1, len(index)), int), np.ones((1, len(index)))
        for along, count in zip(index.T, shape, strict=True):
            if count > 1:
                lower = np.clip(along, 0, count - 2).astype(int)
                share, voxels = np.clip(along - lower, 0, 1), voxels * count + lower
                voxels = np.concatenate([voxels, voxels + 1])
                weights = np.concatenate([weights * (1 - share), weights * share])
        rows = len(voxels) * np.arange(len(index) + 1)
        matrix = sparse.csr_array((weights.T.ravel(), voxels.T.ravel(), rows), (len(index), len(table)))
        return (matrix @ table).take(_SYMMETRIC, axis=1).reshape(*points.shape, 3)

    def repairs(self, points: np.ndarray) -> Repairs:
        """What was done to the tensors of the voxels that hold the `points` (n, 3).

        :meta private:
        """
        _, raised, missing = self._repaired
        index = self._holding(points)
        return Repairs(len(points), int(raised[index].sum()), len(points) - int((~missing[index]).sum()))

    def describe(self, points: np.ndarray) -> str:
        """The repairs, for a summary.

        :meta private:
        """
        voxels, raised, filled = self.repairs(points)
        return f"of {voxels} voxels, {raised} had their tensor repaired, and {filled} had none"

    def rivals(self) -> dict[str, "Diffusion"]:
        """The same stored numbers in each other plausible convention, by the case file's words for it.

        :meta private:
        """
        sample, own = self._sample, self.convention
        seen, rivals = [sample], {}
        # A change of order comes last, so a reading goes by its simplest name.
        for name in dict.fromkeys([own.name, *ORDERS]):
            for convention in (Convention(name, flip) for flip in FLIPS):
                other = self._reread(sample, convention)
                plausible = is_positive(other).sum() >= 0.5 * is_positive(sample).sum()
                if plausible and all(np.abs(other - s).max() > 1e-3 * np.abs(s).mean() for s in seen):
                    seen.append(other)
                    values = self._reread(self.values, convention)
                    rivals[str(convention)] = replace(self, values=values, convention=convention)
        return rivals

    def check(self, points: np.ndarray) -> None:
        """Raise InputError unless the body's `points` (n, 3) have tensors, most of them positive.

        :meta private:
        """
        tensors = self.values[self._holding(_thinned(points))]
        tensors = tensors[_is_given(tensors)]
        if not tensors.size:
            raise InputError(
                f"it has no tensor in the imaged body. It has {describe(self.grid)}. "
                "Register it to the scan, so that both are in the scanner's world frame."
            )
        shares = {name: is_positive(self._reread(tensors, Convention(name))).mean() for name in ORDERS}
        share, best = shares[self.convention.name], max(shares, key=shares.__getitem__)
        finding = f"only {share:.0%} of its tensors in the body are positive."
        if shares[best] > max(0.5, share + 0.1):
            raise InputError(
                f"{finding} With {Convention(best)}, {shares[best]:.0%} are: check which program wrote it."
            )
        if share < 0.5:
            raise InputError(
                f"{finding} No other convention makes them so: check that it holds a fitted tensor."
            )

    def turned(self, rotation: np.ndarray, grid: Grid) -> "Diffusion":
        """These tensors in a body that was turned by `rotation`, which took their grid to `grid`.

        :meta private:
        """
        return Diffusion(rotation @ self.values @ rotation.T, grid)

    def _reread(self, tensors: np.ndarray, convention: Convention) -> np.ndarray:
        axes, magnet = (
            (voxel_axes(self.layout), self.layout.magnet) if self.layout else (self.grid.axes, UNTURNED)
        )
        stored = self.convention.components(magnet.outward_tensors(tensors), axes)
        return magnet.inward_tensors(convention.tensors(stored, axes))

    def _holding(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The indices of the voxels that hold the points, leaving out those beyond the image."""
        index = np.floor(self.grid.to_index(points) + 0.5 + 1e-6).astype(int)
        return tuple(index[((index >= 0) & (index < self.grid.shape)).all(axis=-1)].T)

    @cached_property
    def _sample(self) -> np.ndarray:
        return self.values[tuple(_thinned(np.argwhere(_is_given(self.values))).T)].astype(float)

    @cached_property
    def _repaired(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Six components for each voxel, and the voxels that were raised and that were filled."""
        tensors = np.where(_is_given(self.values)[..., None, None], self.values, 0).astype(float)
        size = mean_eigenvalue(tensors)
        usual = usual_diffusivity(size)
        missing = (size < usual / _MOST_CONTRAST) | (size > usual * _MOST_CONTRAST)
        # The trace bounds the largest eigenvalue, which spares most tensors their decomposition.
        raised = ~missing & ~is_positive(tensors - 3 / MOST_ANISOTROPY * size[..., None, None] * np.eye(3))
        values, vectors = np.linalg.eigh(tensors[raised])
        least = values[:, 2:] / MOST_ANISOTROPY
        tensors[raised] = (vectors * np.maximum(values, least)[:, None]) @ vectors.mT
        raised[raised] = values[:, 0] < least[:, 0]
        parts = _filled(np.moveaxis(tensors[..., *_UPPER], -1, 0), missing, usual)
        return parts.reshape(6, -1).T.copy(), raised, missing


def mean_eigenvalue(tensors: np.ndarray) -> np.ndarray:
    """A third of the trace of tensors (..., 3, 3)."""
    return np.einsum("...ii", tensors) / 3


def usual_diffusivity(sizes: np.ndarray) -> float:
    """The median in tissue. Air that was not masked may fill most of the image with values near 0."""
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 1.0
    return float(np.median(sizes[sizes > np.percentile(sizes, 98) / _MOST_CONTRAST]))


def _filled(parts: np.ndarray, missing: np.ndarray, usual: float) -> np.ndarray:
    """A voxel with no tensor takes the mean of its neighbours', or else an isotropic one of `usual` size."""
    parts = np.ascontiguousarray(parts * ~missing)
    share = ndimage.uniform_filter(1.0 * ~missing, 3)[missing]
    for part, isotropic in zip(parts, usual * np.eye(3)[_UPPER], strict=True):
        mean = ndimage.uniform_filter(part, 3)[missing] / share.clip(0.01)
        part[missing] = np.where(share > 0.01, mean, isotropic)
    return parts


def _is_given(tensors: np.ndarray) -> np.ndarray:
    return np.isfinite(tensors).all(axis=(-2, -1)) & tensors.any(axis=(-2, -1))


def is_positive(tensors: np.ndarray) -> np.ndarray:
    """Whether each of the tensors (..., 3, 3) is positive definite, by Sylvester's criterion."""
    xx, xy, xz, yy, yz, zz = (tensors[..., i, j].astype(float) for i, j in zip(*_UPPER, strict=True))
    minor = xx * yy - xy**2
    return (xx > 0) & (minor > 0) & (minor * zz + 2 * xy * xz * yz > xx * yz**2 + yy * xz**2)


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _SAMPLE]
