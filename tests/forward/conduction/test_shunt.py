import numpy as np
import pytest
from bodies import COMM, function, integral, largest, rate, rough, seminorm, side, square

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import dolfinx, fem, ufl

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("dim", [2, 3])
def test_layers_in_series_follow_ohms_law(dim):
    mesh = (
        dolfinx.mesh.create_unit_square(COMM, 8, 5)
        if dim == 2
        else dolfinx.mesh.create_unit_cube(COMM, 8, 3, 3)
    )
    body = mreit.Body(mesh, [mreit.Drive(side(mesh, 0, 0), side(mesh, 0, 1), current=3.0)])
    model = mreit.ShuntModel(body)
    (u,) = model.solve(function(fem.functionspace(mesh, ("DG", 0)), lambda x: np.where(x[0] < 0.5, 2.0, 0.5)))
    exact = function(body.V, lambda x: 3 * np.interp(x[0], [0, 0.5, 1], [1.25, 1, 0]))
    assert largest(u.x.array - exact.x.array) < 1e-7
    assert model.voltages == pytest.approx([3.75])


def test_quarter_ring_converges_at_the_rates_of_linear_elements():
    """For σ = exp(θ) r, u falls like exp(−θ) between the straight edges."""
    errors = []
    for cells in (8, 16, 32):
        mesh = dolfinx.mesh.create_unit_square(COMM, cells, cells)
        drive = mreit.Drive(side(mesh, 1, 1), side(mesh, 1, 0))
        z = (1 + mesh.geometry.x[:, 0]) * np.exp(0.5j * np.pi * mesh.geometry.x[:, 1])
        mesh.geometry.x[:, 0], mesh.geometry.x[:, 1] = z.real, z.imag
        body = mreit.Body(mesh, [drive])
        model = mreit.ShuntModel(body)
        (u,) = model.solve(function(body.V, lambda x: np.exp(np.arctan2(x[1], x[0])) * np.hypot(x[0], x[1])))
        x, drop = ufl.SpatialCoordinate(mesh), 1 - np.exp(-np.pi / 2)
        error = u - (1 - ufl.exp(-ufl.atan2(x[1], x[0]))) / drop
        errors.append(
            [np.sqrt(integral(error**2 * ufl.dx)), seminorm(error), abs(model.conductances[0] - 1 / drop)]
        )
    assert [rate(column) for column in np.transpose(errors)] == pytest.approx([2, 1, 2], abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_current_is_conserved_through_every_cut(seed):
    body = square(16, current=0.7, warp=True, injections=1)
    sigma = function(body.V, rough(seed))
    (u,) = mreit.ShuntModel(body).solve(sigma)
    for start in (0.0, 0.3, 0.8):
        cut = function(body.V, lambda x, start=start: np.clip((x[0] - start) / 0.2, 0, 1))
        assert integral(-sigma * ufl.inner(ufl.grad(u), ufl.grad(cut)) * ufl.dx) == pytest.approx(
            0.7, rel=1e-10
        )


def test_without_a_current_the_electrodes_are_at_one_volt():
    body = square(8, current=None)
    for u in mreit.ShuntModel(body).solve(function(body.V, rough(0))):
        assert largest(u.x.array) == pytest.approx(1)


def test_petsc_options_are_used_and_checked():
    body = square(16)
    sigma = function(body.V, rough(1))
    direct = mreit.ShuntModel(body).solve(sigma)[0]
    iterative = mreit.ShuntModel(body, {"pc_type": "jacobi", "ksp_rtol": 1e-4}).solve(sigma)[0]
    assert 1e-8 < largest(direct.x.array - iterative.x.array) < 1e-2
    with pytest.raises(mreit.ConvergenceError, match=r"DIVERGED_(MAX_IT|ITS)"):
        mreit.ShuntModel(body, {"pc_type": "none", "ksp_max_it": 2}).solve(sigma)
    with pytest.raises(mreit.InputError, match="nonsense"):
        mreit.ShuntModel(body, {"pc_type": "nonsense"}).solve(sigma)
    with pytest.warns(mreit.InputWarning, match="ksp_rtoll"):
        mreit.ShuntModel(body, {"ksp_rtoll": 1e-3}).solve(sigma)


@pytest.mark.parametrize("value", [0.0, -1.0, np.nan, np.inf])
def test_a_bad_conductivity_on_one_rank_stops_all(value):
    body = square(8)
    sigma = function(body.V, lambda x: np.where(np.hypot(x[0], x[1]) < 1e-9, value, 1.0))
    with pytest.raises(mreit.InputError, match="positive and finite"):
        mreit.ShuntModel(body).solve(sigma)


def test_bad_bodies_are_refused():
    mesh = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    with pytest.raises(mreit.InputError, match="touch"):
        mreit.Body(mesh, [mreit.Drive(side(mesh, 0, 0), side(mesh, 1, 0))])
    with pytest.raises(mreit.InputError, match="sink of injection 1 covers no facet"):
        mreit.Body(mesh, [mreit.Drive(side(mesh, 0, 0), side(mesh, 0, 2))])
    with pytest.raises(mreit.InputError, match="current of injection 1"):
        mreit.Body(mesh, [mreit.Drive(side(mesh, 0, 0), side(mesh, 0, 1), -1.0)])
    with pytest.raises(mreit.InputError, match="quadrilateral"):
        mreit.Body(dolfinx.mesh.create_unit_square(COMM, 4, 4, dolfinx.mesh.CellType.quadrilateral), [])


def test_a_mesh_may_be_freed_while_an_error_is_raised():
    def conductances(model):
        model.solve(function(model.body.V, rough(0)))
        return model

    with pytest.raises(ZeroDivisionError):
        print(conductances(mreit.ShuntModel(square(4))), 1 / 0)
