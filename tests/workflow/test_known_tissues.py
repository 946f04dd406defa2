"""Named, tied and insulating tissues, against the same body with its labels edited by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scans import exact, simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.anatomy.reference import in_reference
from mreit_fenicsx.anatomy.segmentation import INSULATOR, Segmentation
from mreit_fenicsx.scan.body import BodyMesh
from mreit_fenicsx.workflow.priors import priors_of

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
GRID = mreit.Grid.centred((12, 12, 12), (2e-3,) * 3)
DEPTH = np.abs(GRID.centres()).max(axis=-1)
NESTED = 1 + (DEPTH < 0.008) + 1 * (DEPTH < 0.004)  # a cube of label 3, in a shell of 2, in one of 1


def cube(*tissues, **changes):
    pads = (mreit.Electrode((x, 0, 0), 0.006, 0.006) for x in (-0.012, 0.012))
    injection = mreit.Injection(1e-3, *pads, 1e-6 * GRID.centres()[..., 1])
    keys = {"background": 0.5, "anatomy": mreit.Volume(NESTED, GRID), "tissues": tissues} | changes
    return mreit.Scan(GRID, NESTED > 0, (injection,), **keys)


def test_tied_and_insulating_labels_are_fitted_as_if_they_were_merged_and_erased(tmp_path):
    def sigma(x, y, z):
        discs = [np.hypot(x + 0.02, y) < 0.01, np.hypot(x - 0.015, y) < 0.014]
        return np.select(discs, [1e-5, 1.0], 0.5) * (np.hypot(x, y) < 0.05)

    simulation = simulated(mreit.Phantom(sigma, (0.11, 0.11), 0.04), 40)
    scan, labels = exact(simulation.scan), simulation.labels
    by_hand = mreit.fit_regions(scan, mreit.Volume(np.where(labels == 1, 0, labels), scan.grid))
    split = np.where((labels > 1) & (scan.grid.centres()[..., 1] > 0), labels + 2, labels)
    tissues = mreit.Tissue(1, 0, name="rod"), mreit.Tissue([4, 2]), mreit.Tissue((3, 5), name="gel")
    result = mreit.fit_regions(replace(scan, tissues=tissues), split)
    assert (result.labels, result.names) == ((1, 2, 3, 4, 5), ("rod", None, "gel", None, "gel"))
    assert result.conductivity == pytest.approx([0, *by_hand.conductivity, *by_hand.conductivity], rel=1e-6)
    assert result.conductivity[2] == pytest.approx(1, rel=0.05)
    assert result.uncertainty[[0, 1, 3]].tolist() == [0, 0, 0]
    assert result.correlation[2, 4] == pytest.approx(1)
    assert result.image[scan.mask] == pytest.approx(result.conductivity[split[scan.mask] - 1])
    assert "label 5 (gel, tied to 3)" in dict(result.summary())


def test_an_insulator_is_cut_out_of_voxels():
    scan = cube(mreit.Tissue([2, 3], 0))
    tissues = Segmentation.of(scan)
    assert (tissues.labels, tissues.input_labels) == ((1,), (1, 2, 3))
    for body in (scan.body, tissues.image):
        np.testing.assert_array_equal(body.values, NESTED == 1)
    np.testing.assert_array_equal(tissues.on(scan), NESTED)
    assert tissues.by_input_label(np.array([0.5])).tolist() == [0.5, 0, 0]


def test_the_background_is_that_within_an_insulating_wall():
    scan = cube(mreit.Tissue(1, name="wall"))
    pads = (mreit.Electrode((x, 0, 0), 0.006, 0.006) for x in (-0.008, 0.008))
    inner = replace(scan.injections[0], **dict(zip(("source", "sink"), pads, strict=True)))
    walled = replace(scan, injections=(inner,), tissues=(mreit.Tissue(1, 0),))
    tissues = Segmentation.of(walled)
    assert priors_of(walled, tissues, tissues.on(walled))[1] == 2
    with pytest.raises(
        mreit.InputError, match=r"source .* 4.24 mm from the surface of the tissues that are not"
    ):
        replace(scan, tissues=walled.tissues)


def test_an_insulator_in_a_mesh_is_held_at_next_to_nothing():
    points = 0.012 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [0, 0]])
    cells = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
    mesh = BodyMesh(points, cells, {}, np.array([5, 6, 7, 8]))
    known = mreit.Tissue(5, 0), mreit.Tissue([8, 6], 2.0)
    scan = cube(*known, mesh=mesh, thickness=0.01, anatomy=None, background=None)
    tissues = Segmentation.of(scan)
    assert (tissues.labels, tissues.cells.tolist()) == ((INSULATOR, 6, 7), [1, 2, 3, 2])
    knowledge = priors_of(scan, tissues, tissues.on(scan))[0]
    assert np.exp(knowledge.mean[:2]) == pytest.approx([1e-5, 2])
    assert (knowledge.spread > 0).tolist() == [False, False, True]


def test_a_reference_holds_the_labels_that_are_tied_to_it():
    scan = cube(mreit.Tissue([2, 3]), reference=mreit.Reference(0.7, label=3), background=None)
    tissues = Segmentation.of(scan)
    knowledge, anchor = priors_of(scan, tissues, tissues.on(scan))
    assert (anchor, knowledge.spread[1], np.exp(knowledge.mean[1])) == (3, 0, pytest.approx(0.7))
    assert set(NESTED[in_reference(scan)]) == {2, 3}


@pytest.mark.parametrize(
    ("tissue", "message"),
    [
        (
            mreit.Tissue(2, 0, name="skull"),
            r"label 2 \(skull\) held at 0, .* 64 voxels of label 3 are cut off",
        ),
        (mreit.Tissue([1, 2, 3], 0), "every tissue is held at 0"),
        (mreit.Tissue([]), "Give a whole number, or a list"),
        (mreit.Tissue("skull"), "Give a whole number, or a list"),
        (mreit.Tissue([2, 2]), "label 2 is given twice"),
        (mreit.Tissue(2, 0, 0.1), "a prior needs a conductivity above 0"),
        (mreit.Tissue(2, -1), "conductivity is -1"),
    ],
)
def test_a_tissue_that_cannot_be_is_refused(tissue, message):
    with pytest.raises(mreit.InputError, match=message):
        cube(tissue)
