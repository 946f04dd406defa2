"""Derivatives in the geometry, and the rates of the elements, against the series for concentric spheres."""

from dataclasses import replace

import numpy as np
import pytest
from bodies import COMM
from concentric import Spheres

from mreit_fenicsx.anatomy.pose import Pose
from mreit_fenicsx.backend.parallel import total
from mreit_fenicsx.forward.discretisation import discretised
from mreit_fenicsx.forward.geometry.change import Change
from mreit_fenicsx.forward.geometry.detail import Detail, lost_detail
from mreit_fenicsx.forward.geometry.knots import hat_functions
from mreit_fenicsx.forward.geometry.placement import pad_shifts, registration, unstated_impedance
from mreit_fenicsx.forward.geometry.surfaces import Surfaces
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.scan.body import Volume
from mreit_fenicsx.simulation.layered.body import Layer, LayeredBody
from mreit_fenicsx.simulation.layered.mesh import layered_mesh
from mreit_fenicsx.workflow.bz_model import whole_part
from mreit_fenicsx.workflow.tissue_levels import Levels

SPHERES = Spheres(pads=Spheres.pads[:1], contact_impedance=0.02)
M = np.log(SPHERES.conductivities)
BOX = 0.04 * np.array([[-1.0] * 3, [1.0] * 3])


@pytest.fixture(scope="module")
def levels():
    return Levels(*whole_part(SPHERES.scan(1.6e-3), None, COMM))


@pytest.fixture(scope="module")
def level(levels):
    level = levels.own()
    level.model.solve(M[level.regions])
    return level


def series(spheres, body):
    return spheres.bz(0, body.sampling.points(body.sampling.own))


def mismatch(found, expected):
    squares = total(COMM, [np.sum((found - expected) ** 2), np.sum(expected**2)])
    return np.sqrt(squares[0] / squares[1])


def test_the_random_fields_have_unit_variance_everywhere_and_are_smooth():
    points = np.random.default_rng(0).uniform(*BOX, (200, 3))
    here, beside = (hat_functions(x, BOX, 0.08).toarray() for x in (points, 0.98 * points))
    assert np.sum(here**2, axis=1) == pytest.approx(1)
    assert np.sum(here * beside, axis=1).min() > 0.98


