"""A distributed mesh from points and cells that every rank holds."""

import numpy as np

from .fenicsx import MPI, basix, dolfinx, ufl
from .parallel import share_of
from .unknowns import Unknowns


def slab_mesh(comm: MPI.Comm, points: np.ndarray, cells: np.ndarray, shape: str) -> dolfinx.mesh.Mesh:
    """Each rank takes its `share_of` the cells, in their order, so neighbours should be close in it.

    `create_mesh` would partition and reorder them by their graph, which takes longer than a solve.
    Collective.
    """
    share, owners = share_of(comm, len(cells)), np.full(len(points), comm.size, dtype=np.int32)
    for rank, (start, stop) in reversed(list(enumerate(comm.allgather((share.start, share.stop))))):
        owners[cells[start:stop]] = rank
    order, numbers = np.argsort(owners, kind="stable"), np.empty(len(points), dtype=np.int32)
    numbers[order] = np.arange(len(points))
    corners = numbers[cells[share]]
    nodes = Unknowns.in_blocks(comm, int(np.sum(owners == comm.rank)), corners)
    corners, inputs = nodes.local(corners), order[nodes.global_nodes]

    element = basix.ufl.element("Lagrange", shape, 1, shape=(points.shape[1],))
    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.to_type(shape),
        nodes.index_map,
        dolfinx.common.IndexMap(comm, len(corners)),
        dolfinx.graph.adjacencylist(corners)._cpp_object,
        np.arange(share.start, share.stop),
    )
    geometry = dolfinx.mesh.create_geometry(
        nodes.index_map,
        corners,
        dolfinx.fem.coordinate_element(element.basix_element),
        points[inputs].astype(float),
        inputs,
    )
    return dolfinx.mesh.Mesh(
        dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element)
    )
