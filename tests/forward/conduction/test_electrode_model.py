"""The complete electrode model, against closed forms and its own laws."""

from dataclasses import replace

import numpy as np
import pytest
import spheres
from bodies import COMM, function, largest, rate, rough
from scipy.spatial import Delaunay

import mreit_fenicsx as mreit
from mreit_fenicsx.anatomy.topology import boundary_facets
from mreit_fenicsx.forward.conduction.potentials import Conduction
from mreit_fenicsx.forward.conduction.stiffness import Stiffness
from mreit_fenicsx.forward.discretisation import discretised
from mreit_fenicsx.methods.harmonic.recycling import RecyclingModel
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.problem.meshing import mesh_scan, voxel_cells
from mreit_fenicsx.reduced.adaptive import AdaptiveModel
from mreit_fenicsx.reduced.snapshots import Snapshots
from mreit_fenicsx.scan.body import BodyMesh

pytestmark = pytest.mark.mpi
RADIUS = 0.05


def scan_of(shape, spacing, source, sink, mask=None, **more):
    mask = np.ones(shape, bool) if mask is None else mask
    injection = mreit.Injection(1.0, source, sink, np.zeros(shape), np.ones(shape))
    return mreit.Scan(mreit.Grid.centred(shape, (spacing,) * 3), mask, (injection,), background=1.0, **more)


def disc(rings, source, sink):
    """A unit-thick disc of irregular triangles, which follow no electrode."""
    rng = np.random.default_rng(rings)
    circles = [
        k
        / rings
        * np.exp(2j * np.pi * (np.arange(6 * k) + rng.uniform(-0.2, 0.2, 6 * k) + rng.random()) / (6 * k))
        for k in range(1, rings + 1)
    ]
    points = RADIUS * np.concatenate([[0], *circles])
    points = np.column_stack([points.real, points.imag])
    mesh = BodyMesh(points, Delaunay(points).simplices, {})
    mask = np.hypot(*mreit.Grid.centred((24, 24, 1), (RADIUS / 11,) * 3).centres().T[:2]).T < RADIUS
    return scan_of((24, 24, 1), RADIUS / 11, source, sink, mask, mesh=mesh, thickness=1.0)


def pad(angle, impedance=0.0, half_angle=0.4, **more):
    place = (RADIUS * np.cos(angle), RADIUS * np.sin(angle))
    return mreit.RoundPad(place, 4 * RADIUS * np.sin(half_angle / 2), contact_impedance=impedance, **more)


def body_of(scan):
    return discretised(Measured.of(scan), COMM)


def solved(scan, sigma=lambda x: 1 + 0 * x[0]):
    body = mesh_scan(scan, COMM)
    model = mreit.ShuntModel(body)
    return model.solve(function(body.V, sigma))[0].x.array, model.voltages[0]


@pytest.mark.parametrize("impedances", [(0.0, 0.0), (0.02, 0.0), (0.02, 0.5)])
@pytest.mark.parametrize("cells", ["voxels", "tetrahedra"])
def test_a_bar_is_in_series_with_its_contacts(cells, impedances):
    shape, area = (8, 3, 4), 12e-6
    scan = scan_of(shape, 1e-3, *(mreit.Electrode((x, 0.0, 0.0), 3e-3, 4e-3) for x in (-4e-3, 4e-3)))
    ends = [
        replace(c.electrode, contact_impedance=z)
        for c, z in zip(scan.injections[0].connections, impedances, strict=True)
    ]
    mesh = None
    if cells == "tetrahedra":
        points, tetrahedra = voxel_cells(scan.mask, scan.grid, "tetrahedron")
        surface = boundary_facets(tetrahedra)
        groups = {
            n: surface[np.isclose(points[surface, 0], x).all(axis=1)] for n, x in (("a", -4e-3), ("b", 4e-3))
        }
        mesh = BodyMesh(points, tetrahedra, groups)
        ends = [mreit.MeshElectrode(n, contact_impedance=z) for n, z in zip("ab", impedances, strict=True)]
    body = body_of(scan_of(shape, 1e-3, *ends, mesh=mesh))
    for model in (body.model, body.companion()):
        model.set_accuracy(1e-10, 1e-10)
        model.solve(np.log(np.where(body.centres()[:, 0] < 0, 0.5, 2.0)))
        # Quadratic elements do not take an even current exactly, as the contacts are lumped at their nodes.
        lumping = 0.05 * (1e-3 / 0.5 + 1e-3 / 2) / area * (mesh is not None and model is not body.model)
        expected = (4e-3 / 0.5 + 4e-3 / 2 + sum(impedances)) / area
        assert model.power(0) == pytest.approx(expected, rel=1e-8, abs=lumping)


