"""NIfTI headers that bend the standard, and the JSON sidecars beside them."""

import json
import struct

import nibabel as nib
import numpy as np
import pytest
from case_builder import affine, assert_is_the_body, images, save, write_case

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.writing.nifti_images import write_image


def save_bz(folder, sform_code=1, qform_code=1, qform=None):
    image = nib.Nifti1Image(images()[1], None)
    image.set_sform(affine(), sform_code)
    image.set_qform(affine() if qform is None else qform, qform_code)
    nib.save(image, folder / "bz.nii")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("vox_offset", 0),
        ("vox_offset", 348),
        ("quatern_b", 2),
        ("quatern_c", np.nan),
        ("srow_x", np.nan),
        ("srow_x", 0),
    ],
)
def test_a_flawed_field_leaves_the_image_in_place(tmp_path, field, value):
    save_bz(tmp_path)
    with open(tmp_path / "bz.nii", "r+b") as stream:
        stream.seek(nib.nifti1.header_dtype.fields[field][1])
        stream.write(struct.pack("f", value))
    scan = read_case(write_case(tmp_path))
    assert_is_the_body(scan)
    write_image(tmp_path / "out.nii", 1.0 * scan.mask, scan)
    np.testing.assert_allclose(nib.load(tmp_path / "out.nii").affine, affine())


@pytest.mark.parametrize("codes", [(1, 1), (0, 1), (2, 0), (4, 1)])
def test_results_keep_both_forms_and_their_codes(tmp_path, codes):
    save_bz(tmp_path, *codes, qform=affine(angle=0.5) if codes[0] == 4 else None)
    scan = read_case(write_case(tmp_path))
    write_image(tmp_path / "out.nii", 1.0 * scan.mask, scan)
    out, stored = (nib.load(tmp_path / name).header for name in ("out.nii", "bz.nii"))
    assert (out["sform_code"], out["qform_code"]) == codes
    np.testing.assert_allclose(
        [out.get_sform(), out.get_qform()], [stored.get_sform(), stored.get_qform()], atol=1e-5
    )


def test_a_sidecar_gives_the_unit_and_the_thickness(tmp_path):
    save(tmp_path / "bz.nii", 1e9 * images(3)[1])
    (tmp_path / "bz.json").write_text(json.dumps({"Units": "nT", "SliceThickness": 2}), "utf-8-sig")
    scan = read_case(write_case(tmp_path, {"bz_unit": None}, slices=3))
    assert_is_the_body(scan)
    assert (scan.slice_thickness, scan.has_gaps) == (0.002, True)
    assert not read_case(write_case(tmp_path, {"bz_unit": "nT"}, slice_thickness_mm=3.5)).has_gaps
    with pytest.raises(InputError, match=r"bz_unit is 'T', but .* says 'nT'"):
        read_case(write_case(tmp_path))


@pytest.mark.parametrize(
    "text", ["{", "[" * 10**5, '{"EchoTime": 35}', '{"SliceThickness": "thin"}'], ids=len
)
def test_a_flawed_sidecar_is_passed_over(tmp_path, text):
    (tmp_path / "bz.json").write_text(text)
    scan = read_case(write_case(tmp_path))
    assert_is_the_body(scan)
    assert "bz.json" in scan.warnings[0]
