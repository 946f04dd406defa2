from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import spheres
from bodies import COMM, rate
from hypothesis import given, settings
from hypothesis import strategies as st
from scans import simulated
from scipy.spatial.transform import Rotation

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import dolfinx, fem, ufl
from mreit_fenicsx.constants import MU0
from mreit_fenicsx.forward.discretisation import discretised
from mreit_fenicsx.forward.magnetics.biot_savart import BiotSavart, Sources, lattice_for
from mreit_fenicsx.forward.magnetics.leads import LeadEnd, Leads
from mreit_fenicsx.mri.harmonics import solid_harmonics
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.simulation import wire_bz

pytestmark = pytest.mark.mpi


def norm(values):
    return np.sqrt(COMM.allreduce(np.sum(np.square(values))))


def body_of(scan):
    return discretised(Measured.of(scan), COMM)


def sphere_errors(body):
    """The relative errors of Bz in the model and its dual, and their two powers."""
    m = np.log(spheres.SIGMA)[spheres.label(body.centres() * (1 - 1e-6)).clip(1) - 1]
    if (mesh := body.measured.scan.mesh) is not None:
        m = np.log(spheres.SIGMA)[mesh.tags[body.input_cells()] - 1]
    models, exact = (body.model, body.companion()), spheres.bz(body.sampling.points(body.sampling.own))
    errors = [model.solve(m)[0] + body.lead_fields()[0] - exact for model in models]
    return np.array(errors) / norm(exact), [model.power(0) for model in models]


def test_spheres_of_voxels_converge_to_the_series_at_first_order():
    """The error is the staircase's, so extrapolation to no voxel size leaves little."""
    (coarse, wide), (fine, narrow) = (
        sphere_errors(body_of(spheres.scan(anatomy=spheres.labels(h)))) for h in (3.5e-3, 1.75e-3)
    )
    assert norm(fine) < 0.6 * norm(coarse)
    assert norm((2 * fine - coarse).mean(axis=0)) < 0.5 * norm(fine.mean(axis=0))
    assert 1 < narrow[1] / narrow[0] < wide[1] / wide[0]


def test_spheres_of_tetrahedra_match_the_series():
    errors, (p1, crouzeix_raviart) = sphere_errors(body_of(spheres.scan(mesh=spheres.mesh(3.5e-3))))
    assert norm(errors.mean(axis=0)) < 0.03
    assert p1 < crouzeix_raviart


def test_a_closed_circuit_obeys_amperes_law():
    """Two lines along z, on either side of the body, close at infinity round all of its current."""
    scan = spheres.scan(anatomy=spheres.labels(4e-3))
    first, grid = scan.injections[0], mreit.Grid.centred((3, 29, 401), (4e-3,) * 3)
    lead = np.array([(0.041, 0, 0), (0.08, 0.01, 0.02), (0.09, 0.12, 0)])
    injection = replace(
        first, bz=np.zeros(grid.shape), noise=None, source_lead=lead * (-1, 1, 1), sink_lead=lead
    )
    scan = replace(
        scan, grid=grid, mask=spheres.label(grid.centres()) > 0, injections=(injection,), slice_thickness=None
    )
    lines = np.full((1, *grid.shape), np.nan)
    lines[0, 1, [0, -1]] = 0
    body = discretised(Measured(scan, lines, lines, lines, np.ones(401, bool), grid.spacing), COMM)
    m = np.sin(90 * body.centres() @ (1, 2, -1))
    for model in (body.model, body.companion()):
        bz = body.sampling.images(model.solve(m) + body.lead_fields())[0, 1]
        assert 4e-3 * (bz[-1] - bz[0]).sum() == pytest.approx(MU0 * first.current, rel=0.005)


