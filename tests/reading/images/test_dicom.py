import gzip
import pickle
import shutil
import subprocess
from pathlib import Path

import dcm2niix
import nibabel as nib
import numpy as np
import pydicom
import pytest
from case_builder import NO_BZ, affine, assert_is_the_body, mr_image, write_case
from dicom_builder import PATIENT, frames, save_classic, save_enhanced
from scipy.spatial.transform import Rotation

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import load_image, read_volume
from mreit_fenicsx.writing.nifti_images import write_image

STORED = np.random.default_rng(0).integers(4096, size=(24, 18, 4))


def oblique(*degrees):
    return nib.affines.from_matvec(
        Rotation.from_euler("xyz", degrees, True).as_matrix(), [7, -20, 33]
    ) @ affine(4)


def assert_same_as_converted(source, scratch):
    folder = source if source.is_dir() else source.parent
    subprocess.run([dcm2niix.bin, "-f", "converted", "-o", scratch, folder], check=True, capture_output=True)
    (converted,) = scratch.glob("converted*.nii")
    (ours, grid), (theirs, their_grid) = read_volume(source), read_volume(converted)
    np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_allclose(grid.affine, their_grid.affine, atol=1e-6)
    ours, theirs = load_image(source).header, load_image(converted).header
    assert (*ours.echo_times, ours.slice_thickness) == pytest.approx(
        (*theirs.echo_times, theirs.slice_thickness)
    )


@pytest.mark.parametrize("write", [save_classic, save_enhanced])
@pytest.mark.parametrize("degrees", [(0, 0, 0), (12, -5, 30), (180, 0, 90), (80, 3, 0)])
def test_dicom_and_its_conversion_hold_the_same_voxels_in_the_same_place(tmp_path, write, degrees):
    source = write(tmp_path / "series", frames(STORED, oblique(*degrees), "P"))
    values, grid = read_volume(source)
    index = nib.affines.apply_affine(np.linalg.inv(oblique(*degrees)), 1e3 * grid.centres())
    np.testing.assert_allclose(index, index.round(), atol=1e-3)
    np.testing.assert_array_equal(values, 2 * STORED[*np.moveaxis(index.round().astype(int), -1, 0)] - 4096)
    assert_same_as_converted(source, tmp_path)


def test_a_siemens_mosaic(tmp_path):
    (folder := tmp_path / "series").mkdir()
    sample = Path(nib.__file__).parent / "nicom/tests/data/siemens_dwi_0.dcm.gz"
    (folder / "mosaic").write_bytes(gzip.decompress(sample.read_bytes()))
    assert_same_as_converted(folder, tmp_path)


def both_parts(image, echo_times=(70,)):
    steps = np.floor((np.angle(image) / (2 * np.pi) + 0.5) * 4096) % 4096
    return [*frames(steps, affine(), "P", echo_times), *frames(4000 * abs(image), affine(), "M", echo_times)]


def dicom_case(folder, write=save_classic, signs=(1, -1), times=(60,), keys=(), tags=(), **top):
    table = NO_BZ | {"injection_time_ms": list(times)}
    for name, sign in zip(("plus", "minus"), signs, strict=True):
        echoes = np.stack([mr_image(sign, 1e-3 * time) for time in times], axis=3)
        path = write(folder / name, both_parts(echoes, times)[::-1], **dict(tags))
        table[name] = dict.fromkeys(("magnitude", "phase"), str(path.relative_to(folder)))
    return write_case(folder, table | dict(keys), **top)


@pytest.mark.parametrize("write", [save_classic, save_enhanced])
def test_one_series_with_both_parts_and_two_echoes(tmp_path, write):
    path = dicom_case(tmp_path, write, times=(20, 60), keys={"injection_time_ms": None})
    (tmp_path / "plus/notes.txt").write_text("not an image")
    shutil.copy(next((tmp_path / "minus").iterdir()), tmp_path / "minus/a copy")
    scan = read_case(path)
    assert_is_the_body(scan, 4e-10)
    assert scan.voxel[2] == pytest.approx(3e-3)
    (warning,) = scan.warnings
    assert "taken to be the echo time, 20, 60 ms" in warning

    write_image(tmp_path / "out.nii", 1.0 * scan.mask, scan)
    assert nib.load(tmp_path / "out.nii").header["sform_code"] == 1
    assert PATIENT.encode() not in pickle.dumps(scan) + (tmp_path / "out.nii").read_bytes()


