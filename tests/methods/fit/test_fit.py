from dataclasses import replace

import numpy as np
import pytest
from bodies import COMM, bump, function, largest, rate, rough, side, square

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import dolfinx
from mreit_fenicsx.forward.conduction.stream import StreamModel
from mreit_fenicsx.forward.plane import plane_equation
from mreit_fenicsx.methods.fit.continuation import Continuation
from mreit_fenicsx.methods.fit.edges import edge_metric, laminates, structure
from mreit_fenicsx.methods.fit.misfit import Misfit
from mreit_fenicsx.methods.fit.variation import TotalVariation
from mreit_fenicsx.methods.high_pass import HighPass
from mreit_fenicsx.problem.image_space import ImageSpace
from mreit_fenicsx.problem.outline import Outline

pytestmark = pytest.mark.mpi
STEPS = 1e-2 / 2 ** np.arange(4)


def fields(body, m):
    sampler = mreit.Samples.at_nodes(body, [body.space.function()], 0).operator
    model = StreamModel(mreit.Problem(body, mu0=1.0), Outline(body), sampler)
    model.solve(body.space.mean @ m)
    return model.fields


def misfit_of(problem):
    return Misfit(plane_equation(problem), ImageSpace.on_mesh(problem.body.space))


def problem_for(body, m, stray=0.0):
    bz = [body.space.function(field + stray) for field in fields(body, m)]
    return mreit.Problem(body, samples=mreit.Samples.at_nodes(body, bz, noise=1e-4), mu0=1.0)


@pytest.fixture(scope="module")
def setting():
    body = square(32, warp=True)
    truth, m, direction = (np.log(function(body.V, f).x.array) for f in (bump, rough(1, 2), rough(2, 2)))
    return body, truth, m, direction


def dot(owned, nodal):
    return COMM.allreduce(owned @ nodal[: len(owned)])


def test_bz_of_parallel_layers_follows_amperes_law():
    """Current along +x splits 4 : 1 between the layers, and ∂Bz/∂y = μ₀ Jx."""
    body = square(16, current=2.0, half_width=1)
    y = body.space.points[:, 1]
    along, across = fields(body, np.log(4) * y)
    assert largest(along - (2 * (4**y - 1) / 3 - 1)) < 2e-3
    assert largest(across - (1 - 2 * body.space.points[:, 0])) < 1e-2


def test_taylor_remainder_of_the_misfit_is_quadratic(setting):
    body, truth, m, direction = setting
    misfit = misfit_of(problem_for(body, truth))
    value, slope = misfit.value(m), dot(misfit.gradient(), direction)
    assert rate([abs(misfit.value(m + h * direction) - value - h * slope) for h in STEPS]) == pytest.approx(
        2, abs=0.05
    )


def test_the_gauss_newton_hessian_is_exact_where_the_residual_vanishes(setting):
    body, truth, other, direction = setting
    misfit = misfit_of(problem_for(body, truth))
    misfit.value(truth)
    misfit.gradient()
    action = misfit.hessian(direction)
    assert dot(action, other) == pytest.approx(dot(misfit.hessian(other), direction), rel=1e-6)
    remainders = []
    for h in STEPS:
        misfit.value(truth + h * direction)
        remainders.append(largest(misfit.gradient() - h * action))
    assert rate(remainders) == pytest.approx(2, abs=0.05)


def test_taylor_remainder_of_the_penalty_is_cubic_with_its_hessian(setting):
    body, truth, m, direction = setting
    space = ImageSpace.on_mesh(body.space)
    penalty, direction = TotalVariation(space), m + 0.1 * direction
    penalty.smoothing, penalty.tikhonov = 2.0, 0.3
    penalty.metric = edge_metric(structure(space, space.gradient(truth), 1), 0.2)
    value, slope = penalty.value(m), dot(penalty.gradient(), direction)
    penalty.update_dual(m, 0 * m)
    flux = np.einsum("ijn,jn->in", penalty.stiffness(), space.gradient(direction))
    curvature = dot(space.divergence(flux) + 0.3 * space.masses * direction[: body.space.owned], direction)
    remainders = [
        abs(penalty.value(m + h * direction) - value - h * slope - h * h * curvature / 2) for h in STEPS
    ]
    assert rate(remainders) == pytest.approx(3, abs=0.15)


def test_a_ramp_with_its_laminate_conducts_like_the_step_it_stands_for():
    """Layers of 1 and 10, half and half: 5.5 along them, and 1 / 0.55 across."""
    body = square(24, half_width=1)
    space, y = ImageSpace.on_mesh(body.space), body.space.points[:, 1]
    m, sampler = (
        np.log(10) * np.clip((y - 0.5) * 12 + 0.5, 0, 1),
        mreit.Samples.at_nodes(body, [body.space.function()], 0),
    )
    model, errors = StreamModel(mreit.Problem(body, mu0=1.0), Outline(body), sampler.operator), []
    for _ in range(2):
        model.solve(space.to_cells @ m)
        errors.append(np.abs([1 / model.power(0) / 5.5 - 1, model.power(1) / 0.55 - 1]))
        model.set_laminates(laminates(space, m))
    assert (errors[1] < 0.35 * errors[0]).all()


