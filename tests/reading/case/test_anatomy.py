"""Bodies on grids of their own, tilted slices, and what is known of the tissues."""

import nibabel as nib
import numpy as np
import pytest
from case_builder import SHAPE, affine, body, field, images, positions, save, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import read_labels
from mreit_fenicsx.scan.body import Reference, Tissue, Volume
from mreit_fenicsx.writing.nifti_images import write_image

FINE = nib.affines.from_matvec(np.eye(3), [-21.5, -21.5, -21.5])
X, Y, Z = positions((44, 44, 44), FINE)
CAVITY = np.sqrt((X - 8) ** 2 + Y**2 + Z**2) < 4
LABELS = (body(X, Y, Z) * (abs(Z) < 20) * (1 + (X < -5)) * ~CAVITY).astype(np.uint8)
LABELLED = {
    "mask": None,
    "labels": "labels.nii",
    "thickness_mm": None,
    "background_conductivity_S_per_m": None,
}
SCALED = LABELLED | {"reference": {"label": 1, "conductivity_S_per_m": 0.4}}


def turned(degrees, slices=3, gap=1):
    rotation = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return nib.affines.from_matvec(rotation @ np.diag([1, 1, gap])) @ affine(slices)


def head(folder, to_world=None, slices=3, labels=LABELS, injection=(), **top):
    to_world = turned((15, 0, 0), gap=2) if to_world is None else to_world
    save(folder / "bz.nii", field(*positions((*SHAPE, slices), to_world)), to_world)
    save(folder / "labels.nii", labels, FINE)
    return write_case(folder, injection, **SCALED | top)


def millimetres(scan):
    return 1e3 * np.moveaxis(scan.grid.centres(), -1, 0)


@settings(max_examples=25)
@given(
    st.tuples(*[st.sampled_from([0, 7, -35, 60, 90, 180])] * 3),
    st.sampled_from([1, 3]),
    st.permutations(range(3)),
    st.tuples(*[st.sampled_from([1, -1])] * 3),
)
def test_slices_of_any_tilt_lie_where_they_were_measured(tmp_path_factory, degrees, slices, axes, flips):
    folder, to_world = tmp_path_factory.mktemp("case"), turned(degrees, slices, gap=2)
    path = head(folder, to_world, slices, slice_thickness_mm=3)
    stored = nib.load(folder / "bz.nii", mmap=False).as_reoriented(np.transpose([axes, flips]))
    nib.save(nib.Nifti1Image(stored.get_fdata(), stored.affine), folder / "bz.nii")
    scan = read_case(path)

    assert scan.grid.shape[2] == slices
    assert abs(scan.grid.axes[:, 2] @ to_world[:3, 2]) == pytest.approx(8)
    assert scan.grid.tilt <= np.pi / 2 + 1e-6
    assert scan.voxel[2] == pytest.approx(3e-3)
    np.testing.assert_array_equal(scan.mask, scan.anatomy.at(scan.grid.centres()) > 0)
    bz = scan.injections[0].bz
    np.testing.assert_allclose(bz[scan.mask], field(*millimetres(scan))[scan.mask], atol=1e-12)
    write_image(folder / "out.nii", field(*millimetres(scan)), scan)
    np.testing.assert_allclose(
        nib.load(folder / "out.nii").dataobj, nib.load(folder / "bz.nii").dataobj, atol=1e-12
    )


def test_labels_keep_their_cavities_and_lose_their_specks(tmp_path):
    labels = LABELS.copy()
    labels[0, 0, 0] = 5
    scan = read_case(head(tmp_path, labels=labels))
    np.testing.assert_array_equal(scan.anatomy.values, LABELS)
    np.testing.assert_allclose(1e3 * scan.anatomy.grid.affine[:3], FINE[:3], atol=1e-9)
    assert not Volume(scan.mask, scan.grid).at(np.array([[0.008, 0, 0]]))
    assert (scan.reference, scan.warnings) == (Reference(0.4, label=1), ())
    assert [name for name, _ in scan.summary()[:3]] == ["grid", "body", "scale"]
    assert "tilted by 15°" in repr(scan)


def test_the_mask_of_a_2d_scan_has_no_holes(tmp_path):
    scan = read_case(head(tmp_path, affine(), 1, thickness_mm=30))
    assert Volume(scan.mask, scan.grid).at(np.array([[0.008, 0, 0]]))
    assert scan.warnings == ()


