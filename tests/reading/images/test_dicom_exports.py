"""What vendors and archives make of a series."""

import shutil
import zipfile

import numpy as np
import pydicom
import pytest
from case_builder import NO_BZ, affine, assert_is_the_body, mr_image, write_case
from dicom_builder import dataset, frames, save_classic, save_enhanced

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import load_image

STORED = np.random.default_rng(0).integers(4096, size=(24, 18, 5))
ONE = STORED[..., :1]
SYNTAXES = [pydicom.uid.ImplicitVRLittleEndian, pydicom.uid.ExplicitVRLittleEndian]


def edit(folder, change, syntax=SYNTAXES[1]):
    for path in folder.iterdir():
        change(file := pydicom.dcmread(path))
        file.file_meta.TransferSyntaxUID = syntax
        file.save_as(path)


def mapping(first=0, last=4095, unit="rad", **values):
    item = dataset(MeasurementUnitsCodeSequence=[dataset(CodeValue=unit)])
    for keyword, value in (
        ("RealWorldValueFirstValueMapped", first),
        ("RealWorldValueLastValueMapped", last),
    ):
        item.add_new(keyword, "US", value)
    item.update({f"RealWorldValue{key}": value for key, value in values.items()})
    return item


@pytest.mark.parametrize("enhanced", [False, True])
@pytest.mark.parametrize(
    ("mappings", "expected"),
    [
        ([mapping(Slope=0.5, Intercept=-7.0), mapping(unit="deg", Slope=9.0, Intercept=0.0)], ONE / 2 - 7),
        ([mapping(LUTData=[-float(n) for n in range(4096)])], -ONE),
        (
            [mapping(0, 2047, Slope=1.0, Intercept=0.0), mapping(2048, Slope=1.0, Intercept=-4096.0)],
            (ONE + 2048) % 4096 - 2048,
        ),
    ],
)
def test_real_world_value_mapping(tmp_path, enhanced, mappings, expected):
    def change(file):
        (
            file.SharedFunctionalGroupsSequence[0] if enhanced else file
        ).RealWorldValueMappingSequence = mappings

    (save_enhanced if enhanced else save_classic)(tmp_path, frames(ONE, affine()))
    edit(tmp_path, change)
    image = load_image(tmp_path)
    np.testing.assert_array_equal(image.values[..., 0], expected)
    assert image.header.unit == "rad"


def test_a_rescaling_is_not_applied_beside_a_mapping(tmp_path):
    save_classic(
        tmp_path,
        frames(ONE, affine(), "P"),
        RealWorldValueMappingSequence=[mapping(Slope=2.0, Intercept=-4096.0)],
    )
    np.testing.assert_array_equal(load_image(tmp_path).values[..., 0], 2 * ONE - 4096)


@pytest.mark.parametrize("syntax", SYNTAXES)
@pytest.mark.parametrize(
    ("group", "creator", "offset"), [(0x51, "SIEMENS MR HEADER", 0x0F), (0x21, "SIEMENS MR SDI 02", 0x4F)]
)
def test_coils_are_named_in_the_block_of_their_creator(tmp_path, syntax, group, creator, offset):
    def change(file):
        file.private_block(group, "ANOTHER", create=True).add_new(offset, "LO", "the same")
        file.private_block(group, creator, create=True).add_new(offset, "LO", f"H{3 - file.InstanceNumber}")

    edit(save_classic(tmp_path, [next(frames(STORED[..., [k]], affine())) for k in (0, 1)]), change, syntax)
    image = load_image(tmp_path)
    assert image.fifth == 2
    np.testing.assert_array_equal(image.values[:, :, 0], STORED[..., [1, 0]])


def test_another_creator_s_tag_is_not_ge_s(tmp_path):
    save_classic(tmp_path, frames(ONE, affine()), Manufacturer="GE MEDICAL SYSTEMS")
    edit(tmp_path, lambda file: file.private_block(0x43, "ANOTHER", create=True).add_new(0x2F, "SS", 1))
    assert load_image(tmp_path).header.part == "magnitude"


@pytest.mark.parametrize("syntax", SYNTAXES)
def test_a_uih_mosaic(tmp_path, syntax):
    pixels, tags = zip(*frames(STORED, affine(5, 0.3)), strict=True)
    mosaic = np.block([list(pixels[:3]), [*pixels[3:], 0 * pixels[0]]])
    kinds = ["ORIGINAL", "PRIMARY", "M", "VFRAME"]
    save_classic(tmp_path, [(mosaic, tags[2])], Manufacturer="UIH", ImageType=kinds)
    with pytest.raises(InputError, match="lost UIH's private header"):
        load_image(tmp_path)
    places = [dataset(ImagePositionPatient=own["ImagePositionPatient"]) for own in tags]
    edit(
        tmp_path,
        lambda f: f.private_block(0x65, "Image Private Header", create=True).add_new(0x51, "SQ", places),
        syntax,
    )
    image = load_image(tmp_path)
    np.testing.assert_array_equal(image.values[..., 0], STORED)
    np.testing.assert_allclose(image.layout.affine, affine(5, 0.3), atol=1e-4)


