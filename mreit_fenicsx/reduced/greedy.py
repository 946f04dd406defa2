"""The paper's direct approach: one reduced basis for a whole box of region conductivities."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..backend.fenicsx import MPI, dolfinx
from ..backend.parallel import gathered, share_of, total
from ..backend.same_input import require_same
from ..errors import InputError, require_positive, warn
from ..forward.conduction.potentials import Conduction
from ..forward.conduction.stiffness import Stiffness
from ..problem.cell_tags import region_numbers
from ..problem.meshed_body import Body, require_body
from .dense_system import DenseSystem
from .region_model import RegionModel
from .snapshots import Snapshots

# Points of the box; more bring the bound between them nearer the tolerance, and cost time.
_TRAINING_SIZE = 1000
_MOST_CORNERS = 256  # all those of eight regions; of more regions, so many are drawn
_BATCHES = 16  # of the training set, so that their dense matrices take megabytes
_ACCURACY = 1e-11  # of iterative solves, so that they leave the bound to round-off


def build_region_model(
    body: Body,
    regions: dolfinx.mesh.MeshTags,
    bounds: Mapping[int, tuple[float, float]],
    *,
    tolerance: float = 1e-5,
    max_size: int = 150,
) -> RegionModel:
    """Build a reduced model of the potentials, for a conductivity that is constant in regions. Collective.

    This is the offline stage. A weak greedy adds the solution with the largest error bound, on a seeded
    sample of the conductivities within `bounds` and on their corners.

    Args:
        body: the mesh and its injections.
        regions: a tag for every cell, from `tag_cells` or your own `MeshTags`.
        bounds: the lowest and highest conductivity of each tag, in S/m.
        tolerance: the basis grows until the bound on the potential's relative error, in the H¹ seminorm, is
            below this on the whole sample.
        max_size: the most snapshots that are taken. There is a warning if they are too few.

    Returns:
        The model, whole on every rank. Its error bounds are rigorous against the finite element solution.
    """
    require_body(body)
    require_same(body.space.comm, bounds=bounds, tolerance=tolerance, max_size=max_size)
    (labels, box), space = checked_box(bounds), body.space
    model = Conduction(Stiffness(space, body.tensors), body.circuits)
    model.set_accuracy(_ACCURACY, _ACCURACY)
    snapshots = Snapshots(model, region_numbers(space, regions, labels), len(labels))
    systems, bases, worst = greedy(snapshots, box, tolerance, max_size, space.comm)
    return RegionModel(
        labels=labels,
        bounds=box,
        currents=np.array([circuit.current for circuit in body.circuits], dtype=float),
        systems=tuple(systems),
        points=np.vstack(gathered(space.comm, space.points[: space.owned, : space.dim])),
        bases=tuple(np.hstack(gathered(space.comm, basis)) for basis in bases),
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
    snapshots: Snapshots, box: np.ndarray, tolerance: float, max_size: int, comm: MPI.Comm
) -> tuple[list[DenseSystem], list[np.ndarray], float]:
    """Enrich the `snapshots` for the box. Give their systems and bases, and the worst bound. Collective."""
    require_positive("The tolerance", tolerance)
    training, chosen = _training_set(box), [0]
    share = share_of(comm, len(training))
    while True:
        snapshots.enrich(training[chosen[-1]])
        (systems, bases), bounds = snapshots.reduce(about=0), np.zeros(len(training))
        for rows in np.array_split(np.arange(len(training))[share], _BATCHES):
            sigma = training[rows]
            bounds[rows] = np.max([s.error_bound(sigma, *s.coefficients(sigma)) for s in systems], axis=0)
        worst = float((bounds := total(comm, bounds)).max())
        # Proportional parameters tie, and round-off must not choose between them.
        chosen.append(int(np.argmax(bounds >= (1 - 1e-6) * worst)))
        if worst <= tolerance or len(chosen) > max_size or chosen[-1] in chosen[:-1]:
            break
    if worst > tolerance:
        warn(
            f"The greedy stopped at an error bound of {worst:.1e}, above {tolerance:g}. "
            "Narrow the box, or raise max_size."
        )
    return systems, bases, worst


def _training_set(box: np.ndarray) -> np.ndarray:
    """The box's centre first, then points spread evenly in ln σ, then corners."""
    rng, count = np.random.default_rng(0), len(box)
    few = 2**count <= _MOST_CORNERS
    corners = (
        list(itertools.product((0, 1), repeat=count)) if few else rng.integers(0, 2, (_MOST_CORNERS, count))
    )
    unit = np.vstack([np.full(count, 0.5), rng.random((_TRAINING_SIZE, count)), corners])
    return box[:, 0] * (box[:, 1] / box[:, 0]) ** unit
