"""Regions of one conductivity, as cell tags. All is collective."""

from collections.abc import Sequence

import numpy as np

from ..anatomy.labels import complete_labels
from ..backend.fenicsx import dolfinx
from ..backend.parallel import total
from ..backend.same_input import require_same
from ..backend.space import Space
from ..errors import InputError
from ..scan.scan import Scan, scan_in
from .meshed_body import Body, require_body


def tag_cells(body: Body, scan: Scan, labels: np.ndarray) -> dolfinx.mesh.MeshTags:
    """Tag each cell of a body with the label of the voxel that is nearest to its centre. Collective.

    Args:
        body: a mesh of the scan's body, as from `discretise`.
        scan: the scan on whose grid the labels lie.
        labels: integers, with shape `scan.grid.shape`.

    Returns:
        The `regions` of `build_region_model`.
    """
    require_body(body)
    space = body.space
    require_same(space.comm, scan=scan, labels=labels)
    scan = scan_in(scan)
    index = np.rint(scan.grid.to_index(space.mean @ space.points)).astype(int)
    values = complete_labels(labels, scan.mask)[tuple(np.clip(index, 0, np.array(scan.grid.shape) - 1).T)]
    return dolfinx.mesh.meshtags(
        body.mesh, space.dim, np.arange(len(values), dtype=np.int32), values.astype(np.int32)
    )


def region_numbers(space: Space, tags: dolfinx.mesh.MeshTags, labels: Sequence[int]) -> np.ndarray:
    """For each owned cell, the place of its tag among `labels`."""
    if tags.dim != space.dim:
        raise InputError("The regions must be tags of cells, not of facets.")
    count = len(space.cell_nodes)
    numbers = np.full(count, len(labels))
    for number, label in enumerate(labels):
        cells = tags.find(label)
        numbers[cells[cells < count]] = number
    sizes = total(space.comm, np.bincount(numbers, minlength=len(labels) + 1))
    if empty := [label for label, size in zip(labels, sizes, strict=False) if not size]:
        raise InputError(
            f"Region {empty[0]} is empty: no cell has that label. Remove it, or refine the mesh."
        )
    if sizes[-1]:
        raise InputError(
            f"{sizes[-1]:.0f} cells are in none of the regions {list(labels)}. Give every cell a region."
        )
    return numbers