def test_the_high_pass_has_its_response_and_is_symmetric():
    count, rng = 400, np.random.default_rng(0)
    own, ring = np.array_split(np.arange(count), COMM.size)[COMM.rank], np.arange(count)
    links, k = np.array([ring, np.roll(ring, 1)]), 2 * np.pi * 10 / count
    wave = np.sin(k * own)
    response = (2 - 2 * np.cos(k)) / (2 - 2 * np.cos(k) + 0.2**2)
    np.testing.assert_allclose(
        HighPass(COMM, links, np.ones(len(own)), 0.2)(wave), response * wave, atol=1e-7
    )
    weights, a, b = rng.random((3, count))[:, own]
    uneven = HighPass(COMM, links, weights, 0.2)
    assert dot(uneven(a), b) == pytest.approx(dot(uneven(b), a))


@pytest.fixture(scope="module")
def slab():
    """The map of a whole image (64, 8, 16) whose slices 7 and 8 were measured, and its transpose."""
    grid = mreit.Grid.centred((64, 8, 16), (1.0, 1.0, 1.0))
    own = np.arange(8192)[COMM.rank :: COMM.size]
    continuation = Continuation(
        COMM, grid.centres().reshape(-1, 3)[own], np.ones(len(own)), grid, np.isin(range(16), (7, 8))
    )

    def whole(function):
        return lambda m: COMM.allreduce(np.bincount(own, function(m.flat[own]), m.size)).reshape(m.shape)

    assert np.flatnonzero(continuation.is_within_reach(grid.centres())[0, 0]).tolist() == list(range(5, 11))
    return whole(continuation), whole(continuation.transposed)


def test_far_planes_continue_the_detail_of_the_last_that_is_seen(slab):
    m = np.zeros((64, 8, 16))
    m[..., 5], m[..., 10] = np.resize([1, 1, -1, -1], 64)[:, None], np.resize([1, 1, -1, -1], 8)
    expected = m[..., np.clip(range(16), 5, 10)]
    np.testing.assert_allclose(slab[0](m), expected, atol=0.12)


def test_no_plane_beyond_the_slices_can_turn_the_current_into_them(slab):
    m = np.broadcast_to(np.random.default_rng(0).normal(size=16), (64, 8, 16)).copy()
    expected = np.where(np.isin(range(16), (7, 8)), m, m[..., 7:9].mean())
    np.testing.assert_allclose(slab[0](m), expected, atol=1e-12)


def test_the_continuation_has_its_transpose(slab):
    m, load = np.random.default_rng(0).normal(size=(2, 64, 8, 16))
    assert np.sum(slab[1](load) * m) == pytest.approx(np.sum(load * slab[0](m)))


def test_petsc_options_reach_the_solves_for_the_current(setting):
    body, truth, *_ = setting
    solution = mreit.fit(problem_for(body, truth), petsc_options={"pc_type": "gamg"})
    assert solution.converged
    assert largest(np.log(solution.sigma.x.array) - truth) < 0.05


def test_far_and_near_stray_fields_do_not_count(setting):
    body, truth, m, _ = setting
    z = body.space.points @ (1, 1j, 0)
    stray = 50 * (z**5).imag + np.log(np.abs(z - (1.15 + 0.4j)))
    plain, disturbed = (misfit_of(problem_for(body, truth, field)).value(m) for field in (0.0, stray))
    assert disturbed == pytest.approx(plain, rel=1e-4)


def test_a_given_weight_is_used(setting):
    body, truth, *_ = setting
    problem = problem_for(body, truth)
    chosen, heavy = mreit.fit(problem), mreit.fit(problem, tv_weight=1e8)
    assert chosen.converged
    assert largest(np.log(chosen.sigma.x.array) - truth) < 0.05
    assert heavy.tv_weight == 1e8
    assert largest(heavy.sigma.x.array - 1) < 0.01
    assert not mreit.fit(problem, max_iterations=2).converged


def test_what_fit_cannot_model_is_refused(setting):
    body, truth, *_ = setting
    problem = problem_for(body, truth)
    with pytest.raises(mreit.InputError, match="samples"):
        mreit.fit(replace(problem, samples=None))
    with pytest.raises(mreit.InputError, match="current of injection 1"):
        mreit.fit(
            replace(problem, body=mreit.Body(body.mesh, [replace(d, current=None) for d in body.drives]))
        )


def test_an_outline_keeps_the_body_on_its_left_round_a_hole():
    whole = dolfinx.mesh.create_unit_square(COMM, 8, 8)
    centres = dolfinx.mesh.compute_midpoints(
        whole, 2, np.arange(whole.topology.index_map(2).size_local, dtype=np.int32)
    )
    kept = np.flatnonzero(np.abs(centres[:, :2] - 0.5).max(axis=1) > 0.25).astype(np.int32)
    ring = dolfinx.mesh.create_submesh(whole, 2, kept)[0]
    outline = Outline(mreit.Body(ring, [mreit.Drive(side(ring, 0, 0), side(ring, 0, 1))]))
    start, end = outline.points.T
    assert np.sum(start.conj() * end).imag / 2 == pytest.approx(0.75)
    assert not outline.has_arcs(0)
