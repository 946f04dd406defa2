"""The tissues of a simulated body, as a segmentation would show them."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..scan.body import Reference
from .averaging import RefinedVoxels
from .fine_phantom import FinePhantom
from .layered_phantom import LayeredPhantom
from .phantoms import Field, Phantom, sample

MAX_REGIONS = 32  # distinct conductivities; with more, σ is taken as smooth, and gets no labels


@dataclass(frozen=True, eq=False)
class TissueLabels:
    """The tissue number in each of the `cells` of `body`, and the `conductivities` of those in its voxels.

    `field` is the phantom's own function for them, if it has one.
    """

    body: FinePhantom
    cells: np.ndarray
    conductivities: dict[int, float]
    field: Field | None

    @classmethod
    def of(cls, phantom: Phantom, body: FinePhantom) -> "TissueLabels | None":
        """The phantom's labels, or else regions from 1 by rising conductivity. None if there are too many."""
        if phantom.labels is not None:
            cells = sample(phantom.labels, body.voxels.points, "labels").astype(np.int32) * body.inside
        else:
            if np.unique(body.sigma[body.inside]).size > MAX_REGIONS:
                return None
            # A conductivity that fills most of no voxel gets no number.
            levels = np.unique(body.voxels.commonest(body.sigma)[body.voxels.mask])
            cells = np.zeros(body.sigma.shape, np.uint8)
            for number, level in enumerate(levels, 1):
                cells[body.sigma == level] = number
        shown = np.unique(body.voxels.commonest(cells)[body.voxels.mask])
        return cls(
            body, cells, {int(n): float(np.median(body.sigma[cells == n])) for n in shown}, phantom.labels
        )

    def at(self, points: np.ndarray) -> np.ndarray:
        """The true tissue at any `points` (..., 3)."""
        if isinstance(self.body, LayeredPhantom) and self.field and points is not self.body.voxels.points:
            return sample(self.field, points, "labels").astype(np.int32)
        return self.body.at(self.cells, points)

    def image(self, voxels: RefinedVoxels) -> np.ndarray:
        """The tissue that fills most of each voxel."""
        return voxels.commonest(self.at(voxels.points))

    def reference(self, label: int | None) -> Reference:
        """The tissue of that `label`, or else the largest, as the one whose conductivity is known."""
        if label is None:
            label = max(self.conductivities, key=lambda number: np.count_nonzero(self.cells == number))
        if label not in self.conductivities:
            raise InputError(
                f"The reference label {label} is not in the body, "
                f"whose labels are {', '.join(map(str, self.conductivities))}. "
                "Choose one of them, or a smaller label size."
            )
        return Reference(self.conductivities[label], label=label)
