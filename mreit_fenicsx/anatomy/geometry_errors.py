"""How far the description of a body may be off."""

from dataclasses import dataclass

import numpy as np

from ..scan.scan import Scan
from .topology import topology

# Of the body's diameter. In a head these are 0.5, 1 and 2.5 mm: half a voxel of its labels, the residual of a
# rigid registration with some motion, and a pad that was placed by a cap. They are assumptions.
_USUAL = {"label": 1 / 400, "registration": 1 / 200, "electrode": 1 / 80}


@dataclass(frozen=True)
class GeometryErrors:
    """Root mean squares in metres, as a `Scan` has them, and the `diameter` of the body."""

    label: float
    registration: float
    electrode: float
    diameter: float

    @classmethod
    def of(cls, scan: Scan) -> "GeometryErrors":
        """Those that the scan states, and else the usual ones for a body of its size."""
        diameter = body_diameter(scan)
        sizes = {name: _USUAL[name] * diameter if x is None else x for name, x in scan.uncertainties.items()}
        return cls(**sizes, diameter=diameter)

    def describe(self, scan: Scan) -> str:
        """The three sizes, and which of them the `scan` left to be assumed."""
        if not (self.label or self.registration or self.electrode):
            return "is taken as exact"
        return "may be off: " + ", ".join(
            f"{name} {float(f'{1e3 * getattr(self, name):.2g}'):g} mm" + " (assumed)" * (stated is None)
            for name, stated in scan.uncertainties.items()
        )


def body_diameter(scan: Scan) -> float:
    """That of a ball with the body's volume or, in a plane, of a disc with its area."""
    if scan.thickness is not None:
        area = np.count_nonzero(scan.mask, axis=(0, 1)).max() * scan.grid.spacing[:2].prod()
        return float(np.sqrt(4 / np.pi * area))
    if scan.mesh is not None:
        return float(np.cbrt(6 / np.pi * topology(scan.mesh).measures.sum()))
    return float(np.cbrt(6 / np.pi * np.count_nonzero(scan.body.values) * scan.body.grid.spacing.prod()))
