"""Formats that a library reads for us: each must give the same voxels in the same place."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np
import pytest
from case_builder import NO_BZ, affine, assert_is_the_body, images, mr_image, save, write_case
from paravision_builder import save_paravision

from mreit_fenicsx.errors import InputError, InputWarning
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import load_image

pytestmark = pytest.mark.filterwarnings("ignore:.*utcnow")  # pynrrd's writer

SAMPLES = Path(nib.__file__).parent / "tests/data"
VALUES = np.random.default_rng(0).integers(4096, size=(24, 18, 3, 2)).astype("f4")
AFFINE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.1), [7, -20, 33]) @ affine(3)


def assert_holds(image, values, to_world):
    np.testing.assert_array_equal(image.values, values.reshape(*values.shape[:3], -1))
    np.testing.assert_allclose(1e3 * image.layout.in_metres[:3], to_world[:3], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.mgz", nib.MGHImage),
        ("a.mgh", nib.MGHImage),
        ("a.img", nib.Nifti1Pair),
        ("a.nii.bz2", nib.Nifti1Image),
        ("a.hdr", nib.Spm2AnalyzeImage),
    ],
)
def test_what_nibabel_writes(tmp_path, name, kind):
    kind(VALUES, AFFINE).to_filename(tmp_path / name)
    assert_holds(load_image(tmp_path / name), VALUES, AFFINE)


def test_plain_analyze_has_no_geometry_and_needs_both_its_files(tmp_path):
    nib.AnalyzeImage(VALUES, AFFINE).to_filename(tmp_path / "a.hdr")
    with pytest.raises(InputError, match="no geometry"):
        load_image(tmp_path / "a.hdr")
    (tmp_path / "a.img").unlink()
    with pytest.raises(InputError, match=r"a\.img is missing"):
        load_image(tmp_path / "a.hdr")


@pytest.mark.parametrize("name", ["tiny.mnc", "minc2_4d.mnc", "example4d+orig.HEAD"])
def test_minc_and_afni(name):
    theirs = nib.load(SAMPLES / name)
    values = np.moveaxis(theirs.get_fdata(), 0, 3) if name == "minc2_4d.mnc" else theirs.get_fdata()
    assert_holds(load_image(SAMPLES / name), values, theirs.affine)


@pytest.mark.parametrize("name", ["phantom_EPI_asc_CLEAR_2_1.PAR", "phantom_varscale.REC"])
def test_parrec(name):
    ours, theirs = load_image(SAMPLES / name), nib.as_closest_canonical(nib.load(SAMPLES / name))
    values = nib.as_closest_canonical(nib.Nifti1Image(ours.values, ours.layout.affine))
    np.testing.assert_allclose(values.get_fdata(), theirs.get_fdata())
    np.testing.assert_allclose(values.affine, theirs.affine, atol=1e-4)
    assert (ours.header.echo_planar, ours.header.echo_times) == (True, (0.03,) * 3)


def test_parrec_with_all_parts_of_three_echoes(tmp_path):
    path = Path(shutil.copy(SAMPLES / "T1_3echo_mag_real_imag_phase.PAR", tmp_path / "a.PAR"))
    with pytest.raises(InputError, match=r"a\.REC is missing"):
        load_image(path)
    with path.open() as stream:
        rows = nib.parrec.PARRECHeader.from_fileobj(stream).image_defs
    stored = 100 * rows["image_type_mr"] + rows["echo number"]
    np.repeat(stored, rows["recon resolution"][0].prod()).astype("<u2").tofile(tmp_path / "a.rec")
    path.write_bytes("# Müller\n".encode("cp1252") + path.read_bytes())
    phase = load_image(path, part="phase")
    np.testing.assert_allclose(phase.values[0, 0, 0], 1.53455 * np.arange(301, 304) - 3142)
    assert phase.header.echo_times == pytest.approx((1.29e-3, 3.28e-3, 5.27e-3))


@pytest.mark.parametrize(
    ("name", "space", "signs", "unit"),
    [("a.nrrd", "left-posterior-superior", (-1, -1, 1), "mm"), ("a.nhdr", "RAS", (1e-3,) * 3, "m")],
)
def test_nrrd_with_its_volumes_first(tmp_path, name, space, signs, unit):
    *steps, origin = AFFINE[:3].T * signs
    header = {"space": space, "space directions": [[np.nan] * 3, *steps], "space origin": origin}
    nrrd.write(str(tmp_path / name), np.moveaxis(VALUES, 3, 0), header | {"space units": [unit] * 3})
    assert_holds(load_image(tmp_path / name), VALUES, AFFINE)


def test_nrrd_in_no_anatomical_space_has_no_geometry(tmp_path):
    nrrd.write(str(tmp_path / "a.nrrd"), VALUES[..., 0], {"spacings": [1, 1, 1]})
    with pytest.raises(InputError, match="no geometry"):
        load_image(tmp_path / "a.nrrd")


def test_paravision_with_slices_and_echoes(tmp_path):
    path = save_paravision(tmp_path / "5/pdata/1", VALUES, AFFINE, times=(10, 30))
    for named in (path, path.parent, tmp_path / "5"):
        assert_holds(image := load_image(named), VALUES, AFFINE)
    assert (image.header.part, image.header.echo_times) == ("magnitude", (0.01, 0.03))
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated"):
        load_image(path)
    path.with_name("visu_pars").unlink()
    with pytest.raises(InputError, match="visu_pars, which describes it, is missing"):
        load_image(path)


@pytest.mark.parametrize("parts", [("magnitude", "phase"), ("complex",)])
def test_a_case_of_paravision_scans(tmp_path, parts):
    table = NO_BZ | {"injection_time_ms": 60}
    for scan, (key, sign) in enumerate([("plus", 1), ("minus", -1)], 5):
        z, table[key] = mr_image(sign), dict.fromkeys(parts, str(scan))
        for number, part in enumerate(parts, 1):
            values = {"magnitude": abs(z), "phase": np.angle(z), "complex": z}[part]
            save_paravision(tmp_path / f"{scan}/pdata/{number}", values, affine(), part)
    assert_is_the_body(read_case(write_case(tmp_path, table)), 4e-10)


def with_forms(path, sform_code, qform_code):
    image = nib.Nifti1Image(images()[1], None)
    image.set_sform(np.diag([1.1, 1.2, 1, 1]) @ affine(angle=0.2), sform_code)
    image.set_qform(affine(), qform_code)
    image.to_filename(path)
    return path


@pytest.mark.parametrize("template", [3, 4, 5])
def test_the_scanner_s_qform_counts_beside_a_template_s_sform(tmp_path, template):
    with_forms(tmp_path / "bz.nii", template, 1)
    assert_is_the_body(scan := read_case(write_case(tmp_path)))
    assert "the scanner's qform was used" in scan.warnings[0]


@pytest.mark.parametrize("codes", [(4, 0), (0, 4)])
def test_a_template_alone_gives_a_warning(tmp_path, codes):
    with pytest.warns(InputWarning, match="geometry is a template's"):
        load_image(with_forms(tmp_path / "bz.nii", *codes))


def test_a_sidecar_of_an_echo_planar_phase_difference(tmp_path):
    keys = {"EchoTime1": 0.005, "EchoTime2": 0.0075, "ScanningSequence": "GR_EP"}
    (tmp_path / "a.json").write_text(json.dumps(keys))
    header = load_image(save(tmp_path / "a.nii", images()[1])).header
    assert (header.echo_gap, header.echo_planar) == (pytest.approx(0.0025), True)


@pytest.mark.parametrize(("unit", "per_tesla"), [("Hz", 42.577478e6), ("rad/s", 2.6752219e8)])
def test_bz_as_a_frequency(tmp_path, unit, per_tesla):
    save(tmp_path / "bz.nii", per_tesla * images()[1])
    assert_is_the_body(read_case(write_case(tmp_path, {"bz_unit": unit})))
    (tmp_path / "bz.json").write_text(json.dumps({"Units": unit}))
    assert_is_the_body(read_case(write_case(tmp_path, {"bz_unit": None})))


def slice_files(folder, groups, axes=(0, 1, 2)):
    whole = nib.Nifti1Image(images(4)[1].transpose(axes), affine(4)[:, [*axes, 3]])
    for n, group in enumerate(groups):
        whole.slicer[tuple(group if axis == 2 else slice(None) for axis in axes)].to_filename(
            folder / f"{n}.nii"
        )
    return write_case(folder, {"bz": [f"{n}.nii" for n in range(len(groups))]}, slices=4), whole


@pytest.mark.parametrize(
    ("groups", "axes"),
    [
        ([slice(k, k + 1) for k in (2, 0, 3, 1)], (0, 1, 2)),
        ([slice(k, k + 1) for k in (3, 2, 1, 0)], (2, 1, 0)),
        ([slice(1, 4, 2), slice(0, 4, 2)], (0, 1, 2)),  # those that were excited together
    ],
)
def test_a_file_for_each_slice(tmp_path, groups, axes):
    case, whole = slice_files(tmp_path, groups, axes)
    assert_is_the_body(scan := read_case(case))
    assert (scan.layout.shape, scan.slice_thickness) == (whole.shape, None)
    np.testing.assert_allclose(scan.layout.affine, whole.affine, atol=1e-5)
    assert scan.origin.settings["injection"][0]["bz"][1] == {"file": "1.nii"}


@pytest.mark.parametrize(
    ("slices", "message"),
    [((0, 1, 3), "not one evenly spaced stack"), ((0, 1, 1), "1.nii and 2.nii hold the same slice")],
)
def test_a_missing_or_repeated_slice_is_refused(tmp_path, slices, message):
    with pytest.raises(InputError, match=message):
        read_case(slice_files(tmp_path, [slice(k, k + 1) for k in slices])[0])