def disc_voltage(impedance, half_angle, modes=400):
    """Between opposite pads on a disc of unit conductivity, by Galerkin's method on r^n cos nθ."""
    n = np.arange(1, 2 * modes, 2)
    overlaps = half_angle * (
        np.sinc((n[:, None] - n) * half_angle / np.pi) + np.sinc((n[:, None] + n) * half_angle / np.pi)
    )
    contact, means = 2 * RADIUS / impedance, 2 * np.sin(n * half_angle) / n
    potential = np.linalg.solve(np.diag(np.pi * n) + contact * overlaps, contact * means)
    return 4 / (contact * (2 * half_angle - means @ potential))


def test_a_discs_voltage_converges_to_the_series_at_second_order():
    """The contacts' own resistance is exact, so it is left out of the relative error."""
    exact, contacts = disc_voltage(0.05, 0.4), 2 * 0.05 / (0.8 * RADIUS)
    errors = [
        max(
            abs(solved(disc(rings, pad(turn, 0.05), pad(turn + np.pi, 0.05)))[1] - exact)
            for turn in (0.3, 1.7)
        )
        for rings in (16, 32, 64)
    ]
    assert rate(errors) > 1.7
    assert errors[-1] < 2e-3 * (exact - contacts)


def test_a_vanishing_impedance_gives_the_shunt_model_at_first_order():
    shunt = solved(disc(12, pad(0.2), pad(2.5)), lambda x: rough(0)(10 * x))[0]
    errors = [
        largest(solved(disc(12, pad(0.2, z), pad(2.5, z)), lambda x: rough(0)(10 * x))[0] - shunt)
        for z in 1e-6 / 2 ** np.arange(3)
    ]
    assert rate(errors) == pytest.approx(1, abs=0.01)
    assert errors[0] < 1e-3 * largest(shunt)


def test_two_needles_in_a_disc_have_the_resistance_of_their_images():
    """With radius r at ±b: (ln(2b / r) + ln((R² + b²) / (R² − b²))) / πσ, to second order in r / b."""
    b, r, z = 0.025, 0.004, 0.01
    needles = [mreit.Needle((x, 0.0, 0.0), (x, 0.0, 1.0), 2 * r, contact_impedance=z) for x in (-b, b)]
    body = (np.log(2 * b / r) + np.log((RADIUS**2 + b**2) / (RADIUS**2 - b**2))) / np.pi
    assert solved(disc(60, *needles))[1] - z / (np.pi * r) == pytest.approx(body, rel=0.05)


def test_three_electrodes_are_reciprocal_and_conserve_the_current():
    """Driving the first against the ground raises the second as much as the other way round."""
    ground, first, second = pad(0.0, 0.02), pad(2.0), pad(4.0, 0.3, half_angle=0.2)
    rises = []
    for driven, floating in ((first, second), (second, first)):
        body = mesh_scan(
            disc(10, [replace(driven, current=1.0), replace(floating, current=0.0)], ground), COMM
        )
        model, space = Conduction(Stiffness(body.space), body.circuits), body.space
        model.conduct(np.log(rough(1)(10 * (space.mean @ space.points).T)))
        (circuit,), (u,) = body.circuits, model.potentials
        inflow = np.bincount(circuit.electrodes, (model.stiffness.local @ u)[circuit.touched], 3)
        assert COMM.allreduce(inflow) == pytest.approx([1, 0, -1], abs=1e-10)
        rises.append(model.models[0].voltages[1])
    assert rises[0] == pytest.approx(rises[1], rel=1e-10)
    assert rises[0] > 0.5


