"""The current density and the electric field in a body of fitted tissues."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..anatomy.segmentation import Segmentation
from ..anatomy.tensors import tensor_power
from ..backend.parallel import total
from ..backend.space import times
from ..forward.conduction.second_order import SecondOrderModel
from ..results.region_result import BodyFields
from ..scan.body import Volume
from .level_fit import LevelFit
from .parts import Subproblem


def body_fields(part: Subproblem, tissues: Segmentation, fit: LevelFit) -> BodyFields:
    """Those of a fit, with its correction. This leaves the level's model solved for it. Collective."""
    level, m = fit.level, fit.found.m[fit.level.regions]
    body, sigma = level.discretisation, np.exp(m)
    level.model.set_accuracy(1e-5, 1e-5)
    level.model.conduct(m)
    mean, inverse, dim = sigma, None, 2 if part.plane else 3
    if body.tensors is not None:
        mean, inverse = sigma * np.trace(body.tensors) / 3, tensor_power(body.tensors[:dim, :dim], -1)

    cells: np.ndarray | slice = slice(None)
    image: Callable[[np.ndarray], np.ndarray] = lambda values: body.to_body(values * body.volumes)  # noqa: E731
    if level.mesh is not None:
        assert tissues.image is not None
        image = voxels = _VoxelsInMesh(fit, tissues.image)
        cells = voxels.cells
        # A voxel keeps its label's value, though a smooth surface may pass on the other side of its centre.
        values = np.append(0, np.exp(fit.found.m))[tissues.image.values]
        conductivity = (values * image((mean / sigma)[cells])).astype(np.float32)
    else:
        conductivity = image(mean).astype(np.float32)
    current, field = np.zeros((2, len(part.scan.injections), *conductivity.shape, 3), dtype=np.float32)
    for j, surplus in enumerate(fit.correction.moments):
        density = ((level.model.moments(j) + surplus) / body.volumes)[:, cells]
        if level.mesh is not None and isinstance(level.companion, SecondOrderModel):
            for component, slopes in zip(density, level.companion.current_slopes(j), strict=True):
                component += np.einsum("dn,dn->n", slopes[:, cells], voxels.offsets)
        strength = times(None if inverse is None else inverse[..., cells], density) / sigma[cells]
        for images, vectors in ((current, density), (field, strength)):
            for axis, values in enumerate(vectors):
                images[j, ..., axis] = image(values)
    if part.plane:
        return BodyFields(part.scan.grid, conductivity, part.in_world(current), part.in_world(field))
    if part.scan.mesh is not None or tissues.image is None:
        return BodyFields(None, conductivity, current, field)
    grid = tissues.image.grid
    if conductivity.shape != grid.shape:  # The voxels were cut up.
        blocks = np.column_stack([grid.shape, np.divide(conductivity.shape, grid.shape)]).ravel().astype(int)
        conductivity = conductivity.reshape(blocks).mean(axis=(1, 3, 5))
        current, field = (images.reshape(-1, *blocks, 3).mean(axis=(2, 4, 6)) for images in (current, field))
    return BodyFields(grid, conductivity, current, field)


class _VoxelsInMesh:
    """The voxels of the `labels` whose centres lie in this rank's `cells`, at `offsets` from the cells'."""

    def __init__(self, fit: LevelFit, labels: Volume) -> None:
        body, located, inside = fit.level.discretisation, fit.level.located, labels.values != 0
        self._comm, self._shape = body.comm, inside.shape
        self._places = np.flatnonzero(inside & (located >= 0))
        self.cells = located.flat[self._places]
        points = labels.grid.to_world(np.column_stack(np.unravel_index(self._places, self._shape)))
        self.offsets = np.ascontiguousarray(
            (fit.level.pose(points) - body.centres()[self.cells]).T, np.float32
        )
        self._counts = total(self._comm, inside & (located >= 0))
        # The smooth skin cuts off the staircase's corners, which take the nearest voxel's values.
        covered = self._counts > 0
        rim, self._missed = np.argwhere(covered & ~ndimage.binary_erosion(covered)), inside & ~covered
        self._nearest = tuple(rim[KDTree(rim).query(np.argwhere(self._missed))[1]].T)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The image of all ranks' values. Collective."""
        image = np.zeros(self._shape)
        image.flat[self._places] = values
        image = total(self._comm, image) / np.maximum(self._counts, 1)
        image[self._missed] = image[self._nearest]
        return image
