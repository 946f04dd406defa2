"""The paper's direct approach: one reduced basis for a whole box of region conductivities."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from ..backend.fenicsx import MPI, dolfinx
from ..backend.parallel import share_of, total
from ..errors import InputError, require_positive, warn
from ..problem.cell_tags import region_numbers
from ..problem.meshed_body import Body
from .dissipation import CurrentSystem
from .offline import AffineOperator, AffineSpace
from .online import AffineSystem, RegionModel

_TRAINING_SIZE = 1000
_MOST_CORNERS = 256


class Enrichable(Protocol):
    def enrich(self, sigma: np.ndarray, /) -> None: ...

    def systems(self) -> Sequence[AffineSystem | CurrentSystem]: ...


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
    (labels, box), space = checked_box(bounds), body.space
    operator = AffineOperator(body, region_numbers(space, regions, labels), len(labels))
    spaces = [AffineSpace(operator, ends) for ends in body.terminals]
    worst = greedy(spaces, box, tolerance, max_size, space.comm)
    points = np.vstack(space.comm.allgather(space.points[: space.owned, : space.dim]))
    currents = np.array([drive.current for drive in body.drives], dtype=float)
    return RegionModel(
        labels=labels,
        bounds=box,
        currents=currents,
        systems=tuple(reduced.systems()[0] for reduced in spaces),
        points=points,
        bases=tuple(np.hstack(space.comm.allgather(s.vectors[:, : space.owned])) for s in spaces),
        training_bound=worst,
    )


def checked_box(bounds: Mapping[int, tuple[float, float]]) -> tuple[tuple[int, ...], np.ndarray]:
    """The labels in rising order, and their bounds."""
    labels = tuple(sorted(int(label) for label in bounds))
    box = np.array([bounds[label] for label in labels], dtype=float)
    if box.shape[1:] != (2,) or not ((box[:, 0] > 0) & (box[:, 0] <= box[:, 1]) & (box[:, 1] < np.inf)).all():
        raise InputError(
            f"The bounds are {dict(bounds)}; give each region a positive (lowest, highest) conductivity."
        )
    return labels, box


def greedy(
    spaces: Sequence[Enrichable], box: np.ndarray, tolerance: float, max_size: int, comm: MPI.Comm
) -> float:
    """Enrich each of the `spaces` for the box, and give the largest bound left. Collective."""
    require_positive("The tolerance", tolerance)
    worst = max(_enrich(space, _training_set(box), tolerance, max_size, comm) for space in spaces)
    if worst > tolerance:
        warn(
            f"The greedy stopped at an error bound of {worst:.1e}, above {tolerance:g}. "
            "Narrow the box, or raise max_size."
        )
    return worst


def _training_set(box: np.ndarray) -> np.ndarray:
    """The box's centre first, then points spread evenly in ln σ, then corners."""
    rng, count = np.random.default_rng(0), len(box)
    few = 2**count <= _MOST_CORNERS
    corners = (
        list(itertools.product((0, 1), repeat=count)) if few else rng.integers(0, 2, (_MOST_CORNERS, count))
    )
    unit = np.vstack([np.full(count, 0.5), rng.random((_TRAINING_SIZE, count)), corners])
    return box[:, 0] * (box[:, 1] / box[:, 0]) ** unit


def _enrich(
    reduced: Enrichable, training: np.ndarray, tolerance: float, max_size: int, comm: MPI.Comm
) -> float:
    share, worst, size = share_of(comm, len(training)), 0, -1
    while True:
        reduced.enrich(training[worst])
        systems, bounds = reduced.systems(), np.zeros(len(training))
        bounds[share] = [
            max(s.error_bound(theta, s.solve(theta)[0]) for s in systems) for theta in training[share]
        ]
        bounds = total(comm, bounds)
        # Proportional parameters tie, and round-off must not choose between them.
        worst = int(np.argmax(bounds >= (1 - 1e-6) * bounds.max()))
        before, size = size, max(system.size for system in systems)
        if bounds.max() <= tolerance or size >= max_size or size <= before:
            return float(bounds.max())
