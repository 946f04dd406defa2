from dataclasses import replace

import numpy as np
import pytest
from bodies import COMM, bump, bump_problem, function, largest, rate, seminorm, side, square

import mreit_fenicsx as mreit
from mreit_fenicsx.backend import drifting
from mreit_fenicsx.backend.fenicsx import dolfinx
from mreit_fenicsx.methods.harmonic.anderson import Anderson
from mreit_fenicsx.methods.harmonic.recycling import RecyclingModel
from mreit_fenicsx.methods.harmonic.update import PoissonUpdate

pytestmark = pytest.mark.mpi
METHODS = [mreit.harmonic_bz, mreit.rbz, mreit.fast]


@pytest.fixture(scope="module")
def problem():
    return bump_problem(square(32, warp=True))


def error(solution):
    return largest(solution.sigma.x.array - function(solution.sigma.function_space, bump).x.array)


def test_the_true_conductivity_is_a_fixed_point_up_to_discretisation():
    errors = []
    for cells in (16, 32, 64):
        body = square(cells, half_width=1)
        sigma = function(body.V, bump)
        updated = PoissonUpdate(bump_problem(body), None)(sigma, mreit.ShuntModel(body).solve(sigma))
        errors.append(largest(updated - np.log(sigma.x.array)))
    assert rate(errors) > 1.7
    assert errors[-1] < 2e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("injections", "current"), [(2, None), (3, 0.4)])
def test_a_bump_is_recovered_on_a_warped_mesh(method, injections, current):
    solution = method(bump_problem(square(32, current, injections=injections, warp=True)))
    assert solution.converged
    assert error(solution) < 0.02


@pytest.mark.parametrize("height", [0.3, 2.0, -2.0])
def test_fast_finds_the_fixed_point_of_bz(height):
    problem = bump_problem(square(48, warp=True), height)
    exact, fast = mreit.harmonic_bz(problem, tolerance=1e-9), mreit.fast(problem)
    assert largest(fast.sigma.x.array / exact.sigma.x.array - 1) < 5e-6
    assert fast.full_solves == 0


@pytest.mark.parametrize("method", [mreit.harmonic_bz, mreit.rbz])
def test_the_multigrid_of_large_planes_gives_what_factors_do(method, monkeypatch):
    problem = bump_problem(square(32, warp=True), 2.0)
    direct = method(problem)
    monkeypatch.setattr(drifting, "_LARGEST_DIRECT", 0)
    iterated = method(problem)
    assert largest(iterated.sigma.x.array / direct.sigma.x.array - 1) < 1e-6
    assert (iterated.iterations, iterated.full_solves) == (direct.iterations, direct.full_solves)


def test_the_bound_of_fast_holds_and_is_close():
    body = square(48, current=None, warp=True)
    model = RecyclingModel(body)
    for height in (0.0, 0.5, 0.7, 0.71):
        sigma = function(body.V, lambda x, height=height: bump(x, height))
        pairs = zip(model.solve(sigma), mreit.ShuntModel(body).solve(sigma), strict=True)
        true = max(seminorm(u - exact) / seminorm(u) for u, exact in pairs)
        assert true <= model.final_bound() <= 3 * true


def test_anderson_solves_a_linear_map_of_low_rank_in_a_few_steps():
    space = square(8).space
    factors, target = np.where(space.points[:, 0] < 0.5, 0.9, -0.7), np.cos(space.points[:, 1])
    mix, x = Anderson(space), np.zeros(space.size)
    for _ in range(4):
        x = mix(x, target + factors * (x - target))
    assert largest(x - target) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_history_callback_and_limit(method, problem):
    seen = []
    solution = method(
        problem, max_iterations=3, callback=lambda step, sigma: seen.append((step, largest(sigma.x.array)))
    )
    assert not solution.converged
    assert [step.iteration for step in solution.history] == [1, 2, 3]
    assert seen[-1] == (solution.history[-1], largest(solution.sigma.x.array))
    assert solution.history[2].change < 0.5 * solution.history[0].change


def test_a_users_forward_model_drives_the_iteration(problem):
    class Frozen:
        """Keeps the homogeneous potentials."""

        def solve(self, sigma):
            return mreit.ShuntModel(problem.body).solve(function(problem.body.V, lambda x: 1 + 0 * x[0]))

    assert 5 * error(mreit.harmonic_bz(problem)) < error(mreit.harmonic_bz(problem, Frozen())) < 0.5


def test_the_background_only_scales_the_answer(problem):
    scaled = mreit.fast(replace(problem, background=0.2))
    assert largest(scaled.sigma.x.array - 0.2 * mreit.fast(problem).sigma.x.array) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_no_data_give_the_background(method):
    with pytest.warns(mreit.InputWarning, match="too small to change σ"):
        solution = method(bump_problem(square(8), height=0.0))
    assert solution.converged
    assert largest(solution.sigma.x.array - 1) < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_divergence_and_parallel_currents_are_errors(method, problem):
    with pytest.raises(mreit.ConvergenceError, match="diverged"):
        method(replace(problem, mu0=1e-3))
    mesh = problem.body.mesh
    drive = problem.body.drives[0]
    with pytest.raises(mreit.InputError, match="parallel"):
        method(replace(problem, body=mreit.Body(mesh, [drive, mreit.Drive(drive.sink, drive.source, 2.0)])))


def test_bad_problems_are_refused(problem):
    with pytest.raises(mreit.InputError, match="background"):
        replace(problem, background=0.0)
    with pytest.raises(mreit.InputError, match="1 laplacians for 2"):
        replace(problem, laplacians=problem.laplacians[:1])
    with pytest.raises(mreit.InputError, match="DG0"):
        replace(problem, laplacians=[function(problem.body.V, bump)] * 2)
    with pytest.raises(mreit.InputError, match="two injections"):
        mreit.fast(bump_problem(square(8, injections=1)))


@pytest.mark.parametrize("method", METHODS)
def test_a_rank_may_own_no_cells(method):
    def all_on_first(comm, parts, cell_types, cells):
        return dolfinx.graph.adjacencylist(np.zeros((len(cells[0]) // 3, 1), dtype=np.int32))._cpp_object

    mesh = dolfinx.mesh.create_rectangle(COMM, [[0, 0], [1, 1]], [32, 32], partitioner=all_on_first)
    body = mreit.Body(mesh, [mreit.Drive(side(mesh, a, 0), side(mesh, a, 1), 1.0) for a in (0, 1)])
    assert error(method(bump_problem(body))) < 0.02


@pytest.mark.slow
def test_the_papers_experiment():
    setting = mreit.SheppLogan()
    data = setting.exact_data()
    bz, rbz, fast = (method(setting.problem(data, 0.0)) for method in METHODS)
    image, noisy = (setting.image(each.sigma) for each in (bz, mreit.fast(setting.problem(data, 0.1))))
    assert np.abs(image - setting.truth).max() / image.max() < 0.092
    assert np.abs(noisy - setting.truth).max() / noisy.max() < 0.14
    assert max(bz.iterations, rbz.iterations) <= 16
    assert rbz.full_solves <= 12 < bz.full_solves
    assert largest(rbz.sigma.x.array - bz.sigma.x.array) < 1e-3 * image.max()
    assert largest(fast.sigma.x.array - bz.sigma.x.array) < 1e-5 * image.max()