def test_labels_that_are_only_taller_lend_their_grid(tmp_path):
    save(tmp_path / "labels.nii", 2 * images(5)[0].astype(np.uint8))
    scan = read_case(write_case(tmp_path, **LABELLED | {"background_conductivity_S_per_m": 1}))
    assert scan.anatomy.grid is scan.grid
    np.testing.assert_array_equal(scan.mask, images(5)[0])
    assert np.isfinite(scan.injections[0].bz).any(axis=(0, 1)).tolist() == [False, False, True, False, False]


def test_a_mask_on_another_grid_is_the_anatomy(tmp_path):
    head(tmp_path)
    scan = read_case(write_case(tmp_path, mask="labels.nii", thickness_mm=None))
    np.testing.assert_array_equal(scan.anatomy.values, (LABELS > 0) | CAVITY)
    assert scan.anatomy.values.dtype == bool
    assert read_labels(tmp_path / "labels.nii", scan).grid.shape == LABELS.shape


def test_a_mask_beside_labels_limits_bz(tmp_path):
    save(tmp_path / "brain.nii", abs(X) < 5, FINE)
    scan = read_case(head(tmp_path, mask="brain.nii"))
    np.testing.assert_array_equal(
        np.isfinite(scan.injections[0].bz), scan.mask & (abs(millimetres(scan)[0] + 0.01) < 5)
    )
    assert scan.mask[abs(millimetres(scan)[0]) > 10].any()


def test_a_body_beside_the_images_gives_a_warning(tmp_path):
    path = head(tmp_path, affine(), 1)
    save(tmp_path / "bz.nii", images()[1], nib.affines.from_matvec(np.eye(3), [0, 5.5, 0]) @ affine())
    assert "Is it registered" in read_case(path).warnings[0]


def test_electrodes_of_a_tilted_2d_scan_lie_in_its_plane(tmp_path):
    to_world = nib.affines.from_matvec(np.eye(3), [0, 0, 70]) @ turned((0, 40, 0), 1)
    for name, image in zip(("mask.nii", "bz.nii"), images(), strict=True):
        save(tmp_path / name, image, to_world)
    x = 18 * np.cos(np.radians(40))
    ends = {"source": {"position_mm": [-x, 0], "width_mm": 2}, "sink": {"position_mm": [x, 0], "width_mm": 2}}
    grid = read_case(write_case(tmp_path, ends)).grid
    assert 1e3 * grid.in_plane((1e-3 * x, 0)) == pytest.approx(
        [x, 0, 70 - 18 * np.sin(np.radians(40))], abs=1e-4
    )
    with pytest.raises(InputError, match=r"source at \(-18, 0\) mm is 5.\d+ mm from"):
        read_case(write_case(tmp_path))


def test_what_is_known_beforehand(tmp_path):
    save(tmp_path / "guide.nii", np.where(CAVITY, np.nan, X), FINE)
    ball = {"position_mm": [-8, 0, 3], "radius_mm": 4, "conductivity_S_per_m": 0.3}
    tissues = [
        {"label": 1, "conductivity_S_per_m": 0.2},
        {"label": 2, "conductivity_S_per_m": 1, "uncertainty_S_per_m": 0.5},
    ]
    keys = {"guide": "guide.nii", "background_conductivity_S_per_m": 2, "lead_uncertainty_mm": 2}
    scan = read_case(head(tmp_path, injection={"voltage_V": 1}, reference=ball, tissue=tissues, **keys))
    assert scan.reference == Reference(0.3, position=(-0.008, 0, 0.003), radius=0.004)
    assert scan.tissues == (Tissue(1, 0.2), Tissue(2, 1, 0.5))
    assert (scan.background, scan.lead_uncertainty) == (None, 0.002)
    np.testing.assert_array_equal(scan.guide.values, X * ~CAVITY)
    assert [text.split()[5] for text in scan.warnings] == ["background_conductivity_S_per_m", "voltage_V"]
    assert ("scale", "from the fixed tissues") in read_case(
        head(tmp_path, reference=None, tissue=tissues)
    ).summary()


