"""Each kernel of our own against its form, as DOLFINx assembles that on the whole mesh."""

import numpy as np
import pytest
from bodies import COMM, bump_problem, function, integral, largest, rough, square
from scipy.spatial.transform import Rotation

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import dolfinx, fem, ufl
from mreit_fenicsx.backend.linear import multiply
from mreit_fenicsx.backend.mesh import slab_mesh
from mreit_fenicsx.backend.parallel import share_of
from mreit_fenicsx.backend.space import Space, VoxelSpace
from mreit_fenicsx.forward import forms
from mreit_fenicsx.forward.conduction.cell_centred import CellCentred
from mreit_fenicsx.forward.conduction.stiffness import Stiffness
from mreit_fenicsx.methods.harmonic.recycling import RecyclingModel
from mreit_fenicsx.methods.harmonic.update import PoissonUpdate, RecyclingUpdate
from mreit_fenicsx.problem.meshing import voxel_cells
from mreit_fenicsx.problem.voxels import Voxels

pytestmark = pytest.mark.mpi


def space_of(cells):
    if cells == "triangles":
        return square(7, warp=True).space
    if cells == "tetrahedra":
        mesh = dolfinx.mesh.create_unit_cube(COMM, 3, 4, 3)
        mesh.geometry.x[:] += 0.05 * np.sin(7 * mesh.geometry.x[:, ::-1])
        return Space(mesh)
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix() * (0.2, 0.3, 0.15)
    mask = np.random.default_rng(0).random((5, 4, 4)) < 0.8
    cells = voxel_cells(mask, mreit.Grid(mask.shape, affine), "hexahedron")
    return VoxelSpace(slab_mesh(COMM, *cells, "hexahedron"), affine[:3, :3])


@pytest.mark.parametrize("fibres", [False, True])
@pytest.mark.parametrize(
    ("cells", "family"),
    [("triangles", "Lagrange"), ("tetrahedra", "Lagrange"), ("tetrahedra", "CR"), ("voxels", "Lagrange")],
)
def test_the_stiffness_has_the_forms_matrix_derivative_and_currents(cells, family, fibres):
    space = space_of(cells)
    along = np.sin(5 * (space.mean @ space.points).T[: space.dim] + 1)
    tensors = 0.4 * np.eye(space.dim)[..., None] + along * along[:, None] if fibres else None
    stiffness = Stiffness(space, tensors, family)
    nodes, T = stiffness.nodes, space.tensor_function(tensors)
    sigma, change = (function(space.DG0, rough(seed)) for seed in range(2))
    u, v = (function(nodes.V, rough(seed)) for seed in (2, 3))
    stiffness.set_conductivity(space.on_cells(sigma))

    def assembled(form):
        return fem.assemble_vector(fem.form(form)).array

    def assert_same(found, expected):
        assert largest(found - expected) < 1e-10 * largest(expected)

    residual = forms.conduction(sigma * T, u, ufl.TestFunction(nodes.V))
    assert_same(multiply(stiffness.matrix(), u.x.array), nodes.accumulate(assembled(residual)))
    du, dv = stiffness.differences(u.x.array), stiffness.differences(v.x.array)
    tangent = nodes.accumulate(assembled(ufl.derivative(residual, sigma, change)))
    assert_same(nodes.accumulate(stiffness.load(stiffness.flows(space.on_cells(change), du))), tangent)
    assert_same(nodes.accumulate(stiffness.entries(space.on_cells(change)) @ u.x.array), tangent)
    adjoint = assembled(ufl.derivative(forms.conduction(sigma * T, u, v), sigma))
    assert_same(stiffness.cell_products(du, dv), adjoint[space.cell_rows])
    current = -sigma * T * ufl.grad(u)
    moment = assembled(current[1] * ufl.TestFunction(space.DG0) * ufl.dx)
    assert_same(stiffness.moments(u.x.array)[1], moment[space.cell_rows])


def test_cell_centred_differences_are_the_form_on_interior_facets():
    shape, size = (6, 5, 4), np.array([0.2, 0.3, 0.15])
    voxels = Voxels(mreit.Volume(np.ones(shape), mreit.Grid.centred(shape, tuple(size))), COMM)
    count = np.arange(np.prod(shape))[share_of(COMM, np.prod(shape))].size
    kernel = CellCentred(voxels, np.arange(count), np.zeros((0, 3)))
    kernel.set_conductivity(rough(0)(voxels.centres()[:count].T))
    u, v = (rough(seed)(kernel.points.T) for seed in (1, 2))

    box = dolfinx.mesh.create_box(
        COMM, np.outer([-0.5, 0.5], size * shape), shape, dolfinx.mesh.CellType.hexahedron
    )
    sigma, *potentials = (function(fem.functionspace(box, ("DG", 0)), rough(seed)) for seed in range(3))
    found = COMM.allreduce(multiply(kernel.matrix(), u) @ v[:count])
    assert found == pytest.approx(integral(forms.cell_centred(sigma, *potentials)), rel=1e-11)
    x = function(sigma.function_space, lambda x: x[0])
    moment = COMM.allreduce(kernel.moments(u)[0].sum())
    assert moment == pytest.approx(-integral(forms.cell_centred(sigma, potentials[0], x)), rel=1e-11)


def test_fasts_load_of_the_poisson_step_is_that_of_the_form():
    problem = bump_problem(square(10, warp=True), stabilisation=0.15)
    model, sigma = RecyclingModel(problem.body), function(problem.body.V, rough(0))
    steps = RecyclingUpdate(problem, model.stiffness, model.hierarchy, None), PoissonUpdate(problem, None)
    potentials = model.solve(sigma)
    found, expected = (problem.body.space.accumulate(step.load(sigma, potentials)) for step in steps)
    assert largest(found - expected) < 1e-10 * largest(expected)


@pytest.mark.parametrize("lids", [False, True])
def test_counting_voxels_finds_the_nodes_of_their_boundary_facets(lids):
    mask, grid = np.random.default_rng(1).random((6, 5, 5)) < 0.9, mreit.Grid.centred((6, 5, 5), (1, 2, 3))
    space = VoxelSpace(
        slab_mesh(COMM, *voxel_cells(mask, grid, "hexahedron"), "hexahedron"), grid.affine[:3, :3]
    )
    np.testing.assert_array_equal(space.boundary_nodes(lids=lids), Space.boundary_nodes(space, lids=lids))
