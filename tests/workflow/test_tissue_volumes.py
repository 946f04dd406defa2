"""Tissues in a volume, from a few tilted slices. The tank is simulated as a staircase, and fitted as one."""

import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import spheres
from bodies import COMM
from numpy.polynomial.legendre import legvander
from scans import simulated, with_bz, with_first

import mreit_fenicsx as mreit
from mreit_fenicsx.forward.discretisation import discretised
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.simulation import wire_bz

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
SLICES = mreit.Slices(3, 0.25, 0.012, 0.004)


@pytest.fixture(scope="module")
def tank():
    return simulated("tank", 28, slices=SLICES, label_size=4e-3, current=4e-3, noise=1e-10)


@pytest.fixture(scope="module")
def fitted(tank):
    return mreit.fit_regions(tank.scan, voxels=True)


@pytest.fixture(scope="module")
def lone(tank):
    """The fit of one injection, which takes half the solves."""
    return mreit.fit_regions(replace(tank.scan, injections=tank.scan.injections[:1]), voxels=True)


def truth(simulation):
    return np.array(list(simulation.conductivities.values()))


def test_the_series_gives_each_pad_one_potential():
    applied, n = spheres.inflow()
    angles = np.linspace(0, 0.9, 10) * np.arccos(spheres.EDGE)
    potentials = (
        legvander(np.cos(angles), n[-1])[:, n] * spheres.harmonics(spheres.RADII[-1:], n)[0] @ applied
    )
    assert potentials == pytest.approx(0.6204, rel=0.003)  # V; extrapolated from axisymmetric finite volumes


@pytest.mark.mpi
def test_the_tank_is_found_within_its_uncertainty(tank, fitted):
    assert fitted.converged
    assert fitted.conductivity == pytest.approx(truth(tank), rel=0.08)
    assert (np.abs(fitted.conductivity - truth(tank)) <= 3 * fitted.uncertainty + 1e-12).all()
    assert (fitted.std <= fitted.budget["data"]).all()
    assert np.linalg.norm(list(fitted.budget.values()), axis=0) == pytest.approx(fitted.uncertainty)
    assert np.sqrt(np.nanmean(fitted.residual**2)) == pytest.approx(fitted.misfit, rel=0.07)


def test_the_fitted_current_is_conserved_and_obeys_ohms_law(tank, fitted):
    fields = fitted.fields
    assert fields.grid is tank.scan.anatomy.grid or fields.grid.shape == tank.scan.anatomy.grid.shape
    through = fields.current_density[0, 8:-8, ..., 0].sum(axis=(1, 2)) * fields.grid.spacing[1:].prod()
    assert through == pytest.approx(4e-3, rel=1e-4)
    np.testing.assert_allclose(
        fields.electric_field * fields.conductivity[..., None], fields.current_density, rtol=1e-4, atol=1e-6
    )


def test_the_leads_field_is_removed(tank, fitted):
    injection, points = tank.scan.injections[0], tank.scan.grid.centres()
    wire = np.vstack([injection.sink_lead, injection.source_lead[::-1]])
    leads = injection.current * sum(wire_bz(a, b, points) for a, b in pairwise(wire))
    assert np.nanstd(injection.bz - fitted.bz_without_leads[0] - leads) < 0.01 * np.nanstd(
        leads[tank.scan.mask]
    )


def test_untracked_leads_and_a_lone_injection_cost_certainty(tank, fitted, lone):
    untracked = mreit.fit_regions(with_first(lone.scan, source_lead=None, sink_lead=None), voxels=True)
    assert (lone.budget["data"] > fitted.budget["data"])[[0, 2]].all()
    assert (untracked.data_budget["leads"] > lone.data_budget["leads"])[[0, 2]].all()
    for result in (lone, untracked):
        assert (np.abs(result.conductivity - truth(tank)) <= 3 * result.uncertainty + 1e-12).all()


def test_a_prior_pulls_and_a_voltage_or_a_ball_gives_the_scale(tank, lone):
    label, value = lone.labels[2], 1.02 * lone.conductivity[2]
    prior = mreit.Tissue(label, value, lone.budget["data"][2])
    pulled = mreit.fit_regions(replace(lone.scan, tissues=(prior,)), voxels=True)
    assert pulled.conductivity[2] == pytest.approx((value + lone.conductivity[2]) / 2, rel=0.004)
    measured = tuple(replace(i, voltage=v) for i, v in zip(tank.scan.injections, tank.voltages, strict=True))
    ball = mreit.Reference(1.2, position=(-0.017, 0.013, 0.003), radius=0.008)
    for scan in (
        replace(tank.scan, injections=measured, reference=None, background=None),
        replace(lone.scan, reference=ball),
    ):
        result = mreit.fit_regions(scan, voxels=True)
        assert result.reference is None
        assert (np.abs(result.conductivity - truth(tank)) < 3 * result.uncertainty + 1e-3).all()
        assert result.conductivity == pytest.approx(truth(tank), rel=0.2)


