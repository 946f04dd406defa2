import numpy as np
import pytest

from mreit_fenicsx.backend.fenicsx import MPI, dolfinx, ufl
from mreit_fenicsx.backend.mesh import slab_mesh

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def integral(form):
    return COMM.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)))


def shuffled_box(shape, seed):
    """A 2 × 3 (× 1) box, with its points and cells in any order, and some points that no cell uses."""
    kind, rng = dolfinx.mesh.to_type(shape), np.random.default_rng(seed)
    if shape == "triangle":
        box = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 3)], (4, 5), kind)
    else:
        box = dolfinx.mesh.create_box(MPI.COMM_SELF, [(0, 0, 0), (2, 3, 1)], (3, 4, 2), kind)
    points = box.geometry.x[:, : box.geometry.dim]
    order = rng.permutation(len(points) + 5)
    cells = np.argsort(order)[box.geometry.dofmaps[0]]
    return np.concatenate([points, points[:5] + 9])[order], rng.permutation(cells), len(points)


@pytest.mark.parametrize(("shape", "surface"), [("triangle", 10), ("tetrahedron", 22), ("hexahedron", 22)])
def test_a_box_in_any_order_has_its_moment_its_surface_and_each_node_once(shape, surface):
    points, cells, used = shuffled_box(shape, seed=1)
    mesh = slab_mesh(COMM, points, cells, shape)
    assert integral(ufl.SpatialCoordinate(mesh)[1] * ufl.dx) == pytest.approx(9)
    assert integral(1 * ufl.ds(mesh)) == pytest.approx(surface)
    assert dolfinx.fem.functionspace(mesh, ("Lagrange", 1)).dofmap.index_map.size_global == used
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0], : points.shape[1]]
    np.testing.assert_array_equal(corners, points[cells[mesh.topology.original_cell_index]])


def test_a_rank_may_have_no_cell():
    mesh = slab_mesh(COMM, np.array([[0, 0], [2, 0], [0, 3]]), np.array([[0, 1, 2]]), "triangle")
    assert integral(ufl.SpatialCoordinate(mesh)[1] * ufl.dx) == pytest.approx(3)
    assert integral(1 * ufl.ds(mesh)) == pytest.approx(5 + 13**0.5)
