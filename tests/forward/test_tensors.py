from dataclasses import replace

import numpy as np
import pytest
from bodies import COMM, function, integral, largest, rate, rough, square, tags
from scipy.spatial.transform import Rotation

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import fem, ufl
from mreit_fenicsx.backend.linear import multiply
from mreit_fenicsx.forward.conduction.stiffness import Stiffness
from mreit_fenicsx.forward.discretisation import discretised
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.problem.meshing import mesh_scan
from mreit_fenicsx.reduced.adaptive import AdaptiveModel

pytestmark = pytest.mark.mpi
STRETCH = np.array([[1.6, 0.5], [0.5, 0.8]])


def with_tensors(body, tensors):
    """`tensors` gives (2, 2, points)."""
    V = fem.functionspace(body.mesh, ("DG", 0, (2, 2)))
    diffusion = function(V, lambda x: tensors(x).reshape(4, -1))
    return mreit.Body(body.mesh, body.drives, diffusion=diffusion), diffusion


def whirl(x):
    along = np.array([np.cos(5 * x[0] + 3 * x[1]), np.sin(5 * x[0] + 3 * x[1])])
    return (0.3 * np.eye(2)[..., None] + 2 * along * along[:, None]) * (1 + x[1])


def test_a_uniform_tensor_gives_the_isotropic_solution_in_stretched_coordinates():
    """With x = S ξ and D = S Sᵀ, only the volume changes, by det S."""
    isotropic, stretched = square(12), square(12)
    stretched.mesh.geometry.x[:, :2] = stretched.mesh.geometry.x[:, :2] @ STRETCH.T
    stretched, _ = with_tensors(stretched, lambda x: np.multiply.outer(STRETCH @ STRETCH.T, 1 + 0 * x[0]))
    sigma = function(isotropic.V, rough(1))
    expected = mreit.ShuntModel(isotropic).solve(sigma)
    found = mreit.ShuntModel(stretched).solve(stretched.space.function(sigma.x.array))
    for u, v in zip(found, expected, strict=True):
        assert largest(np.linalg.det(STRETCH) * u.x.array - v.x.array) < 1e-10 * largest(v.x.array)


def test_the_bounds_of_the_reduced_models_hold_with_tensors():
    body, D = with_tensors(square(16), whirl)

    def true_error(u, exact):
        squares = [integral(ufl.inner(D * ufl.grad(w), ufl.grad(w)) * ufl.dx) for w in (u - exact, u)]
        return np.sqrt(squares[0] / squares[1])

    body = mreit.Body(body.mesh, [replace(body.drives[0], current=None)], diffusion=D)
    regions = tags(body, lambda x: 1 * (x[0] > 0.5) + 2 * (x[1] > 0.5))
    model = mreit.build_region_model(body, regions, dict.fromkeys(range(4), (0.2, 2.0)), tolerance=0.05)
    full, sigma = mreit.ShuntModel(body), fem.Function(body.space.DG0)
    for reduced in (AdaptiveModel(body, 0.5), mreit.RegionForward(model, body, regions)):
        ratios = []
        for values in np.random.default_rng(0).uniform(0.2, 2.0, (8, 4)):
            sigma = body.space.cell_function(values[regions.values])
            if (found := true_error(reduced.solve(sigma)[0], full.solve(sigma)[0])) > 1e-8:
                ratios.append(reduced.error_bound / found)
        assert 1 <= min(ratios) <= max(ratios) < 10


@pytest.mark.parametrize(
    "tensors", [lambda x: -whirl(x), lambda x: whirl(x) + np.tri(2)[..., None], lambda x: np.nan * whirl(x)]
)
def test_tensors_that_are_not_symmetric_and_positive_are_refused(tensors):
    with pytest.raises(mreit.InputError, match="symmetric and positive"):
        with_tensors(square(4), tensors)


def block(cells):
    """A turned block with pads on two faces, and oblique fibres whose direction varies."""
    shape, affine = (cells,) * 3, np.eye(4)
    affine[:3, :3] = Rotation.from_euler("z", 0.4).as_matrix() * 0.04 / cells
    affine[:3, 3] = -affine[:3, :3].sum(axis=1) * (cells - 1) / 2
    ends = [
        mreit.Electrode((*(side * 0.02 * np.array([np.cos(0.4), np.sin(0.4)])), 0.0), 0.02, 0.02)
        for side in (-1, 1)
    ]
    injection = mreit.Injection(1.0, *ends, np.zeros(shape), np.ones(shape))
    return mreit.Scan(mreit.Grid(shape, affine), np.ones(shape, bool), (injection,), background=1.0)


