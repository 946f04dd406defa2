"""The paper's direct approach: one reduced basis for a whole box of region conductivities."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..backend.fenicsx import MPI, dolfinx
from ..backend.parallel import share_of, total
from ..errors import InputError, require_positive, warn
from ..problem.body import Body
from ..problem.cell_tags import region_numbers
from .offline import AffineOperator, AffineSpace
from .online import RegionModel

_TRAINING_SIZE = 1000
_MOST_CORNERS = 256


def build_region_model(
    body: Body,
    regions: dolfinx.mesh.MeshTags,
    bounds: Mapping[int, tuple[float, float]],
    *,
    tolerance: float = 1e-5,
    max_size: int = 150,
) -> RegionModel:
    """Reduce the shunt model for conductivities that are constant on the tagged cells. Collective.

    `bounds` gives each tag its lowest and highest conductivity. A weak greedy adds the solution with the
    largest relative error bound until that is below `tolerance` on a seeded sample of the box and its
    corners. Every rank gets the whole model.
    """
    require_positive("The tolerance", tolerance)
    labels, space = tuple(sorted(int(label) for label in bounds)), body.space
    box = np.array([bounds[label] for label in labels], dtype=float)
    if box.shape[1:] != (2,) or not ((box[:, 0] > 0) & (box[:, 0] <= box[:, 1]) & (box[:, 1] < np.inf)).all():
        raise InputError(
            f"The bounds are {dict(bounds)}; give each region a positive (lowest, highest) conductivity."
        )
    operator = AffineOperator(space, region_numbers(space, regions, labels), len(labels))
    training, systems, bases, worst = _training_set(box), [], [], 0.0
    for ends in body.terminals:
        reduced = AffineSpace(operator, ends)
        worst = max(worst, _greedy(reduced, training, tolerance, max_size, space.comm))
        systems.append(reduced.system())
        bases.append(np.hstack(space.comm.allgather(reduced.vectors[:, : space.owned])))
    if worst > tolerance:
        warn(
            f"The greedy stopped at an error bound of {worst:.1e}, above {tolerance:g}. "
            "Narrow the box, or raise max_size."
        )
    points = np.vstack(space.comm.allgather(space.points[: space.owned, : space.dim]))
    currents = np.array([drive.current for drive in body.drives], dtype=float)
    return RegionModel(labels, box, currents, tuple(systems), points, tuple(bases), worst)


def _training_set(box: np.ndarray) -> np.ndarray:
    """The box's centre first, then points spread evenly in ln σ, then corners."""
    rng, count = np.random.default_rng(0), len(box)
    few = 2**count <= _MOST_CORNERS
    corners = (
        list(itertools.product((0, 1), repeat=count)) if few else rng.integers(0, 2, (_MOST_CORNERS, count))
    )
    unit = np.vstack([np.full(count, 0.5), rng.random((_TRAINING_SIZE, count)), corners])
    return box[:, 0] * (box[:, 1] / box[:, 0]) ** unit


def _greedy(
    reduced: AffineSpace, training: np.ndarray, tolerance: float, max_size: int, comm: MPI.Comm
) -> float:
    """Enrich `reduced`, and give the largest bound left."""
    reduced.enrich(training[0])
    share = share_of(comm, len(training))
    while True:
        system, bounds = reduced.system(), np.zeros(len(training))
        bounds[share] = [system.error_bound(theta, system.solve(theta)[0]) for theta in training[share]]
        bounds = total(comm, bounds)
        # Proportional parameters tie, and round-off must not choose between them.
        worst = np.argmax(bounds >= (1 - 1e-6) * bounds.max())
        if (
            bounds.max() <= tolerance
            or system.terms.shape[1] > max_size
            or not reduced.enrich(training[worst])
        ):
            return float(bounds.max())
