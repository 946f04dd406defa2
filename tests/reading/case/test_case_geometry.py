import nibabel as nib
import numpy as np
import pytest
from case_builder import VOXEL, affine, assert_is_the_body, images, save, write_case
from hypothesis import given, settings
from hypothesis import strategies as st

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import read_labels, read_volume
from mreit_fenicsx.writing.nifti_images import write_image

orientations = st.tuples(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))


def save_reoriented(path, array, to_world, orientation):
    image = nib.Nifti1Image(array.astype(float), to_world)
    nib.save(image.as_reoriented(np.transpose(orientation)), path)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    orientations,
    orientations,
    st.sampled_from([0, 0.3, np.pi / 4, -np.pi / 4, 2.0, np.pi]),
    st.sampled_from([1, 4]),
    st.tuples(*[st.integers(-200, 200)] * 3),
)
def test_any_storage_order_gives_the_same_world(tmp_path_factory, of_mask, of_bz, angle, slices, shift):
    folder = tmp_path_factory.mktemp("case")
    to_world = affine(slices, angle)
    to_world[:3, 3] += shift
    mask, bz = images(slices, angle)
    save_reoriented(folder / "mask.nii", mask, to_world, of_mask)
    save_reoriented(folder / "bz.nii", bz, to_world, of_bz)
    ends = {
        name: {"position_mm": [x + shift[0], shift[1]], "width_mm": 8}
        for name, x in (("source", -18), ("sink", 18))
    }
    scan = read_case(write_case(folder, ends))

    assert_is_the_body(scan, 1e-12, np.reshape(shift, (3, 1, 1, 1)))
    assert scan.grid.affine[0, 0] > 0.7 * scan.grid.spacing[0]
    write_image(folder / "out.nii.gz", np.nan_to_num(scan.injections[0].bz), scan)
    out, stored = nib.load(folder / "out.nii.gz"), nib.load(folder / "bz.nii")
    np.testing.assert_allclose(out.get_fdata(), stored.get_fdata(), rtol=1e-6)
    np.testing.assert_array_equal(out.affine, stored.affine)
    np.testing.assert_array_equal(read_labels(folder / "mask.nii", scan), scan.mask)


@pytest.mark.parametrize("shape", [(24, 18), (24, 18, 1, 1), (24, 18, 1, 1, 1)])
@pytest.mark.parametrize(("unit", "scale"), [("meter", 1e-3), ("micron", 1e3), ("unknown", 1)])
def test_results_keep_the_stored_shape_and_unit(tmp_path, shape, unit, scale):
    to_world = np.diag([scale, scale, scale, 1]) @ affine()
    save(tmp_path / "bz.nii", images()[1].reshape(shape), to_world, unit, nib.Nifti2Image)
    scan = read_case(write_case(tmp_path))
    assert_is_the_body(scan)

    write_image(tmp_path / "out.nii", scan.mask * 1.0, scan)
    out = nib.load(tmp_path / "out.nii")
    assert (out.shape, out.get_data_dtype()) == (shape, np.float32)
    np.testing.assert_allclose(out.affine, to_world, rtol=1e-6)
    np.testing.assert_allclose(read_volume(tmp_path / "out.nii")[1].affine, scan.grid.affine, atol=1e-8)


def test_vector_components_are_written_untouched(tmp_path):
    save_reoriented(tmp_path / "bz.nii", images()[1], affine(), ((1, 0, 2), (-1, 1, 1)))
    scan = read_case(write_case(tmp_path))
    write_image(tmp_path / "j.nii", np.nan_to_num(scan.injections[0].bz)[..., None] * [1, 2, 3], scan)
    expected = nib.load(tmp_path / "bz.nii").get_fdata()[..., None] * [1, 2, 3]
    np.testing.assert_allclose(nib.load(tmp_path / "j.nii").get_fdata(), expected, rtol=1e-6)