@pytest.mark.parametrize("nested", [False, True])
def test_a_series_for_each_volume(tmp_path, nested):
    for t in range(5):
        folder = tmp_path / (f"{9 - t}" if nested else "")
        save_classic(folder, frames(STORED[..., [t]], affine()), 7001 + t, AcquisitionNumber=t + 1)
    for series in (None, 7):
        np.testing.assert_array_equal(load_image(tmp_path, series=series).values[:, :, 0], STORED)
    np.testing.assert_array_equal(load_image(tmp_path, series=7002).values[:, :, 0], STORED[..., [1]])
    next(tmp_path.rglob("7003-*")).unlink()
    with pytest.raises(InputError, match="series 7003, a volume of run 7, is missing"):
        load_image(tmp_path)


@pytest.mark.parametrize(("maker", "acquisition"), [("Philips", 2), ("SIEMENS", 1)])
def test_separate_scans_are_no_run(tmp_path, maker, acquisition):
    for series, number in ((1001, 1), (1002, acquisition)):
        save_classic(tmp_path, frames(ONE, affine()), series, Manufacturer=maker, AcquisitionNumber=number)
    with pytest.raises(InputError, match=r"several series \(1001, 1002\)"):
        load_image(tmp_path)


def test_a_zipped_export(tmp_path):
    for series in (1, 2):
        save_classic(tmp_path / f"loose/study/s{series}", frames(STORED // series, affine(5)), series)
    archive = tmp_path / shutil.make_archive(tmp_path / "export", "zip", tmp_path / "loose")
    with zipfile.ZipFile(archive, "a") as opened:
        opened.writestr("__MACOSX/study/s2/._IM1.dcm", "a resource fork")
    for image in (load_image(archive, series=2), load_image(archive / "study/s2")):
        np.testing.assert_array_equal(image.values[..., 0], STORED // 2)
    with pytest.raises(InputError, match=r"Unpack export\.zip"):
        load_image(archive / "bz.nii")
    archive.write_bytes(archive.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated, damaged or not a zip archive"):
        load_image(archive, series=2)


def field_map(folder, *, magnitudes, time=None, **tags):
    """The phase accrues for 60 ms, between echoes at 10 and 70 ms."""
    table = NO_BZ | {"injection_time_ms": time}
    for name, sign in (("plus", 1), ("minus", -1)):
        steps = np.floor((np.angle(image := mr_image(sign)) / (2 * np.pi) + 0.5) * 4096) % 4096
        table[name] = {"phase": save_classic(folder / name, frames(steps, affine(), "P"), **tags).name}
        if magnitudes:
            both = frames(np.stack([4000 * abs(image)] * 2, 3), affine(), "M", (10, 70))
            table[name]["magnitude"] = save_classic(folder / f"{name}_m", both).name
    return write_case(folder, table)


def test_a_phase_difference_accrues_between_its_echoes(tmp_path):
    scan = read_case(field_map(tmp_path, magnitudes=True))
    assert_is_the_body(scan, 4e-10)
    assert "between the echoes of this phase difference, 60 ms" in scan.warnings[0]
    assert "longer than" in read_case(field_map(tmp_path, magnitudes=True, time=70)).warnings[0]


def test_a_lone_phase_difference_takes_its_time_from_siemens_protocol(tmp_path):
    case = field_map(tmp_path, magnitudes=False, SequenceName="*fm2d2r")
    with pytest.raises(InputError, match="no header has the time between the echoes"):
        read_case(case)
    protocol = b"alTE[0]\t = \t10000\nalTE[1]\t = \t70000\n"
    edit(
        tmp_path / "plus",
        lambda f: f.private_block(0x29, "SIEMENS CSA HEADER", create=True).add_new(0x20, "OB", protocol),
    )
    assert_is_the_body(read_case(case), 4e-10)


@pytest.mark.parametrize("tags", [{"ScanningSequence": ["EP", "SE"]}, {"EchoPlanarPulseSequence": "YES"}])
def test_echo_planar_images_must_be_corrected(tmp_path, tags):
    (warning,) = read_case(field_map(tmp_path, magnitudes=False, time=60, **tags)).warnings
    assert "plus is an echo-planar image" in warning