def montage(kind):
    """Wired pads with and without an impedance, against two electrodes with currents of their own."""
    if kind == "plane":
        needle = mreit.Needle((0.0, -0.02, 0.0), (0.0, -0.02, 1.0), 5e-3, contact_impedance=0.01, current=0.3)
        return disc(9, [pad(0.0, 0.05), pad(1.5)], [pad(3.0, 0.02, current=0.7), needle])
    places = 0.04 * np.array([(1, 0, 0), (0, 0.8, 0.6), (-1, 0, 0)])
    pads = [
        mreit.RoundPad(tuple(p), 0.025, contact_impedance=z)
        for p, z in zip(places, (0.05, 0, 0.02), strict=True)
    ]
    needle = mreit.Needle((0.0, -0.02, 0.0), (0.0, -0.02, 0.015), 3e-3, current=0.3)
    scan = spheres.scan(
        **{"anatomy": spheres.labels(5e-3)} if kind == "voxels" else {"mesh": spheres.mesh(8e-3)}
    )
    sinks = [replace(pads[2], current=0.7), needle]
    injection = replace(
        scan.injections[0], current=1.0, source=pads[:2], sink=sinks, source_lead=None, sink_lead=None
    )
    return replace(scan, injections=(injection,))


@pytest.mark.parametrize("kind", ["plane", "voxels", "tetrahedra"])
def test_a_montage_passes_a_taylor_test_and_its_adjoint_is_the_transpose(kind):
    body = body_of(montage(kind))
    model = body.equation().model
    model.set_accuracy(1e-12, 1e-12)
    m, direction = np.sin(body.centres() @ [[70, -40], [20, 90], [-50, 60]] + 1).T + np.array([[0], [1]])
    bz, change = model.solve(m)[0], model.tangent(0, direction)
    load = np.cos(200 * body.sampling.points(body.sampling.own) @ (1, 0.7, 0.3))
    assert COMM.allreduce(model.adjoint(0, load) @ direction) == pytest.approx(
        COMM.allreduce(load @ change), rel=1e-7
    )
    remainders = [
        largest(model.solve(m + h * direction)[0] - bz - h * change) for h in 0.04 / 2 ** np.arange(3)
    ]
    assert rate(remainders) == pytest.approx(2, abs=0.05)


def test_every_forward_model_of_harmonic_bz_solves_a_montage_alike():
    body = mesh_scan(montage("plane"), COMM)
    sigma, full = function(body.V, lambda x: rough(2)(10 * x)), mreit.ShuntModel(body)
    (exact,), recycling = full.solve(sigma), RecyclingModel(body)
    for _ in range(5):
        recycling.solve(sigma)
    for model in (recycling, AdaptiveModel(body)):
        assert largest(model.solve(sigma)[0].x.array - exact.x.array) < 1e-6 * largest(exact.x.array)
    assert body.circuits[0].voltage_parts(exact.x.array).sum() == pytest.approx(full.voltages[0])


@pytest.mark.parametrize("kind", ["plane", "voxels"])
def test_the_bound_of_a_reduced_montage_is_never_under_the_error(kind):
    body = body_of(montage(kind))
    model, regions = body.model, np.digitize(body.centres() @ (1, 0.5, 0), [-0.01, 0.02])
    snapshots = Snapshots(model, regions, 3)
    snapshots.enrich(np.array([1.0, 0.02, 0.3]), derivatives=range(3))
    snapshots.enrich(np.array([0.5, 0.05, 1.0]))
    (system,), (basis,) = snapshots.reduce()
    for sigma in np.array([0.7, 0.03, 0.5]) * np.exp(np.random.default_rng(0).normal(0, 0.7, (8, 3))):
        (flow, conductance, bound), bz = system.solve(sigma), model.solve(np.log(sigma)[regions])[0]
        parts = system.currents @ flow
        power = np.einsum("k,ki,kij,kj", 1 / np.append(sigma, 1), parts, system.terms, parts)
        # By Thomson's and Dirichlet's principles, these two excesses of power are the squared errors.
        errors = np.sqrt([power / model.power(0) - 1, 1 - 1 / (conductance * model.power(0))])
        assert np.hypot(*errors) <= bound * (1 + 1e-6) < 1.1 * np.hypot(*errors)
        assert largest(flow @ basis - bz) < 2 * bound * largest(bz)