def test_a_wrong_sign_is_refused_far_from_the_electrodes():
    with pytest.raises(mreit.InputError, match="wrong sign"):
        mreit.fit_regions(with_bz(spheres.scan(anatomy=spheres.labels(4e-3)), np.negative))


def test_tissues_that_the_data_cannot_tell_apart_are_named():
    result = mreit.fit_regions(spheres.scan(1e-10, mesh=spheres.mesh(6e-3)))
    assert abs(result.correlation[1, 2]) > 0.9
    assert any("cannot tell labels 2 and 3 apart" in text for text in result.warnings)


def test_a_scan_without_tissues_or_without_its_reference_is_refused(tank):
    shape = replace(tank.scan, anatomy=mreit.Volume(tank.scan.anatomy.values > 0, tank.scan.anatomy.grid))
    with pytest.raises(mreit.InputError, match="no tissues"):
        mreit.fit_regions(shape)
    with pytest.raises(mreit.InputError, match=r"Label 9 .* is absent"):
        mreit.fit_regions(replace(shape, reference=mreit.Reference(1.0, label=9)), tank.scan.anatomy)


@pytest.fixture(scope="module")
def reduced(tank):
    return mreit.build_bz_model(
        tank.scan, dict.fromkeys(tank.conductivities, (0.2, 1.5)), tolerance=3e-3, voxels=True
    )


@pytest.mark.mpi
def test_the_bound_of_a_reduced_model_covers_its_error(tank):
    from mreit_fenicsx.reduced.snapshots import Snapshots

    body = discretised(Measured.of(tank.scan), COMM)
    model, regions = body.model, tank.scan.anatomy.at(body.centres()) - 1
    snapshots = Snapshots(model, regions, 3)
    snapshots.enrich(np.ones(3), derivatives=[1, 2])
    system, current = snapshots.reduce()[0][0], tank.scan.injections[0].current
    for sigma in np.exp(np.random.default_rng(0).normal(0, 0.8, (6, 3))):
        flow, _, bound = system.solve(sigma)
        parts = system.currents @ flow
        power = current**2 * np.einsum("k,ki,kij,kj", 1 / sigma, parts, system.terms, parts)
        model.solve(np.log(sigma)[regions])
        # By Thomson's principle, the excess of power is the squared error.
        error = np.sqrt(power / model.power(0) - 1)
        assert error <= bound < 8 * error


def test_online_bz_is_the_simulated_one_and_needs_numpy_alone(tank, reduced, shared_folder):
    clean = simulated(
        "tank", 20, slices=SLICES, label_size=4e-3, current=4e-3, noise=0.0, stray=False, lead_error=0.0
    )
    model = mreit.build_bz_model(
        clean.scan, {k: (v, v) for k, v in clean.conductivities.items()}, voxels=True
    )
    solution = model.solve(clean.conductivities)
    voxels = tuple(np.rint(clean.scan.grid.to_index(model.points)).astype(int).T)
    expected = np.array([injection.bz[voxels] for injection in clean.scan.injections])
    inner = np.hypot(*model.points.T[:2]) < 0.035  # The pads' edges are known only to a voxel.
    assert np.std((model.bz(solution) - expected)[:, inner]) < 0.05 * np.std(expected[:, inner])
    assert solution.voltages == pytest.approx(clean.voltages, rel=0.2)

    assert reduced.training_bound <= 3e-3
    with pytest.raises(mreit.InputError, match="no potentials"):
        reduced.potentials(solution)
    if COMM.rank == 0:
        reduced.save(shared_folder / "model.npz")
        code = (
            "import sys; sys.modules.update(dolfinx=None, petsc4py=None, mpi4py=None);"
            "import mreit_fenicsx as m;"
            "model = m.load_region_model(sys.argv[1]); print(abs(model.bz(model.solve([0.3, 1, 0.7]))).max())"
        )
        printed = subprocess.check_output(
            [sys.executable, "-c", code, shared_folder / "model.npz"], text=True
        )
        assert float(printed) == np.abs(reduced.bz(reduced.solve([0.3, 1, 0.7]))).max()