def fibres(points):
    along = np.array([1 + 0 * points[:, 0], 1 + 30 * points[:, 2], -0.8 + 20 * points[:, 0]])
    return 0.4 * np.eye(3)[..., None] + 0.6 * along * along[:, None]


def test_whole_voxels_integrate_a_tensor_as_the_form_does():
    body = mesh_scan(block(4), COMM, boxes=True)
    space = body.space
    body = body.with_tensors(fibres(space.mean @ space.points))
    (u,) = (model := mreit.ShuntModel(body)).solve(space.function(1.0))
    products = multiply(Stiffness(space, body.tensors).matrix(), u.x.array)
    assert largest(products[~body.circuits[0].fixed[: space.owned]]) < 1e-7
    assert COMM.allreduce(products @ u.x.array[: space.owned]) == pytest.approx(model.voltages[0])


@pytest.mark.parametrize("dual", [False, True])
def test_a_bar_with_oblique_fibres_has_the_resistance_of_their_inverse(dual):
    """Far from its ends, the current runs along it, and the field does not."""
    tensor, resistances = fibres(np.zeros((1, 3))), []
    for length in (30, 40):
        shape = (length, 5, 6)
        ends = [mreit.Electrode((side * length * 5e-4, 0.0, 0.0), 3e-3, 4e-3) for side in (-1, 1)]
        injection = mreit.Injection(1.0, *ends, np.zeros(shape), np.ones(shape))
        scan = mreit.Scan(
            mreit.Grid.centred(shape, (1e-3,) * 3), np.ones(shape, bool), (injection,), background=1.0
        )
        body = discretised(Measured.of(scan), COMM)
        body = body.with_tensors(tensor.repeat(len(body.volumes), axis=2))
        model = body.companion() if dual else body.model
        model.solve(np.zeros(len(body.volumes)))
        resistances.append(model.power(0))
    assert np.ptp(resistances) == pytest.approx(np.linalg.inv(tensor[..., 0])[0, 0] * 10e-3 / 30e-6, rel=1e-4)


def test_both_models_of_voxels_converge_to_the_tetrahedra_at_first_order():
    """The currents are compared by their moments about each axis, which the fibres twist."""

    def twist(centres, moments):
        return COMM.allreduce(moments @ centres)

    differences = []
    for cells in (8, 16):
        meshed = mesh_scan(block(cells), COMM)
        centres, sigma = meshed.space.mean @ meshed.space.points, meshed.space.function(1.0)
        meshed = meshed.with_tensors(fibres(centres))
        (u,) = mreit.ShuntModel(meshed).solve(sigma)
        expected = twist(centres, meshed.current_density(sigma, u) * meshed.space.volumes)
        body = discretised(Measured.of(block(cells)), COMM)
        body = body.with_tensors(fibres(body.centres()))
        for model in (body.model, body.companion()):
            model.solve(np.zeros(len(body.volumes)))
            found = twist(body.centres(), model.moments(0))
            differences.append(np.linalg.norm(found - expected) / np.linalg.norm(expected))
    coarse, fine = np.reshape(differences, (2, 2))
    assert (fine < 0.65 * coarse).all()


def test_the_model_with_fibres_has_the_right_derivatives():
    body = discretised(Measured.of(block(8)), COMM)
    model = body.with_tensors(fibres(body.centres())).model
    model.set_accuracy(1e-12, 1e-12)
    m, direction = np.sin(body.centres() @ [[70, -40], [20, 90], [-50, 60]] + 1).T
    bz, change = model.solve(m)[0], model.tangent(0, direction)
    load = np.cos(200 * body.sampling.points(body.sampling.own) @ (1, 0.7, 0.3))
    assert COMM.allreduce(model.adjoint(0, load) @ direction) == pytest.approx(
        COMM.allreduce(load @ change), rel=1e-7
    )
    steps = 0.04 / 2 ** np.arange(3)
    assert rate(
        [largest(model.solve(m + h * direction)[0] - bz - h * change) for h in steps]
    ) == pytest.approx(2, abs=0.05)