def test_a_tissue_may_name_the_reference_and_tie_labels_to_it(tmp_path):
    scan = read_case(head(tmp_path, tissue={"labels": [1, 2], "name": "gel"}))
    assert scan.tissues == (Tissue((1, 2), name="gel"),)
    rows = dict(scan.summary())
    assert rows["scale"].endswith("in label 1 (gel, tied to 2)")
    assert rows["tissue 1, 2"] == "gel: one value for all its labels"


def test_a_reference_label_may_come_later(tmp_path):
    reference = {"label": 7, "conductivity_S_per_m": 1}
    assert read_case(write_case(tmp_path, reference=reference)).reference.label == 7


def known(**keys):
    return {"conductivity_S_per_m": 1} | keys


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reference": known(label=3)}, "reference: label 3 is absent.*are 1, 2"),
        ({"reference": known(position_mm=[8, 0, 0], radius_mm=2)}, "outside the body"),
        ({"reference": known(position_mm=[0, 0], radius_mm=2)}, r"as \(x, y, z\)"),
        ({"reference": known(position_mm=[40, 0], radius_mm=2), "thickness_mm": 9}, "outside the body"),
        ({"reference": known(label=1, radius_mm=2)}, "give position_mm and radius_mm, or label"),
        ({"reference": None, "tissue": known(label=1, uncertainty_S_per_m=1)}, "only up to a factor"),
        ({"tissue": known(label=1)}, "tissue 1: it is given twice"),
        (
            {"tissue": {"labels": [2, 1], "conductivity_S_per_m": 0}},
            "label 1 is the reference, which must conduct",
        ),
        ({"tissue": known(labels=[2, 1])}, "tissue 2, 1: .*the reference, label 1. Keep one value"),
        ({"tissue": [{"labels": [1, 2]}, {"label": 2}]}, "tissue 2: label 2 is given twice"),
        ({"tissue": {"label": 2, "labels": [2]}}, "tissue 1: give either label, or labels"),
        ({"tissue": {"name": "bone"}}, "give either label, or labels"),
        ({"tissue": {"label": 2, "labels": "labels.nii"}}, "An image of labels belongs at the top"),
        ({"tissue": {"labels": [2, 9]}}, "label 9 is absent"),
        ({"tissue": {"label": 2, "uncertainty_S_per_m": 1}}, "a prior needs a conductivity above 0"),
        ({"tissue": {"label": 2, "conductivity_S_per_m": -1}}, "greater than or equal to 0"),
        ({"tissue": {"label": 2, "name": "a\nb"}}, "one line of plain text"),
        (
            {"reference": None, "tissue": {"label": 1, "conductivity_S_per_m": 0}, "thickness_mm": 9},
            "only up to a factor",
        ),
        ({"tissue": known(label=9)}, "tissue 9: label 9 is absent"),
        (
            {"to_world": nib.affines.from_matvec(np.eye(3), [0, 0, 90]) @ affine(3)},
            "labels.nii: .*does not overlap",
        ),
        ({"labels": LABELS / 2}, "labels.nii: labels must be whole numbers"),
        ({"labels": 0 * LABELS}, "holds no labels"),
        ({"labels": LABELS * (abs(X) > 1)}, "separate bodies"),
        ({"slice_thickness_mm": 50}, "only 8 mm apart.*thickness_mm"),
        (
            {"injection": {"sink": {"position_mm": [8, 4, 0], "width_mm": 3, "height_mm": 3}}},
            "sink .* too far",
        ),
        ({"to_world": turned((90, 0, 0), 1), "slices": 1, "thickness_mm": 9}, "so steep a slice"),
    ],
)
def test_what_does_not_fit_the_body_is_named(tmp_path, keys, message):
    keys = {"to_world": affine(3, 0) @ np.diag([1, 1, 2, 1])} | keys
    with pytest.raises(InputError, match=message):
        read_case(head(tmp_path, **keys))


def test_a_coronal_stack_is_a_volume_until_its_slices_are_named(tmp_path):
    coronal = turned((90, 0, 0))
    (tmp_path / "bz.json").write_text('{"SliceThickness": 4}')
    volume = read_case(head(tmp_path, coronal))
    assert (volume.grid.shape, volume.grid.tilt, volume.slice_thickness) == ((24, 3, 18), 0, None)
    stack = read_case(head(tmp_path, coronal, slice_thickness_mm=4))
    assert stack.grid.shape == (24, 18, 3)
    assert stack.grid.axes[:, 2] == pytest.approx([0, 1, 0])