@pytest.mark.parametrize("form", ["cropped", "zero", "nan"])
def test_a_slab_lies_on_the_grid_of_a_taller_mask(tmp_path, form):
    mask, bz = images(8)
    measured = (np.arange(8) >= 2) & (np.arange(8) < 5)
    if form == "cropped":
        slab = nib.Nifti1Image(bz, affine(8)).slicer[:, :, 4:1:-1]
    else:
        slab = nib.Nifti1Image(np.where(measured, bz, 0 if form == "zero" else np.nan), affine(8))
    nib.save(slab, tmp_path / "bz.nii")
    scan = read_case(write_case(tmp_path, slices=8, thickness_mm=None))

    np.testing.assert_array_equal(scan.mask, mask)
    np.testing.assert_allclose(scan.injections[0].bz, np.where(mask & measured, bz, np.nan))
    if form != "cropped":
        with pytest.raises(InputError, match="some slices are blank"):
            read_case(write_case(tmp_path, thickness_mm=None, mask=None))
    assert scan.origin.first_slice == (2 if form == "cropped" else 0)
    write_image(tmp_path / "out.nii", np.nan_to_num(scan.injections[0].bz), scan)
    np.testing.assert_allclose(nib.load(tmp_path / "out.nii").dataobj, np.nan_to_num(slab.dataobj), rtol=1e-6)


def test_bare_arrays_follow_axes_and_origin(tmp_path):
    mask, bz = (image[:, ::-1, 0].T for image in images())  # as a picture: rows run down
    np.savez(tmp_path / "scan.npz", mask=mask, bz=bz)
    keys = {"voxel_mm": VOXEL[:2], "axes": ["-y", "x"], "mask": {"file": "scan.npz", "variable": "mask"}}
    data = {"bz": {"file": "scan.npz", "variable": "bz"}}
    scan = read_case(write_case(tmp_path, data, **keys))
    assert_is_the_body(scan)
    np.testing.assert_array_equal(read_labels(tmp_path / "scan.npz", scan, variable="mask"), scan.mask)

    shifted = read_case(write_case(tmp_path, data, origin_mm=[-22, 21.25, 7], **keys))
    assert_is_the_body(shifted, offset=np.reshape([1, 0, 7], (3, 1, 1, 1)))


def changed(row, column, value):
    result = affine()
    result[row, column] += value
    return result


TILT = nib.affines.from_matvec(nib.eulerangles.euler2mat(x=np.radians(10)))


@pytest.mark.parametrize(
    ("to_world", "message"),
    [
        (changed(0, 3, 0.5), "different grids"),
        (changed(1, 3, 2.5), "different grids"),
        (changed(2, 3, 4.0), "different grids"),
        (changed(0, 0, 0.1), "different grids"),
        (affine(angle=0.05), "different grids"),
        (changed(0, 1, 0.3), "sheared"),
        (TILT @ affine(), "different grids"),
        (np.diag([1e-3, 1e-3, 1e-3, 1]) @ affine(), "unit of length is wrong"),
    ],
)
def test_wrong_geometry_is_named(tmp_path, to_world, message):
    save(tmp_path / "roi.nii", images()[0], to_world)
    with pytest.raises(InputError, match=f"roi.nii: .*{message}"):
        read_case(write_case(tmp_path, roi="roi.nii"))


def with_forms(folder, sform, qform, **top):
    image = nib.Nifti1Image(images()[1], None)
    image.set_sform(sform, code=0 if sform is None else 1)
    image.set_qform(qform, code=0 if qform is None else 1)
    nib.save(image, folder / "bz.nii")
    return read_case(write_case(folder, **top))


def test_sform_and_qform(tmp_path):
    assert_is_the_body(with_forms(tmp_path, None, affine()))
    assert_is_the_body(with_forms(tmp_path, changed(2, 2, -VOXEL[2]), None))
    assert_is_the_body(with_forms(tmp_path, None, None, voxel_mm=VOXEL))
    assert "the sform was used" in with_forms(tmp_path, affine(), changed(0, 3, 9)).warnings[0]
    mirrored = with_forms(tmp_path, affine(), np.diag([-1, 1, 1, 1]) @ affine())
    assert_is_the_body(mirrored)
    assert "mirror images" in mirrored.warnings[0]
    with pytest.raises(InputError, match=r"no geometry.*voxel_mm"):
        with_forms(tmp_path, None, None)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (images()[0] * 1.5, "whole numbers.*1.5"),
        (images()[0] * -1.0, "whole numbers"),
        (~images()[0], "no labels"),
        (np.zeros((5, 5, 1)), "does not overlap"),
    ],
)
def test_bad_labels(tmp_path, labels, message):
    with pytest.raises(InputError, match=f"labels.nii: .*{message}"):
        read_labels(save(tmp_path / "labels.nii", labels), read_case(write_case(tmp_path)))
