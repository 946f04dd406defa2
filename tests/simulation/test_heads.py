"""Labelled volumes with separate slices and tracked leads: the built-in head, the tank, the user's labels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.simulation import PHANTOMS, Phantom, Slices, simulate
from mreit_fenicsx.writing.simulated_case import write_case

GRID = Grid.centred((14, 16, 14), (4e-3, 4e-3, 4e-3))
TISSUES = {2: 0.4, 7: 0.1, 9: 0.0}


def blocks():
    labels = np.pad(np.full((12, 14, 12), 2), 1)
    labels[3:11, 4:12, 2:12], labels[6:8, 7:9, 6:8] = 7, 9
    return labels


def tank(**options):
    return simulate("tank", **{"pixels": 20, "slices": Slices(), "refinement": 1, "injections": 1} | options)


@pytest.fixture(scope="module")
def head():
    return simulate("head", pixels=48, label_size=4e-3, refinement=1)


def test_a_head_is_scanned_as_laboratories_do(head):
    scan = head.scan
    assert head.conductivities == {1: 0.33, 2: 0.012, 3: 1.65, 4: 0.3, 5: 0.15}
    assert (scan.reference.label, scan.reference.conductivity) == (3, 1.65)
    assert (scan.grid.shape[2], scan.slice_thickness, scan.anatomy.grid.spacing[2]) == (3, 3e-3, 4e-3)
    for injection in scan.injections:
        seen = np.isfinite(injection.bz)
        assert injection.current == 1e-3
        assert seen[head.labels > 3].all()
        assert np.mean(head.labels[seen] >= 3) > 0.97
        assert 1e-9 < np.ptp(injection.bz[seen]) < 3e-8


def test_the_layers_of_a_small_head_have_no_holes(head):
    labels = np.pad(head.scan.anatomy.values, 1)
    air, count = ndimage.label(labels == 0)
    assert count == 2  # around the head, and the sinus
    for outer, layer in ((air == 1, 1), (labels == 1, 2), (air == 2, 2)):
        touching = labels[ndimage.binary_dilation(outer, np.ones((3, 3, 3))) & ~outer & (air != 1)]
        assert set(touching) == {layer}
    assert ndimage.label(labels == 3, np.ones((3, 3, 3)))[1] == 2  # round the brain, and the ventricle


def test_leads_start_at_their_pads_and_keep_clear_of_the_body(head):
    anatomy = head.scan.anatomy
    skin = anatomy.grid.centres()[anatomy.values == 1]
    for injection in head.scan.injections:
        for pad, lead in ((injection.source, injection.source_lead), (injection.sink, injection.sink_lead)):
            assert np.linalg.norm(lead[0] - pad.position) < 6e-3
            assert np.linalg.norm(lead[3:, None] - skin, axis=2).min() > 0.01


def test_the_tracking_error_moves_the_stated_leads_and_not_the_field():
    true, stated = (tank(injections=8, lead_error=error).scan for error in (0, 2e-3))
    shifts = []
    for a, b in zip(true.injections, stated.injections, strict=True):
        assert np.array_equal(a.bz, b.bz, equal_nan=True)
        shifts += [b.source_lead - a.source_lead, b.sink_lead - a.sink_lead]
    assert np.ptp(shifts, axis=1).max() < 1e-12
    assert np.std(shifts) == pytest.approx(stated.lead_uncertainty, rel=0.25)
    assert stated.lead_uncertainty == 2e-3


def test_leads_that_are_not_tracked_still_give_their_field():
    tracked, untracked = (tank(tracked_leads=flag).scan.injections[0] for flag in (True, False))
    assert untracked.source_lead is None
    assert np.array_equal(tracked.bz, untracked.bz, equal_nan=True)


def test_the_stray_field_is_harmonic_but_for_the_slices_offsets():
    scan, clean = (tank(slices=Slices(5, spacing=0.01), stray=stray).scan for stray in (True, False))
    stray = 1e9 * (scan.injections[0].bz - clean.injections[0].bz)
    seen = np.isfinite(stray)
    x, y, z = 20 * scan.grid.centres()[seen].T
    harmonic = np.c_[x**0, x, y, z, x * y, x * z, y * z, x**2 - y**2, x**2 - z**2]
    offsets = np.eye(5)[np.argwhere(seen)[:, 2]]

    def left_by(basis):
        return np.std(stray[seen] - basis @ np.linalg.lstsq(basis, stray[seen])[0])

    assert left_by(np.c_[harmonic, offsets]) < 1e-9
    assert min(left_by(harmonic), left_by(offsets)) > 0.1


@pytest.mark.parametrize("images", [False, True])
def test_the_noise_is_the_same_wherever_there_is_signal(images):
    options = {"label_size": 8e-3, "refinement": 1, "injections": 1, "images": images}
    noisy, clean = (simulate("head", pixels=48, noise=n, **options).scan.injections[0] for n in (None, 0))
    assert np.nanstd(noisy.bz - clean.bz) * 1e9 == pytest.approx(0.1, rel=0.06)


def test_the_users_labels_keep_their_numbers_and_their_grid():
    phantom = Phantom.from_labels(blocks(), GRID, TISSUES, signal=[7])
    simulation = simulate(phantom, injections=1, slices=Slices(2, tilt=0, spacing=0.024, thickness=4e-3))
    scan = simulation.scan
    assert np.array_equal(scan.anatomy.values, np.where(blocks() == 9, 0, blocks()))
    assert np.allclose(scan.anatomy.grid.affine, GRID.affine)
    assert simulation.conductivities == {2: 0.4, 7: 0.1}
    assert (scan.reference.label, scan.injections[0].current) == (2, 1e-3)
    assert np.array_equal(np.isfinite(scan.injections[0].bz), simulation.labels == 7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: simulate("head", pixels=32, label_size=6e-3, refinement=1, slices=2),
        lambda: tank(slices=Slices(1, tilt=-0.3), label_size=4e-3, lead_error=0),
        lambda: tank(slices=None, tracked_leads=True),
        lambda: tank(slices=None, label_size=7e-3),
        lambda: tank(images=True),
        lambda: simulate(
            replace(PHANTOMS["tank"], conductivity=lambda *p: PHANTOMS["tank"].conductivity(*p) * (1 + p[0])),
            pixels=16,
            slices=Slices(),
        ),
    ],
    ids=["head", "one slice", "leads alone", "labels alone", "images", "no tissues"],
)
def test_a_written_case_reads_back(tmp_path, make):
    simulation = make()
    scan, read = simulation.scan, read_case(write_case(simulation, tmp_path))
    assert read.warnings == ()
    assert (read.reference, read.lead_uncertainty) == (scan.reference, scan.lead_uncertainty)
    assert read.voxel == pytest.approx(scan.voxel)
    assert np.allclose(read.grid.centres(), scan.grid.centres(), atol=1e-6)
    assert np.allclose(read.body.grid.affine, scan.body.grid.affine, atol=1e-7)
    assert np.array_equal(read.body.values, scan.body.values)
    for found, given in zip(read.injections, scan.injections, strict=True):
        assert np.allclose(found.bz, given.bz, atol=1e-13, equal_nan=True)
        assert np.allclose(
            [found.source_lead, found.sink_lead], [given.source_lead, given.sink_lead], atol=1e-7
        )
    if simulation.conductivities:
        table = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True)
        assert (
            dict(zip(table["label"], table["conductivity_S_per_m"], strict=True)) == simulation.conductivities
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Slices(tilt=10), "tilt is 572.* degrees"),
        (lambda: Slices(spacing=15), "spacing is 15000 mm"),
        (lambda: Slices(spacing=2e-3), "thickness is 3 mm. Give from 0.1 to 2 mm"),
        (lambda: simulate("head", slices=0), "slices is 0"),
        (lambda: simulate("head", label_size=4), "label_size is 4000 mm"),
        (lambda: simulate("head", label_size=2e-4), "larger label size"),
        (lambda: simulate("disc", slices=Slices()), "need a volume"),
        (lambda: simulate("disc", tracked_leads=True), "need a volume"),
        (lambda: tank(lead_error=1), "lead_error is 1000 mm"),
        (lambda: tank(slices=Slices(spacing=0.05)), r"slices hold 0, \d+, 0 voxels"),
        (lambda: simulate(Phantom.from_labels(blocks(), GRID, TISSUES, reference=9)), "label 9 is not in"),
        (lambda: simulate(Phantom.from_labels(blocks(), GRID, TISSUES, signal=[9])), "No part of the body"),
        (lambda: Phantom.from_labels(blocks(), GRID, {2: 0.4, 9: 0}), "Label 7 has no conductivity"),
        (lambda: Phantom.from_labels(blocks(), GRID, TISSUES | {7: -1}), "label 7 is -1 S/m"),
        (lambda: Phantom.from_labels(blocks(), GRID, TISSUES | {0: 1}), "Label 0 is what insulates"),
        (lambda: Phantom.from_labels(blocks(), GRID, TISSUES, signal=[3]), "Label 3 is to give"),
        (lambda: Phantom.from_labels(blocks() / 4, GRID, TISSUES), "whole numbers"),
        (lambda: Phantom.from_labels(blocks()[..., 3], GRID, TISSUES), "have shape"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
