"""A distributed mesh from points and cells that every rank holds."""

import numpy as np

from .fenicsx import MPI, basix, dolfinx
from .parallel import share_of


def slab_mesh(comm: MPI.Comm, points: np.ndarray, cells: np.ndarray, shape: str) -> dolfinx.mesh.Mesh:
    """Each rank takes its `share_of` the cells, so neighbours should be close in their order. Collective.

    A graph partitioner would take longer than a solve.
    """
    own = cells[share_of(comm, len(cells))]

    def stay(*_: object) -> object:
        return dolfinx.graph.adjacencylist(np.full((len(own), 1), comm.rank, dtype=np.int32))._cpp_object

    element = basix.ufl.element("Lagrange", shape, 1, shape=(points.shape[1],))
    return dolfinx.mesh.create_mesh(
        comm, own, element, points[share_of(comm, len(points))], stay if comm.size > 1 else None
    )
