"""Whether the currents span the plane. Where they do not, Bz says nothing of ∇σ along them."""

from collections.abc import Sequence

import numpy as np

from ..backend.parallel import total
from ..backend.space import Space

PARALLEL_DEGREES = 5.0


def crossing_share(space: Space, fields: Sequence[np.ndarray]) -> float:
    """The part of the body where the in-plane gradients of the nodal `fields` cross. Collective."""
    # Doubling the angles makes opposite directions equal; parallel ones then add up to full length.
    cosine = sine = np.zeros(len(space.cell_nodes))
    for field in fields:
        x, y = space.gradient(field)[:2]
        weight = 1 / (len(fields) * (x * x + y * y) + 1e-300)
        cosine, sine = cosine + (x * x - y * y) * weight, sine + 2 * x * y * weight
    crossing = cosine * cosine + sine * sine < np.cos(np.radians(PARALLEL_DEGREES)) ** 2
    crossed, whole = total(space.comm, [space.volumes @ crossing, space.volumes.sum()])
    return float(crossed / whole)
