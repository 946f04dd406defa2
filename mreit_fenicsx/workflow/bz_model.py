"""A scan's Bz as a reduced model in the conductivities of its tissues."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..anatomy.segmentation import INSULATOR, Segmentation
from ..backend.fenicsx import MPI
from ..backend.parallel import on_root
from ..errors import InputError
from ..reduced.dense_system import DenseSystem
from ..reduced.greedy import checked_box, greedy
from ..reduced.region_model import RegionModel
from ..reduced.snapshots import Snapshots
from ..scan.body import Volume
from ..scan.scan import Scan
from .parts import Subproblem
from .stack import parts
from .tissue_levels import Level, Levels


def build_bz_model(
    scan: Scan,
    bounds: Mapping[int, tuple[float, float]],
    labels: np.ndarray | Volume | None = None,
    *,
    tolerance: float = 1e-2,
    max_size: int = 60,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> RegionModel:
    """Reduce a scan's Bz, as `build_region_model` does the potentials on a mesh. Collective.

    The tissues are those of `fit_regions`, and `bounds` gives each its lowest and highest conductivity.
    Of the scan's own Bz, all that counts is where it is known.
    """
    part, tissues = whole_part(scan, labels, comm)
    names, box = checked_box({**bounds, **({INSULATOR: (1e-5, 1e-5)} if INSULATOR in tissues.labels else {})})
    if names != tissues.labels:
        raise InputError(f"Give bounds for each of the labels {list(tissues.labels)}, and for no other.")
    level, centre = Levels(part, tissues).own(), np.sqrt(box.prod(axis=1))
    model = level.model
    systems, bases, worst = greedy(
        Snapshots(model, level.regions, len(names)), box, tolerance, max_size, level.discretisation.comm
    )
    m = np.log(centre)[level.regions]
    offsets = (level.dual.solve(m) - model.solve(m)) / 2
    factors = np.sqrt([level.dual.power(j) / model.power(j) for j in range(len(systems))])
    return region_model(level, tissues, (systems, bases), box, offsets, factors, worst)


def whole_part(
    scan: Scan, labels: np.ndarray | Volume | None, comm: MPI.Comm
) -> tuple[Subproblem, Segmentation]:
    """The one problem in a scan, and its tissues."""
    found = list(parts(scan))
    if len(found) > 1:
        raise InputError(
            "Tissues are fitted in a volume or in one 2D slice. Remove thickness_mm, or cut a slice out."
        )
    return Subproblem(*found[0], comm), on_root(comm, lambda: Segmentation.of(scan, labels))


def region_model(
    level: Level,
    tissues: Segmentation,
    reduced: tuple[list[DenseSystem], list[np.ndarray]],
    box: np.ndarray,
    offsets: np.ndarray,
    factors: np.ndarray,
    bound: float,
) -> RegionModel:
    """The whole model, with its Bz moved by `offsets` and its voltages by `factors`. Collective."""
    discretisation, (systems, bases) = level.discretisation, reduced
    scan, sampling = discretisation.measured.scan, discretisation.sampling
    for basis, offset in zip(bases, offsets + discretisation.lead_fields(), strict=True):
        basis[0] += offset
    return RegionModel(
        labels=tissues.labels,
        bounds=box,
        currents=np.array([injection.current / (scan.thickness or 1) for injection in scan.injections]),
        systems=tuple(replace(system, gain=factor) for system, factor in zip(systems, factors, strict=True)),
        points=sampling.points(sampling.numbers),
        bases=tuple(np.hstack(discretisation.comm.allgather(basis)) for basis in bases),
        training_bound=bound,
    )
