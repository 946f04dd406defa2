"""The memory that a run will need, estimated before anything is meshed."""

import math
from typing import NamedTuple

import numpy as np

from ..anatomy.meshing.sizes import expected_cells
from ..anatomy.segmentation import Segmentation
from ..backend.fenicsx import MPI
from ..backend.memory import memory_per_rank
from ..errors import InputError
from ..scan.body import Volume
from ..scan.scan import Scan
from .tissue_meshes import usual_edge

# Bytes, rounded up from the peaks of runs with two injections. Every rank holds the libraries and the images.
_LIBRARIES, _PER_SAMPLE = 3e8, 700
# The ranks share these. A pixel is as dear as four triangles of a user's mesh.
_PER_PIXEL = {"fast": 7e3, "bz": 8e3, "rbz": 1.3e4, "fit": 1.8e4, "regions": 1.6e4}
_PER_VOXEL = {"fast": 2e3, "bz": 3e3, "rbz": 5.5e3, "fit": 3.5e3, "regions": 3.8e3}
_PER_TETRAHEDRON = {"fast": 900, "bz": 1e3, "rbz": 1.6e3, "fit": 3.6e3, "regions": 2.4e3}
_PER_FITTED_VOXEL = 1e4  # that has Bz, for the external fields of `fit`
_PER_SHARED_CELL = 150  # of a mesh, which every rank holds whole
_FIBRES = 1.5  # the factor on the solver's


class BodySize(NamedTuple):
    """How many cells of each kind are solved."""

    pixels: float = 0
    voxels: float = 0
    tetrahedra: float = 0

    @classmethod
    def of(cls, scan: Scan, method: str, labels: Volume | None = None, *, voxels: bool = False) -> "BodySize":
        """`regions` meshes the `labels`, or else the scan's, unless it is to keep their `voxels`."""
        if scan.thickness is not None:
            return cls(
                len(scan.mesh.cells) / 4 if scan.mesh else np.count_nonzero(scan.mask, axis=(0, 1)).max()
            )
        if scan.mesh is not None:
            return cls(tetrahedra=len(scan.mesh.cells))
        if method != "regions":
            return cls(voxels=body_voxels(scan))
        labels = labels or scan.body
        if voxels:
            return cls(voxels=int(np.count_nonzero(labels.values)))
        return cls(tetrahedra=expected_cells(labels, usual_edge(labels)))


def needed_memory(scan: Scan, method: str, ranks: int, size: BodySize | None = None) -> float:
    """In bytes, on each rank. `size` is that of the body that is solved, if it is not the usual one."""
    plane, load = scan.thickness is not None, (2 + len(scan.injections)) / 4
    size = size or BodySize.of(scan, method)
    solver = _solver_memory(method, size) * (_FIBRES if scan.diffusion else 1)
    if method == "fit" and not plane:
        solver += _PER_FITTED_VOXEL * np.count_nonzero(scan.mask & np.isfinite(scan.injections[0].bz))
        if Segmentation.given_in(scan):  # It starts from a fit of the tissues.
            solver = max(solver, _solver_memory("regions", BodySize.of(scan, "regions")))
    sharers = 1 if plane and scan.grid.shape[2] > 1 else ranks
    whole = 0 if plane else _PER_SHARED_CELL * size.tetrahedra
    return float(_LIBRARIES + whole + load * (_PER_SAMPLE * math.prod(scan.grid.shape) + solver / sharers))


def _solver_memory(method: str, size: BodySize) -> float:
    return (
        _PER_PIXEL[method] * size.pixels
        + _PER_VOXEL[method] * size.voxels
        + _PER_TETRAHEDRON[method] * size.tetrahedra
    )


def body_voxels(scan: Scan) -> int:
    """How many of the scan's own would fill the body."""
    return round(
        np.count_nonzero(scan.body.values) * scan.body.grid.spacing.prod() / scan.grid.spacing.prod()
    )


def has_room(scan: Scan, method: str, comm: MPI.Comm, size: BodySize) -> bool:
    """Collective."""
    return needed_memory(scan, method, comm.size, size) <= memory_per_rank(comm)


def require_room(
    scan: Scan, method: str, comm: MPI.Comm, coarsening: int, size: BodySize | None = None
) -> None:
    """Raise InputError, with the remedies that would do, unless the run fits in memory. Collective.

    The `scan` has been through the `coarsening` already.
    """
    room, needed = memory_per_rank(comm), needed_memory(scan, method, comm.size, size)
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
        if needed_memory(scan, method, ranks, size) <= room:
            remedies.append(f"run {ranks} ranks on more nodes, with as much memory for each as now")
            break
    each = "" if comm.size == 1 else f" on each of the {comm.size} ranks"
    raise InputError(
        f"`{method}` would need about {needed / 1e9:.3g} GB of memory{each}, "
        f"and there are {room / 1e9:.3g} GB. You can {', or '.join(remedies) or 'use a larger machine'}. "
        "To try anyway, use --force (force=True)."
    )