@pytest.mark.parametrize("kind", ["voxels", "tetrahedra", "plane", "plane potential"])
def test_derivatives_pass_a_taylor_test_and_the_adjoint_is_their_transpose(kind):
    if kind == "voxels":
        body = body_of(spheres.scan(anatomy=spheres.labels(5e-3)))
    else:
        body = body_of(
            spheres.scan(mesh=spheres.mesh(7e-3)) if kind == "tetrahedra" else simulated(pixels=32).scan
        )
    model = body.model if kind == "plane potential" else body.equation().model
    model.set_accuracy(1e-12, 1e-12)
    m, direction = np.sin(body.centres() @ [[70, -40], [20, 90], [-50, 60]] + 1).T
    bz, change = model.solve(m)[0], model.tangent(0, direction)
    load = np.cos(200 * body.sampling.points(body.sampling.own) @ (1, 0.7, 0.3))
    assert COMM.allreduce(model.adjoint(0, load) @ direction) == pytest.approx(
        COMM.allreduce(load @ change), rel=1e-7
    )
    remainders = [norm(model.solve(m + h * direction)[0] - bz - h * change) for h in 0.04 / 2 ** np.arange(3)]
    assert rate(remainders) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("kind", ["voxels", "tetrahedra"])
def test_rough_derivatives_are_near_the_true_ones_and_are_a_linear_map_with_its_transpose(kind):
    shape = {"anatomy": spheres.labels(4e-3)} if kind == "voxels" else {"mesh": spheres.mesh(7e-3)}
    body = body_of(spheres.scan(**shape))
    m, first, second = np.sin(body.centres() @ [[70, -340, 200], [20, 290, 250], [-50, 60, -100]] + 1).T
    body.model.set_accuracy(1e-5, 1e-5)
    body.model.solve(m)
    exact, rough = body.model.tangent(0, first), body.model.rough()
    change, load = rough.tangent(0, first), np.cos(200 * body.sampling.points(body.sampling.own).sum(axis=1))
    assert 1e-4 < norm(change - exact) / norm(exact) < 0.15
    assert norm(rough.tangent(0, first + second) - change - rough.tangent(0, second)) < 1e-5 * norm(change)
    assert COMM.allreduce(rough.adjoint(0, load) @ first) == pytest.approx(
        COMM.allreduce(load @ change), abs=1e-5 * norm(load) * norm(change)
    )


