"""Whether the currents span the plane. Where they do not, Bz says nothing of ∇σ along them."""

from collections.abc import Iterable

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import total

PARALLEL_DEGREES = 5.0


def crossing_share(comm: MPI.Comm, currents: Iterable[np.ndarray], volumes: np.ndarray) -> float:
    """The part of the body where the `currents`, each (dim, cells), cross in the plane. Collective."""
    # Doubling the angles makes opposite directions equal; parallel ones then add up to full length.
    doubled = [(x + 1j * y) ** 2 for x, y, *_ in currents]
    mean = sum(z / (np.abs(z) + 1e-300) for z in doubled) / len(doubled)
    crossing = np.abs(mean) < np.cos(np.radians(PARALLEL_DEGREES))
    crossed, whole = total(comm, [volumes @ crossing, volumes.sum()])
    return float(crossed / whole)
