"""A first day's slips are named, with the value that the data suggest."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scans import exact, simulated, with_bz, with_first

import mreit_fenicsx as mreit
from mreit_fenicsx.checks.tissue_values import image_doubts, tissue_doubts, voltage_doubts
from mreit_fenicsx.simulation.random_bodies import random_phantom
from mreit_fenicsx.workflow.assumptions import slab_doubts

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d.]+)"), text)[1])


def test_the_rim_measures_the_current_under_fat_and_skin():
    scan = mreit.simulate(random_phantom(11), pixels=64, current=2e-3).scan
    inspection = mreit.inspect(with_first(scan, current=2.6e-3))
    assert inspection.gains == pytest.approx([1 / 1.3, 1], rel=0.08)
    (text,) = inspection.warnings
    assert re.match("injection 1: .*current_mA", text)
    assert number("suggest about # mA", text) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("tracked", [True, False])
@pytest.mark.mpi
def test_the_skin_of_a_volume_measures_the_current(tracked):
    phantom = random_phantom(3, volume=True)
    scan = mreit.simulate(phantom, pixels=32, refinement=1, current=2e-3, tracked_leads=tracked).scan
    assert mreit.inspect(scan).warnings == ()
    wrong = (
        replace(one, current=stated) for one, stated in zip(scan.injections, (1.4e-3, 2.6e-3), strict=True)
    )
    texts = mreit.inspect(replace(scan, injections=tuple(wrong))).warnings
    assert [("current_mA" in text, "not tracked" in text) for text in texts] == [(True, not tracked)] * 2
    suggested = [number("suggest about # mA", text) for text in texts]
    assert suggested == pytest.approx([2, 2], rel=0.14 if tracked else 0.23)  # the gains that pass


def test_the_right_thickness_and_a_factor_of_two_are_suggested():
    text = mreit.inspect(with_bz(simulated().scan, lambda bz: 2 * bz)).warnings[0]
    assert number("thickness of # mm", text) == pytest.approx(20, rel=0.06)  # twice the rim's error
    assert "I+ and I−" in text


@pytest.mark.parametrize(("own", "other"), [(0.5, 0.5), (0.0, 1.0)])
@pytest.mark.mpi
def test_swapped_images_are_named(own, other):
    scan = simulated().scan
    first, second = (injection.bz for injection in scan.injections)
    inspection = mreit.inspect(with_first(scan, bz=own * first + other * second))
    (text,) = inspection.faults + inspection.warnings
    assert re.match("injection 1: .*field of injection 2.*plus and minus", text)


def test_a_reference_across_an_edge_or_in_a_poor_conductor_is_named():
    simulation = simulated()

    def doubts(x, y, image):
        reference = mreit.Reference(0.6, position=(x, y), radius=0.008)
        return " ".join(image_doubts(replace(simulation.scan, reference=reference), image))

    assert doubts(0, 0, simulation.truth) == ""
    assert "Half of the body is above 3 S/m" in doubts(0, 0, 5 * simulation.truth)
    assert "may lie in another tissue: on its scale, half of the body is above 1.5" in doubts(
        0, 0, 2.5 * simulation.truth
    )
    assert "three quarters of the body are below 0.075" in doubts(0, 0, simulation.truth / 8)
    assert "spans tissues of 0.36 and 1.4 S/m" in doubts(-0.007, 0.019, simulation.truth**2)


@pytest.fixture(scope="module")
def labelled():
    simulation = simulated(pixels=48)
    labels = np.where(simulation.truth > 1.1, 2, 1) * simulation.scan.mask
    return replace(simulation.scan, anatomy=mreit.Volume(labels, simulation.scan.grid))


@pytest.mark.parametrize(("value", "spread", "count"), [(0.01, 0.1, 0), (2.0, 0.3, 1), (0.35, 0.3, 0)])
def test_a_skull_cannot_conduct_like_csf(labelled, value, spread, count):
    scan = replace(labelled, tissues=(mreit.Tissue(2, name="Outer skull"),))
    assert len(tissue_doubts(scan, (1, 2), np.array([2.0, value]), np.full(2, spread))) == count


@pytest.mark.parametrize(
    ("name", "value", "count"), [(None, 5.0, 1), (None, 3.0, 0), (None, 1e-6, 0), ("leftWhiteMatter", 3.0, 1)]
)
def test_no_tissue_conducts_far_better_than_csf(labelled, name, value, count):
    scan = replace(labelled, tissues=(mreit.Tissue(2, name=name),))
    assert len(tissue_doubts(scan, (1, 2), np.array([0.6, value]), np.zeros(2))) == count


def test_a_voltage_that_is_too_low_for_the_reference_is_named(labelled):
    scan = replace(
        with_first(labelled, voltage=1.0), background=None, reference=mreit.Reference(0.6, label=1)
    )
    assert voltage_doubts(scan, [1.1, 1.0]) == []
    assert (
        "the reference gives the scale, on which the current needs 3 V" in voltage_doubts(scan, [3.0, 1.0])[0]
    )


def test_a_held_tissue_gives_the_scale_and_the_contacts_take_the_rest(labelled):
    needed = mreit.reconstruct(labelled, "fast", progress=False).voltages[0]
    scan = replace(with_first(labelled, voltage=2 * needed), background=None, tissues=(mreit.Tissue(1, 0.6),))
    result = mreit.reconstruct(scan, "fast", progress=False)
    assert np.median(result.conductivity[scan.mask]) == pytest.approx(0.6, rel=0.05)
    for found in (result, mreit.fit_regions(exact(scan))):
        assert number("other # V", " ".join(found.warnings)) == pytest.approx(needed, rel=0.15)


@pytest.mark.parametrize(("height", "count"), [(0.02, 1), (0.008, 0)])
def test_a_body_that_is_lower_than_its_pads_is_a_slab(height, count):
    grid = mreit.Grid.centred((20, 20, 3), (0.004, 0.004, 0.004))
    x, y, _ = np.moveaxis(grid.centres(), -1, 0)
    pads = (mreit.Electrode((side * 0.036, 0, 0), 0.02, height) for side in (-1, 1))
    scan = mreit.Scan(grid, np.hypot(x, y) < 0.036, (mreit.Injection(0.01, *pads, 1e-6 * y),), background=0.5)
    assert sum("extent_z_mm" in text for text in slab_doubts(scan)) == count