@pytest.mark.mpi
def test_surfaces_that_move_change_bz_and_the_power_as_in_the_series(level):
    """Linear elements with one cell across each shell have about a quarter of such a change wrong."""
    surfaces, step, body = Surfaces(level.model, level.regions, 3, BOX, 0.08), 1e-4, level.discretisation
    surfaces.linearise(M)
    found, expected = [], []
    for surface, pair in ((1, 0), (2, 2)):
        coefficients = np.zeros((6, surfaces.size // 6))
        coefficients[pair, 0] = -step * np.sqrt(3)  # the constant, which has a third of the variance
        change = surfaces.change(coefficients.ravel())
        moved = replace(SPHERES, radii=tuple(SPHERES.radii + step * np.eye(3)[surface]))
        assert change.powers[0] == pytest.approx(
            np.log(moved.resistances[0] / SPHERES.resistances[0]), rel=0.15
        )
        found.append(change.bz[0])
        expected.append(series(moved, body) - series(SPHERES, body))
    assert mismatch(np.array(found), np.array(expected)) < 0.4


@pytest.mark.mpi
def test_the_adjoint_of_the_surfaces_is_their_transpose(level):
    level.model.set_accuracy(1e-9, 1e-9)
    surfaces = Surfaces(level.model, level.regions, 3, BOX, 0.08)
    surfaces.linearise(M)
    coefficients = np.random.default_rng(0).normal(size=surfaces.size)
    load = Change(1e5 * np.sin(level.discretisation.sampling.own)[None], np.array([1e-3]))
    change = surfaces.change(coefficients)
    product = total(COMM, np.vdot(change.bz, load.bz)) + change.powers @ load.powers
    assert surfaces.in_coefficients(surfaces.slopes(load)) @ coefficients == pytest.approx(product, rel=1e-5)


@pytest.mark.mpi
def test_the_registrations_derivatives_are_those_of_a_body_that_is_moved(levels, level):
    nuisances = registration(level.discretisation, level.model, Pose(), 2e-4, 0.08)
    amounts = np.array([1, -0.5, 0.7, 0.6, -1, 0.8])
    shift, turn = amounts.reshape(2, 1, 3) @ np.reshape([each.vector for each in nuisances], (2, 3, 3))
    fields = []
    for side in (1, -1):
        levels.pose = Pose(np.zeros(3), side * turn[0], side * shift[0])
        moved = levels.own()
        fields.append(moved.model.solve(M[moved.regions]))
    levels.pose = Pose()
    assert (
        mismatch(np.tensordot(amounts, [each.bz for each in nuisances], 1), (fields[0] - fields[1]) / 2) < 0.1
    )


@pytest.mark.mpi
def test_specks_of_air_that_fill_a_share_of_a_shell_take_half_as_much_again_of_its_conductivity(level):
    cells, body = np.flatnonzero(level.regions == 2), level.discretisation
    specks = Detail(cells, np.full(len(cells), -1), np.full(len(cells), 0.01))
    nuisance = lost_detail(level.model, level.regions, specks, M)
    porous = replace(SPHERES, conductivities=tuple(np.exp(M) * (1, 1, 0.985)))
    assert mismatch(nuisance.bz[0], series(porous, body) - series(SPHERES, body)) < 0.15
    assert nuisance.powers[0] == pytest.approx(
        np.log(porous.resistances[0] / SPHERES.resistances[0]), rel=0.1
    )


@pytest.mark.mpi
def test_the_specks_that_a_mesh_loses_are_its_detail_on_any_number_of_ranks():
    scan = SPHERES.scan(3.2e-3)
    values, grid = scan.anatomy.values.copy(), scan.anatomy.grid
    specks = (np.indices(values.shape) % 4 == 0).all(axis=0) & (
        np.linalg.norm(grid.centres(), axis=-1) < 0.015
    )
    values[specks] = 1
    level = Levels(*whole_part(replace(scan, anatomy=Volume(values, grid)), None, COMM)).own()
    cells, tissues, shares = level.detail()
    own = (level.regions[cells] == 2) & (tissues == 0)
    volume = total(COMM, shares[own] @ level.discretisation.volumes[cells[own]])
    assert specks.sum() > 4
    assert volume == pytest.approx(specks.sum() * grid.spacing.prod())


class FixedLeads(Spheres):
    leads = SPHERES.leads


def test_a_pad_that_slides_changes_bz_as_in_the_series(level):
    body, (source, sink) = level.discretisation, SPHERES.electrodes[0]
    nuisances = list(pad_shifts(body, level.model, 1e-3))
    assert [each.name for each in nuisances] == 2 * ["source of injection 1"] + 2 * ["sink of injection 1"]
    for each in nuisances[:2]:
        ends = [
            FixedLeads(
                pads=((tuple(source.position + side * each.vector), sink.position),), contact_impedance=0.02
            )
            for side in (1, -1)
        ]
        assert mismatch(each.bz[0], (series(ends[0], body) - series(ends[1], body)) / 2) < 0.15


def test_only_an_impedance_that_is_not_stated_is_a_nuisance(level):
    assert not list(unstated_impedance(level.discretisation, level.model))
    bare = replace(SPHERES, contact_impedance=0.0)
    own = Levels(*whole_part(bare.scan(1.6e-3), None, COMM)).own()
    own.model.solve(M[own.regions])
    (nuisance,) = unstated_impedance(own.discretisation, own.model)
    whole = series(replace(bare, contact_impedance=10.0), own.discretisation) - series(
        bare, own.discretisation
    )
    # Linear elements put too much of a shunt's current at its rim, so they overstate the effect.
    share = nuisance.bz[0] @ whole / (whole @ whole)
    assert mismatch(nuisance.bz[0] / share, whole) < 0.3
    assert 1 / np.sqrt(3) < share < 1.2


def test_the_error_falls_with_the_square_of_the_edges_and_quadratic_elements_take_most_of_it():
    """The facets are flat, so no elements are of a higher order. Wide pads leave little to their edges."""
    spheres = replace(SPHERES, diameter=0.04, contact_impedance=0.05)
    layers = [Layer(n, lambda x, r=r: np.linalg.norm(x, axis=-1) < r) for n, r in enumerate(spheres.radii, 1)]
    errors = []
    for boxes in (6, 12):
        mesh = layered_mesh(LayeredBody(tuple(layers), (), spheres.truth, 0.08), 48 * boxes**3)
        body = discretised(Measured.of(spheres.scan(mesh=mesh)), COMM)
        errors.append([])
        for model in (body.model, body.companion()):
            model.solve(M[mesh.tags[body.input_cells()] - 1])
            errors[-1].append(abs(model.power(0) / spheres.current**2 / spheres.resistances[0] - 1))
    assert np.log2(np.divide(*errors)).min() > 1.6
    assert errors[1][1] < errors[1][0] / 2
