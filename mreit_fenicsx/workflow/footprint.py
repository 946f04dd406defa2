"""The memory that a run will need, estimated before anything is meshed."""

import math

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.memory import memory_per_rank
from ..errors import InputError
from ..scan.scan import Scan
from ..scan.segmentation import Segmentation

# Bytes, from the peaks of runs with two injections. Every rank holds the libraries and the images.
_LIBRARIES, _PER_SAMPLE = 3e8, 700
# The ranks share these: for each pixel of a plane, and each voxel of a volume.
_PER_PIXEL = {"fast": 7e3, "bz": 1.3e4, "rbz": 2e4, "fit": 1.6e4, "regions": 1.6e4}
_PER_VOXEL = {"fast": 2.3e3, "bz": 3.5e3, "rbz": 6e3, "fit": 3.5e3, "regions": 3.3e3}
_PER_FITTED_VOXEL = 1e4  # that has Bz, for the external fields of `fit`
_CELLS_PER_VOXEL = {2: 4, 3: 2}  # of a user's mesh, for the same memory
_FIBRES = 2.0  # the factor on a volume's


def needed_memory(scan: Scan, method: str, ranks: int, voxels: float | None = None) -> float:
    """In bytes, on each rank. `voxels` is the size of the body, if it is not that of the scan's."""
    plane, load = scan.thickness is not None, (2 + len(scan.injections)) / 4
    if scan.mesh is not None:
        voxels = len(scan.mesh.cells) / _CELLS_PER_VOXEL[2 if plane else 3]
    elif plane:
        voxels = np.count_nonzero(scan.mask, axis=(0, 1)).max()
    elif voxels is None:
        voxels = body_voxels(scan)
    solver = _PER_PIXEL[method] if plane else _PER_VOXEL[method] * (_FIBRES if scan.diffusion else 1)
    solver *= voxels
    if method == "fit" and not plane:
        solver += _PER_FITTED_VOXEL * np.count_nonzero(scan.mask & np.isfinite(scan.injections[0].bz))
    if method == "fit" and scan.anatomy is not None and Segmentation.given_in(scan):
        # It starts from a fit of the tissues, on the labels' own voxels.
        solver = max(solver, _PER_VOXEL["regions"] * np.count_nonzero(scan.anatomy.values) * (not plane))
    sharers = 1 if plane and scan.grid.shape[2] > 1 else ranks
    return float(_LIBRARIES + load * (_PER_SAMPLE * math.prod(scan.grid.shape) + solver / sharers))


def body_voxels(scan: Scan) -> int:
    """How many of the scan's own would fill the body."""
    return round(
        np.count_nonzero(scan.body.values) * scan.body.grid.spacing.prod() / scan.grid.spacing.prod()
    )


def has_room(scan: Scan, method: str, comm: MPI.Comm, voxels: float | None = None) -> bool:
    """Collective."""
    return needed_memory(scan, method, comm.size, voxels) <= memory_per_rank(comm)


def require_room(
    scan: Scan, method: str, comm: MPI.Comm, coarsening: int, voxels: float | None = None
) -> None:
    """Raise InputError, with the remedies that would do, unless the run fits in memory. Collective.

    The `scan` has been through the `coarsening` already.
    """
    room, needed = memory_per_rank(comm), needed_memory(scan, method, comm.size, voxels)
    if needed <= room:
        return
    remedies, dim = [], 3 if scan.thickness is None else 2
    if scan.mesh is not None:
        remedies.append("give a coarser mesh")
    elif room > 1.1 * _LIBRARIES:
        factor = math.ceil(coarsening * ((needed - _LIBRARIES) / (room - _LIBRARIES)) ** (1 / dim))
        remedies.append(f"solve on larger voxels, with --coarsen {factor} (coarsening={factor})")
    if method not in ("fast", "regions") and needed_memory(scan, "fast", comm.size) <= room:
        remedies.append("use the method `fast`")
    for ranks in (comm.size * 2**k for k in range(1, 10)):
        if needed_memory(scan, method, ranks, voxels) <= room:
            remedies.append(f"run {ranks} ranks on more nodes, with as much memory for each as now")
            break
    each = "" if comm.size == 1 else f" on each of the {comm.size} ranks"
    raise InputError(
        f"`{method}` would need about {needed / 1e9:.3g} GB of memory{each}, "
        f"and there are {room / 1e9:.3g} GB. You can {', or '.join(remedies) or 'use a larger machine'}. "
        "To try anyway, use --force (force=True)."
    )
