"""A scan's Bz as a reduced model in the conductivities of its tissues."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..anatomy.segmentation import INSULATOR, Segmentation
from ..backend.fenicsx import MPI
from ..backend.parallel import gathered, on_root
from ..backend.same_input import require_same
from ..errors import InputError
from ..reduced.dense_system import DenseSystem
from ..reduced.greedy import checked_box, greedy
from ..reduced.region_model import RegionModel
from ..reduced.snapshots import Snapshots
from ..scan.body import Volume
from ..scan.scan import Scan
from .given_scan import GivenScan, given_scan
from .parts import Subproblem
from .stack import parts
from .tissue_levels import Level, Levels


def build_bz_model(
    scan: GivenScan,
    bounds: Mapping[int, tuple[float, float]],
    labels: np.ndarray | Volume | None = None,
    *,
    tolerance: float = 1e-2,
    max_size: int = 60,
    voxels: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> RegionModel:
    """Build a reduced model of a scan's Bz, as a function of its tissues' conductivities. Collective.

    Args:
        scan: a `Scan`, a `Simulation`, or the path of a case file. Of its Bz, all that counts is where it
            is known.
        bounds: the lowest and highest conductivity of each label, in S/m.
        labels: the tissues, as an array of shape `scan.grid.shape` or a `Volume`. By default, the scan's.
        tolerance: the basis grows until the bound on the current's relative error, in the energy norm, is
            below this on a sample of those conductivities.
        max_size: the most snapshots that are taken. There is a warning if they are too few.
        voxels: solves a volume on the labels' staircase, and not on a mesh of their smooth surfaces.
        comm: the ranks that share the work. Each gets the whole model.

    Returns:
        A model whose `bz` gives the field in the voxels that have data.
    """
    require_same(
        comm, scan=scan, bounds=bounds, labels=labels, tolerance=tolerance, max_size=max_size, voxels=voxels
    )
    scan = given_scan(scan, comm)
    part, tissues = whole_part(scan, labels, comm)
    names, box = checked_box({**bounds, **({INSULATOR: (1e-5, 1e-5)} if INSULATOR in tissues.labels else {})})
    if names != tissues.labels:
        raise InputError(f"Give bounds for each of the labels {list(tissues.labels)}, and for no other.")
    level, centre = Levels(part, tissues, voxels=voxels).own(), np.sqrt(box.prod(axis=1))
    systems, bases, worst = greedy(
        Snapshots(level.model, level.regions, len(names)), box, tolerance, max_size, level.discretisation.comm
    )

    def corrections(m: np.ndarray) -> np.ndarray:
        """The correction of Bz, and in a last column that of ln(power)."""
        correction = level.correction(m)
        return np.column_stack([correction.bz, correction.powers])

    middle, reaches = np.log(centre), np.log(box[:, 1] / centre)
    terms = np.zeros((1 + len(centre), len(systems), bases[0].shape[1] + 1))
    terms[0] = corrections(middle)
    for q in np.flatnonzero(box[:, 1] > box[:, 0]):
        step = reaches[q] * np.eye(len(centre))[q]
        terms[1 + q] = (corrections(middle + step) - corrections(middle - step)) / (2 * reaches[q])
    systems = [replace(system, centre=centre, gains=terms[:, j, -1]) for j, system in enumerate(systems)]
    bases = [np.vstack([basis, terms[1:, j, :-1]]) for j, basis in enumerate(bases)]
    return region_model(level, tissues, systems, bases, box, terms[0, :, :-1], worst)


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
    systems: list[DenseSystem],
    bases: list[np.ndarray],
    box: np.ndarray,
    offsets: np.ndarray,
    bound: float,
) -> RegionModel:
    """The whole model, with its Bz moved by `offsets`. Collective."""
    discretisation = level.discretisation
    scan, sampling = discretisation.measured.scan, discretisation.sampling
    for basis, offset in zip(bases, offsets + discretisation.lead_fields(), strict=True):
        basis[0] += offset
    return RegionModel(
        labels=tissues.labels,
        bounds=box,
        currents=np.array([injection.current / (scan.thickness or 1) for injection in scan.injections]),
        systems=tuple(systems),
        points=sampling.points(sampling.numbers),
        bases=tuple(np.hstack(gathered(discretisation.comm, basis)) for basis in bases),
        training_bound=bound,
    )