def test_the_model_of_voxels_is_the_lumped_form_on_hexahedra():
    shape, size = (6, 5, 4), np.array([2e-3, 3e-3, 4e-3])
    grid, extent = mreit.Grid.centred(shape, tuple(size)), size * shape / 2
    ends = [mreit.Electrode((side * extent[0], 0.0, 0.0), 4e-3, 8e-3) for side in (-1, 1)]
    injection = mreit.Injection(1.0, *ends, np.zeros(shape), np.ones(shape))
    body = body_of(mreit.Scan(grid, np.ones(shape, bool), (injection,), background=1.0))
    body.model.solve(np.sin(body.centres() @ (300, 200, -100)))

    mesh = dolfinx.mesh.create_box(COMM, [-extent, extent], shape, dolfinx.mesh.CellType.hexahedron)
    V, sigma = fem.functionspace(mesh, ("Lagrange", 1)), fem.Function(fem.functionspace(mesh, ("DG", 0)))
    sigma.interpolate(lambda x: np.exp(np.sin((300, 200, -100) @ x)))

    def pad(side):
        return lambda x: np.isclose(x[0], side * extent[0]) & (abs(x[1]) < 1.6e-3) & (abs(x[2]) < 4.1e-3)

    dx, v = ufl.dx(scheme="GLL", degree=1), ufl.TestFunction(V)
    u = fem.petsc.LinearProblem(
        sigma * ufl.inner(ufl.grad(ufl.TrialFunction(V)), ufl.grad(v)) * dx,
        fem.Constant(mesh, 0.0) * v * dx,
        bcs=[fem.dirichletbc(side / 2, fem.locate_dofs_geometrical(V, pad(side)), V) for side in (-1, 1)],
        petsc_options={"ksp_type": "gmres", "ksp_rtol": 1e-12},
        petsc_options_prefix="lumped_",
    ).solve()
    conductance = COMM.allreduce(
        fem.assemble_scalar(fem.form(sigma * ufl.inner(ufl.grad(u), ufl.grad(u)) * dx))
    )
    assert body.model.power(0) == pytest.approx(1 / conductance, rel=1e-7)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_convolution_is_the_direct_sum_over_voxels_of_any_tilt(seed):
    rng = np.random.default_rng(seed)
    affine, voxel = np.eye(4), np.array([2e-3, 2e-3, 3e-3])
    affine[:3, :3] = Rotation.random(rng=rng).as_matrix() * (2e-3, 2e-3, rng.uniform(3e-3, 12e-3))
    grid = mreit.Grid((6, 5, 3), affine)
    samples = grid.centres().reshape(-1, 3)
    points = grid.to_world(np.array([-8, 2, 1])) + rng.uniform(-4e-3, 4e-3, (600, 3))
    moments = rng.normal(1, 0.3, (3, 600))
    own = np.arange(600)[COMM.rank :: COMM.size]
    sources = Sources(points[own], np.arange(len(own)), np.ones(len(own)), np.zeros((3, 3)))
    law = BiotSavart(COMM, grid, lattice_for(grid, 0), samples, voxel, sources, points[:1]).fed_by(
        [np.zeros((0, 3, 3))]
    )
    found = np.concatenate(COMM.allgather(law(0, moments[:, own], np.zeros(0))))
    offsets = (np.argwhere(np.ones((4, 4, 4))) - 1.5) / 4 * voxel @ grid.axes.T
    r = samples[:, None, None] + offsets[:, None] - points
    direct = (
        ((moments[0] * r[..., 1] - moments[1] * r[..., 0]) / np.vecdot(r, r) ** 1.5).sum(axis=2).mean(axis=1)
    )
    assert np.linalg.norm(found - 1e-7 * direct) < 0.005 * np.linalg.norm(1e-7 * direct)


def test_the_errors_of_a_tracked_lead_have_the_size_and_shape_of_moving_it():
    t = np.linspace(0, 1, 20)[:, None]
    path = (0.05, 0, 0) + t * (0.1, 0.02, 0) + t**2 * (-0.15, 0.05, -0.3)
    points = np.random.default_rng(0).uniform(-0.03, 0.03, (200, 3))
    centre, shift = np.array([[0.049, 0, 0]]), 1e-3 * np.eye(3)

    def field(wire):
        return sum(wire_bz(a, b, points) for a, b in pairwise(wire))

    source, sink = LeadEnd(-centre, -np.eye(3)[0], path * (-1, 1, 1)), LeadEnd(centre, np.eye(3)[0], path)
    leads = Leads([source, sink], np.array([1.0, -1.0]), points, 1e-4 * np.eye(3))
    np.testing.assert_allclose(leads.field(), field(np.vstack([path, source.path[::-1]])), atol=2e-9)
    columns = leads.errors(1e-3).reshape(200, 2, 3, -1)[:, 1, :, 0]
    for column, step in zip(columns.T, shift, strict=True):
        moved = (
            field(np.vstack([centre, path + step, path[-1]]))
            - field(np.vstack([centre, path - step, path[-1]]))
        ) / 2
        assert min(np.linalg.norm(moved - s * column) for s in (1, -1)) < 0.05 * np.linalg.norm(moved)


def test_solid_harmonics_are_harmonic_and_independent():
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (60, 3))
    values = solid_harmonics(points, 4)
    laplacian = sum(
        solid_harmonics(points + s * 1e-3 * step, 4) - values for step in np.eye(3) for s in (1, -1)
    )
    assert np.abs(laplacian / 1e-6).max() < 1e-4
    assert np.linalg.matrix_rank(values) == values.shape[1] == 24
