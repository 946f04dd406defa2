"""Every kind of electrode through the methods, on scans from finite volumes."""

from dataclasses import replace

import numpy as np
import pytest
from bodies import COMM
from scans import error, simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.forward.discretisation import discretised
from mreit_fenicsx.mri.measured import Measured


def by_voltage(simulation, factor=1.0):
    pairs = zip(simulation.scan.injections, simulation.voltages, strict=True)
    injections = tuple(replace(injection, voltage=factor * voltage) for injection, voltage in pairs)
    return replace(simulation.scan, background=None, reference=None, injections=injections)


@pytest.mark.parametrize("method", ["fast", "fit"])
def test_a_voltage_gives_the_scale_once_the_contacts_have_had_their_part(method):
    """They take over a quarter of it, which would make σ as much too low."""
    disc = simulated(pixels=40, pad="round", sinks=2, contact_impedance=0.01)
    result = mreit.reconstruct(by_voltage(disc), method, progress=False)
    assert error(result.conductivity, disc.truth) < 0.1
    assert result.voltages == pytest.approx(disc.voltages, rel=0.01)


def test_a_voltage_that_is_mostly_the_contacts_is_doubted_and_a_lower_one_refused():
    disc = simulated(pixels=40, pad="round", contact_impedance=0.05)
    with pytest.warns(mreit.InputWarning, match="across the contacts"):
        mreit.reconstruct(by_voltage(disc), "fast", progress=False)
    with pytest.raises(mreit.InputError, match="contact impedance alone"):
        mreit.reconstruct(by_voltage(disc, 0.3), "fast", progress=False)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:.*abel 5")
def test_needles_in_a_slice_give_its_tissues():
    disc = simulated(pixels=48, needles=True, contact_impedance=0.01)
    found = mreit.fit_regions(disc.scan, disc.labels)
    truth = np.array([disc.conductivities[label] for label in found.labels])
    assert (np.abs(found.conductivity - truth) <= 3 * found.uncertainty + 1e-12).all()
    assert np.median(np.abs(found.conductivity / truth - 1)) < 0.05


def test_wired_pads_share_the_current_as_simulated_and_their_leads_carry_it():
    """One pad has ten times the other's impedance, so equal shares in the leads would be 20% off."""
    sources = [
        mreit.RectangularPad((-0.05, 0, 0), (0.03, 0.02), contact_impedance=0.5),
        mreit.RoundPad((0, -0.05, 0.01), 0.025, contact_impedance=0.05),
    ]
    sinks = [
        mreit.RoundPad((0.05, 0, 0), 0.025, contact_impedance=0.1, current=7e-3),
        mreit.Needle((0, 0.02, 0.02), (0, 0.02, 0), 6e-3, contact_impedance=0.02, current=3e-3),
    ]
    tank = mreit.simulate(
        "tank",
        pixels=24,
        electrodes=[(sources, sinks)],
        tracked_leads=True,
        noise=0.0,
        stray=False,
        lead_error=0.0,
    )
    body = discretised(Measured.of(tank.scan), COMM)
    m, models = (
        np.log(mreit.Volume(tank.truth, tank.scan.grid).at(body.centres())),
        (body.model, body.companion()),
    )
    data, points = body.sampling.take(tank.scan.injections[0].bz), body.sampling.points(body.sampling.own)
    bz = np.mean([model.solve(m)[0] for model in models], axis=0) + body.lead_fields()[0]
    clear = (body.depths(points) > 0.008) & (np.hypot(points[:, 0], points[:, 1] - 0.02) > 0.01)
    assert np.linalg.norm((bz - data)[clear]) < 0.06 * np.linalg.norm(data[clear])
    assert np.mean([model.power(0) for model in models]) == pytest.approx(0.01 * tank.voltages[0], rel=0.03)
