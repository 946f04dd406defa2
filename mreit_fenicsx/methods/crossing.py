"""Whether the currents span the plane. Where they do not, Bz says nothing of ∇σ along them."""

from collections.abc import Iterable

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import total

PARALLEL_DEGREES = 5.0  # at this angle, noise along the currents is amplified 1 / sin 5° = 11 times


def crossing_share(comm: MPI.Comm, currents: Iterable[np.ndarray], volumes: np.ndarray) -> float:
    """The part of the body where the `currents`, each (dim, cells), cross in the plane. Collective."""
    # Doubling the angles makes opposite directions equal; parallel ones then add up to full length.
    doubled = [np.array([x * x - y * y, 2 * x * y]) / (x * x + y * y + 1e-300) for x, y, *_ in currents]
    crossing = np.sum(np.mean(doubled, axis=0) ** 2, axis=0) < np.cos(np.radians(PARALLEL_DEGREES)) ** 2
    crossed, whole = total(comm, [volumes @ crossing, volumes.sum()])
    return float(crossed / whole)
