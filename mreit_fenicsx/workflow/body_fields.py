"""The current density and the electric field in a body of fitted tissues."""

import numpy as np

from ..anatomy.segmentation import Segmentation
from ..anatomy.tensors import tensor_power
from ..backend.space import times
from ..results.region_result import BodyFields
from .parts import Subproblem
from .tissue_levels import Level


def body_fields(part: Subproblem, tissues: Segmentation, level: Level, m: np.ndarray) -> BodyFields:
    """Those for the tissues' ln σ. In a volume, half way between the two discretisations. Collective."""
    body, sigma = level.discretisation, np.exp(m)[level.regions]
    models = [level.model] if part.plane else [level.model, level.dual]
    for model in models:
        model.set_accuracy(1e-5, 1e-5)
        model.solve(m[level.regions])
    mean, inverse, dim = sigma, None, 2 if part.plane else 3
    if body.tensors is not None:
        mean, inverse = sigma * np.trace(body.tensors) / 3, tensor_power(body.tensors[:dim, :dim], -1)
    conductivity = body.to_body(mean * body.volumes).astype(np.float32)
    current, field = np.zeros((2, len(part.scan.injections), *conductivity.shape, 3), dtype=np.float32)
    for j in range(len(current)):
        moments = np.mean([model.moments(j) for model in models], axis=0)
        for images, vectors in ((current, moments), (field, times(inverse, moments) / sigma)):
            for axis, values in enumerate(vectors):
                images[j, ..., axis] = body.to_body(values)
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