def test_feet_first_reverses_the_phase(tmp_path):
    keys = {"signs": (-1, 1), "tags": {"PatientPosition": "FFS"}}
    assert "feet first" in read_case(dicom_case(tmp_path, **keys)).warnings[0]
    scan = read_case(dicom_case(tmp_path, bz_sign=-1, **keys))
    assert_is_the_body(scan, 4e-10)
    assert scan.warnings == ()


def test_repeats_are_a_series_in_the_order_of_their_numbers(tmp_path):
    images = [mr_image(sign) * np.exp(0.2j * t) for t, sign in enumerate([1, -1] * 3)]
    save_classic(tmp_path / "s", [frame for image in images for frame in both_parts(image)])
    table = NO_BZ | {"series": {"magnitude": "s", "phase": "s"}, "polarity": "+-", "injection_time_ms": 60}
    assert_is_the_body(read_case(write_case(tmp_path, table)), 4e-10)


def test_plus_and_minus_of_different_echoes(tmp_path):
    path = dicom_case(tmp_path)
    save_classic(tmp_path / "minus", both_parts(mr_image(-1), (65,)))
    with pytest.raises(InputError, match="plus has the echo time 60 ms and minus 65 ms"):
        read_case(path)


def test_a_field_map_s_phase_takes_the_magnitude_of_its_own_echo(tmp_path):
    table = NO_BZ | {"injection_time_ms": 60}
    for name, sign in (("plus", 1), ("minus", -1)):
        phase, magnitude = both_parts(mr_image(sign))
        blank = frames(np.zeros((24, 18, 1)), affine(), "M", (65,))
        save_classic(tmp_path / f"{name}_m", [*blank, magnitude])
        table[name] = {"magnitude": f"{name}_m", "phase": save_classic(tmp_path / f"{name}_p", [phase]).name}
    assert_is_the_body(read_case(write_case(tmp_path, table)), 4e-10)


@pytest.mark.parametrize("syntax", [pydicom.uid.ImplicitVRLittleEndian, pydicom.uid.RLELossless])
def test_ge_names_the_part_in_a_tag_of_its_own(tmp_path, syntax):
    slices = [next(frames(STORED[..., [k]], affine())) for k in (2, 3)]
    for path in save_classic(tmp_path, slices).iterdir():
        file = pydicom.dcmread(path)
        file.Manufacturer, file.ImageType = "GE MEDICAL SYSTEMS", ["ORIGINAL", "PRIMARY", "OTHER"]
        file.add_new((0x0043, 0x102F), "SS", file.InstanceNumber + 1)
        if syntax.is_compressed:
            file.compress(syntax)
        file.file_meta.TransferSyntaxUID = syntax
        file.save_as(path)
    for part, k in (("real", 2), ("imaginary", 3)):
        np.testing.assert_array_equal(load_image(tmp_path, part=part).values[..., 0, 0], STORED[..., k])
    with pytest.raises(InputError, match="holds imaginary and real images, but no phase"):
        load_image(tmp_path, part="phase")


SLICES = list(frames(STORED, affine(4)))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (SLICES[:2] + SLICES[3:], [], r"not one evenly spaced stack \(they are 4, 8 mm apart"),
        (SLICES, SLICES, r"several series \(1, 2\)"),
        (SLICES + SLICES[:3], [], "files are missing"),
        (SLICES, frames(STORED, oblique(90, 0, 0)), "differ in size or orientation"),
        ([(SLICES[0][0], {})], [], "has no position"),
        ([], [], "no DICOM images"),
    ],
)
def test_a_folder_that_is_not_one_series(tmp_path, first, second, message):
    save_classic(save_classic(tmp_path, first), second, series=2)
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path)


@pytest.mark.parametrize("kept", [140, 500, -10])
def test_a_truncated_slice_is_named(tmp_path, kept):
    path = save_classic(tmp_path, SLICES) / "1-37"
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"1-37: .*truncated"):
        read_volume(tmp_path)
