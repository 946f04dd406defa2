"""Harmonic Bz from Bz at the nodes of irregular meshes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from bodies import COMM, bump, function, largest, rate, side, square
from irregular import irregular_body, product, product_bz, profile

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI, dolfinx, fem, ufl
from mreit_fenicsx.backend.parallel import total
from mreit_fenicsx.problem.nodal_laplacian import with_laplacians

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("error::mreit_fenicsx.InputWarning")]
body_of = cache(irregular_body)


def sampled(body, bz, noise=0.0, **options):
    samples = mreit.Samples.at_nodes(body, bz, noise)
    return mreit.Problem(body, samples=samples, **{"mu0": 1.0, "free_rim": True} | options)


def error(problem, method=mreit.fast, truth=product):
    """The root mean square error of ln σ, up to a constant."""
    solution, space = method(problem), problem.body.space
    assert solution.converged
    errors = np.log(solution.sigma.x.array / truth(space.points.T))[: space.owned]
    size, first, second = total(space.comm, [space.masses @ errors**power for power in range(3)])
    return np.sqrt(second / size - (first / size) ** 2)


def distance(first, second):
    return largest(mreit.fast(first).sigma.x.array / mreit.fast(second).sigma.x.array - 1)


@pytest.mark.parametrize(("dim", "sizes", "limit"), [(2, (12, 24, 48), 0.005), (3, (6, 12, 24), 0.02)])
def test_the_conductivity_converges_to_a_closed_form(dim, sizes, limit):
    def stray(x):
        return 0.1 * np.exp(2 * x[dim - 1]) * np.cos(2 * x[0])

    bodies = [body_of(dim, cells) for cells in sizes]
    errors = [error(sampled(body, product_bz(body, stray=stray))) for body in bodies]
    assert rate(errors) > 1.5
    assert errors[-1] < limit


@pytest.mark.parametrize(("dim", "sizes"), [(2, (24, 48)), (3, (12, 24))])
def test_local_means_of_the_laplacian_converge(dim, sizes):
    errors = []
    for body in (body_of(dim, cells) for cells in sizes):
        space, bz = body.space, function(body.V, lambda x: np.exp(x[0] + 2 * x[dim - 1]))
        x = (space.mean @ space.points).T
        window = np.prod(np.sin(np.pi * x[:dim]) ** 2, axis=0)
        found = space.on_cells(with_laplacians(sampled(body, [bz, bz])).laplacians[0])
        errors.append(
            abs(space.integral(window * found) / space.integral(window * 5 * space.on_cells(bz)) - 1)
        )
    assert rate(errors) > 1.7
    assert errors[-1] < 0.01


@pytest.mark.parametrize("method", [mreit.harmonic_bz, mreit.rbz, mreit.fast])
def test_a_bump_is_found_between_small_electrodes(method):
    body = body_of(2, 32, half_width=0.25)
    P2 = fem.functionspace(body.mesh, ("Lagrange", 2))
    v = ufl.TestFunction(P2)
    form = ufl.inner(ufl.grad(ufl.TrialFunction(P2)), ufl.grad(v)) / function(P2, bump) * ufl.dx
    bz = []
    for drive, steps in zip(body.drives, (lambda x: x[1] > 0.5, lambda x: x[0] < 0.375), strict=True):
        insulated = np.setdiff1d(body.space.boundary_facets(), np.r_[drive.source, drive.sink])
        stream = fem.petsc.LinearProblem(
            form,
            fem.Constant(body.mesh, 0.0) * v * ufl.dx,
            bcs=[fem.dirichletbc(function(P2, steps), fem.locate_dofs_topological(P2, 1, insulated))],
            petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
            petsc_options_prefix="stream_",
        ).solve()
        bz.append(function(body.V, stream))
    assert error(sampled(body, bz, free_rim=False), method, bump) < 0.01


@pytest.mark.parametrize(("dim", "cells", "noise"), [(2, 48, 3e-3), (3, 12, 1e-2)])
def test_the_stated_noise_is_removed(dim, cells, noise):
    body = body_of(dim, cells)
    bz = product_bz(body, noise)
    assert error(sampled(body, bz, noise)) < 0.6 * error(sampled(body, bz))


def test_a_slight_noise_smooths_nothing():
    body = body_of(2, 24)
    bz = product_bz(body, 1e-7)
    assert distance(sampled(body, bz, 1e-7), sampled(body, bz)) < 1e-4


def test_an_overstated_noise_is_doubted():
    body = body_of(2, 24)
    with pytest.warns(mreit.InputWarning, match="smoother than its stated noise"):
        with_laplacians(sampled(body, product_bz(body, 3e-3), 3e-2))


@pytest.mark.parametrize(("dim", "cells"), [(2, 24), (3, 6)])
def test_a_strong_shim_changes_nothing(dim, cells):
    def shim(x):
        across = x[dim - 1]
        return 1e3 * (3 + x[0] ** 2 - across**2 + x[1] * x[2] * x[0] + ((x[0] + 1j * across) ** 4).imag)

    body = body_of(dim, cells)
    assert distance(*(sampled(body, product_bz(body, 1e-3, s), 1e-3) for s in (shim, lambda x: 0))) < 1e-5


@pytest.mark.parametrize(("dim", "cells"), [(2, 24), (3, 6)])
def test_units_and_ranks_change_nothing(dim, cells):
    errors = []
    for comm, length, mu0 in ((COMM, 1.0, 1.0), (MPI.COMM_SELF, 1.0, 1.0), (COMM, 0.05, 4e-7 * np.pi)):
        body, unit = irregular_body(dim, cells, comm, length), mu0 * length ** (2 - dim)
        bz = product_bz(body, 3e-3, length=length)
        for field in bz:
            field.x.array[:] *= unit
        problem = sampled(body, bz, 3e-3 * unit, mu0=mu0)
        errors.append(error(problem, truth=lambda x, length=length: product(x / length)))
    assert errors == pytest.approx([errors[0]] * 3, rel=1e-4)


def test_a_rank_may_own_no_cells():
    def all_on_first(comm, parts, cell_types, cells):
        return dolfinx.graph.adjacencylist(np.zeros((len(cells[0]) // 3, 1), dtype=np.int32))._cpp_object

    mesh = dolfinx.mesh.create_rectangle(COMM, [[0, 0], [1, 1]], [16, 16], partitioner=all_on_first)
    even = square(16, half_width=1)
    uneven = mreit.Body(mesh, [mreit.Drive(side(mesh, a, 0), side(mesh, a, 1), 1.0) for a in (0, 1)])
    errors = [error(sampled(body, product_bz(body, 1e-3), 1e-3)) for body in (even, uneven)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)


def test_samples_outside_the_measured_cells_are_ignored():
    body = body_of(3, 12)
    space = body.space
    slab = np.flatnonzero(np.abs(space.mean @ space.points[:, 2] - 0.5) < 0.25)
    bz, spoilt = product_bz(body, 1e-3), product_bz(body, 1e-3)
    for field in spoilt:
        field.x.array[~space.flag(space.cell_nodes[slab])] = 1e3
    problems = [sampled(body, fields, 1e-3, measured=slab) for fields in (bz, spoilt)]
    assert distance(*problems) < 1e-9
    assert error(problems[1]) < 0.1  # a blank image has 0.36


def test_the_background_holds_outside_the_region():
    body = body_of(2, 24)
    space = body.space
    region = np.flatnonzero(space.mean @ space.points[:, 0] < 0.6)
    sigma = mreit.fast(sampled(body, product_bz(body), region=region, background=0.5)).sigma.x.array
    assert largest(sigma[space.points[:, 0] > 0.65] - 0.5) == 0
    assert largest(sigma - 0.5) > 0.1


def test_tensors_are_told_from_the_conductivity():
    """D = diag(b(y), 1) in a body of σ = a(x) carries the same currents as σ = a(x) b(y)."""
    plain = body_of(2, 48)
    diffusion = function(
        fem.functionspace(plain.mesh, ("DG", 0, (2, 2))),
        lambda x: np.array([profile(x[1], -0.4), 0 * x[0], 0 * x[0], 1 + 0 * x[0]]),
    )
    body = mreit.Body(plain.mesh, plain.drives, diffusion=diffusion)
    assert error(sampled(body, product_bz(body)), truth=lambda x: profile(x[0], 0.3)) < 0.02


def test_given_laplacians_come_first_and_are_compared_with_the_samples():
    body = body_of(2, 24)
    space, noisy = body.space, sampled(body, product_bz(body, 1e-2), 1e-2)
    x, y, _ = 2 * np.pi * (space.mean @ space.points).T
    exact = 2 * np.pi * np.array([0.4 * np.sin(y), 0.3 * np.sin(x)])
    both = replace(noisy, laplacians=[space.cell_function(f) for f in exact])
    assert distance(both, replace(both, samples=None)) < 1e-12  # OpenBLAS does not repeat its round-off.
    clean = sampled(body, product_bz(body))
    for wrong in (-exact, exact / 4, exact[::-1]):
        with pytest.warns(mreit.InputWarning, match="not those of the samples"):
            mreit.fast(replace(clean, laplacians=[space.cell_function(f) for f in wrong]), max_iterations=1)


@pytest.mark.parametrize(("dim", "cells"), [(2, 24), (3, 12)])
def test_home_made_laplacians_are_doubted(dim, cells):
    body = body_of(dim, cells)
    space = body.space
    loads = [-space.divergence(space.gradient(bz.x.array)) for bz in product_bz(body, heights=(0.1, 0.1))]
    for scale, message in ((0, "P1 function within its cells"), (1 / space.masses, "boundary flux")):
        laplacians = [space.cell_function(space.mean @ space.with_ghosts(scale * load)) for load in loads]
        with pytest.warns(mreit.InputWarning, match=f"{message}.*Samples.at_nodes"):
            mreit.fast(mreit.Problem(body, laplacians, mu0=1.0), max_iterations=1)


def test_the_messages_lead_to_nodal_samples():
    body, other = body_of(2, 12), body_of(2, 24)
    bz = product_bz(body)
    samples = mreit.Samples.at_nodes(body, bz, 0.0)
    gaps = replace(samples, noise=np.where(samples.points[:, 0] < 0.5, np.inf, samples.noise))
    for problem in (
        mreit.Problem(body),
        mreit.Problem(other, samples=samples),
        mreit.Problem(body, samples=gaps),
    ):
        with pytest.raises(mreit.InputError, match=r"every node.*Samples\.at_nodes"):
            mreit.fast(problem)
    with pytest.raises(mreit.InputError, match=r"Samples\.at_nodes"):
        mreit.Problem(body, bz)
    with pytest.raises(mreit.InputError, match="keyword"):
        mreit.Problem(body, samples)
    with pytest.raises(mreit.InputError, match="as a list"):
        mreit.Samples.at_nodes(body, bz[0], 0.0)
    with pytest.raises(mreit.InputError, match="P1 functions"):
        mreit.Samples.at_nodes(body, [b.x.array for b in bz], 0.0)


def test_one_layer_of_cells_is_refused():
    body = body_of(3, 6)
    layer = np.flatnonzero(body.space.mean @ body.space.points[:, 2] < 0.1)
    with pytest.raises(mreit.InputError, match="two cells thick"):
        mreit.fast(sampled(body, product_bz(body), measured=layer))
