"""A body of nested layers about the origin, with ellipsoids in them. Lengths are in metres."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_HALVINGS = 24  # of a ray, which find a surface to 10 nm in a head


class Layer(NamedTuple):
    """A tissue's `label`, and whether points (..., 3) are `inside` its outer surface."""

    label: int
    inside: Callable[[np.ndarray], np.ndarray]


class Inclusion(NamedTuple):
    """An ellipsoid of the tissue `label` about a `centre`. The columns of `axes` are its semi-axes."""

    label: int
    centre: np.ndarray
    axes: np.ndarray

    def inside(self, points: np.ndarray) -> np.ndarray:
        own = (points - self.centre) @ np.linalg.inv(self.axes).T
        return np.vecdot(own, own) < 1


@dataclass(frozen=True, eq=False)
class LayeredBody:
    """A function from (x, y, z) to σ, as a `Phantom` takes, that also knows its surfaces.

    Args:
        layers: from the skin inwards. Each ray from the origin meets each surface once, and in this order.
        inclusions: each lies within one layer, clear of its surfaces and of the others. Label 0 is air.
        conductivities: of each label, in S/m.
        reach: a distance from the origin beyond which the body has no point.
    """

    layers: tuple[Layer, ...]
    inclusions: tuple[Inclusion, ...]
    conductivities: Mapping[int, float]
    reach: float

    def __call__(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.sigma(self.labels(x, y, z))

    def labels(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The tissue at each point, and 0 in the air."""
        points = np.stack([x, y, z], axis=-1)
        labels = np.zeros(points.shape[:-1], np.int32)
        for label, inside in [*self.layers, *((each.label, each.inside) for each in self.inclusions)]:
            labels[inside(points)] = label
        return labels

    def sigma(self, labels: np.ndarray | list[int]) -> np.ndarray:
        """The conductivities of these `labels`."""
        table = np.zeros(max(self.conductivities) + 1)
        table[list(self.conductivities)] = list(self.conductivities.values())
        return table[labels]

    def radii(self, directions: np.ndarray, count: int | None = None) -> np.ndarray:
        """The distances (layers, n) of the surfaces, or of the first `count`, along unit `directions`."""
        radii = np.full((len(self.layers[:count]), len(directions)), self.reach / 2)
        for own, layer in zip(radii, self.layers, strict=False):
            for step in self.reach / 2 ** np.arange(2, _HALVINGS + 1):
                own += np.where(layer.inside(own[:, None] * directions), step, -step)
        return radii

    def skin(self, directions: np.ndarray) -> np.ndarray:
        """The points of the skin along unit `directions` (..., 3)."""
        return self.radii(directions.reshape(-1, 3), 1).reshape(*directions.shape[:-1], 1) * directions
