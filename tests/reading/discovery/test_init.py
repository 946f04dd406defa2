import itertools
import json
import re
import shutil
import tomllib

import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_builder import PATIENT, frames, save_classic
from paravision_builder import save_paravision
from scans import simulated
from scipy.io import savemat

import mreit_fenicsx as mreit
from mreit_fenicsx.cli.main import main
from mreit_fenicsx.pictures.figures.overview_figure import draw_overview
from mreit_fenicsx.reading.case.settings import read_settings
from mreit_fenicsx.reading.case.unfinished_case import read_overview

SCAN = simulated(pixels=40, images=True)
AFFINE = np.diag([1e3, 1e3, 1e3, 1]) @ SCAN.scan.grid.affine
IMAGES = [image for pair in SCAN.images for image in pair]  # 1+, 1−, 2+, 2−
ANSWERS = {
    "thickness_mm": 40,
    "background_conductivity_S_per_m": 0.6,
    "current_mA": 10,
    "injection_time_ms": 1e3 * SCAN.injection_time,
    "width_mm": 20,
    "voxel_mm": [3.5, 3.5],
}


def save(path, values, **sidecar):
    nib.save(nib.Nifti1Image(values, AFFINE), f"{path}.nii")
    if sidecar:
        path.with_name(f"{path.name}.json").write_text(json.dumps(sidecar))


def steps(image):
    return np.floor((np.angle(image) + np.pi) / (2 * np.pi) * 4096).clip(0, 4095)


def filled(folder, **answers):
    """The scan, after `mreit init` and one edit."""
    assert main(["init", str(folder)]) == 0
    text = (folder / "case.toml").read_text()
    for key, value in (ANSWERS | answers).items():
        text = re.sub(rf'{key} = (\["\?".*\]|"\?")', f"{key} = {value}", text)
    (folder / "case.toml").write_text(text)
    return mreit.read_case(folder / "case.toml")


def assert_is_the_scan(scan, sign=1):
    """With the opposite sign of Bz, source and sink change places."""
    assert len(scan.injections) == 2
    for found, true in zip(scan.injections, SCAN.scan.injections, strict=True):
        assert np.nanstd(found.bz - sign * true.bz) < 0.02 * np.nanstd(true.bz)
        for end, expected in zip((found.source, found.sink)[::sign], (true.source, true.sink), strict=True):
            assert end.position == pytest.approx(expected.position, abs=2e-3)


def dicom(folder, order, shared):
    for n, image in enumerate(IMAGES[i] for i in order):
        for k, (part, stored) in enumerate(
            [("M", 3000 * abs(image) / abs(image).max()), ("P", steps(image))]
        ):
            number = 2 * n + k + 9
            name = "export" if shared else f"{number * 7 % 10}"
            save_classic(folder / name, frames(stored, AFFINE, part, (90,)), number)


@pytest.mark.parametrize(("order", "shared", "sign"), [((0, 2, 1, 3), True, 1), ((1, 0, 3, 2), False, -1)])
def test_dicom_series_are_paired_with_no_help_from_names(tmp_path, capsys, order, shared, sign):
    dicom(tmp_path, order, shared)
    assert_is_the_scan(filled(tmp_path), sign)
    text = (tmp_path / "case.toml").read_text()
    assert "A guess: these two are a pair" in text
    assert PATIENT.split("^")[1] not in text + capsys.readouterr().out


@pytest.mark.parametrize("pattern", ["+-", "++--"])
def test_the_pattern_of_a_time_series_is_found(tmp_path, pattern):
    for name, pair in zip("ab", SCAN.images, strict=True):
        series = np.stack([pair[sign == "-"] for sign in np.resize(list(pattern), 8)], -1)
        series = series * np.exp(0.05j * np.arange(8))
        save(tmp_path / f"{name}1", abs(series))
        save(tmp_path / f"{name}2", steps(series))
    assert_is_the_scan(filled(tmp_path))
    assert read_settings(tmp_path / "case.toml").injection[0].polarity == pattern


def test_echoes_in_files_of_their_own_are_listed_with_a_time_for_each(tmp_path):
    for number, image in enumerate(IMAGES):
        for echo, time in ((1, 0.09), (2, 0.1)):
            for part, values in (("R", image.real), ("I", image.imag)):
                name = f"gre_{2 * number + (part == 'I') + 8}_e{echo}"
                save(tmp_path / name, values, EchoTime=time, ImageType=["ORIGINAL", part])
    assert_is_the_scan(filled(tmp_path, injection_time_ms=[ANSWERS["injection_time_ms"]] * 2))
    assert [echo.imaginary.file for echo in read_settings(tmp_path / "case.toml").injection[1].minus] == [
        "gre_15_e1.nii",
        "gre_15_e2.nii",
    ]


def test_matlab_variables_and_the_unit_of_bz(tmp_path):
    first, second = (1e9 * np.nan_to_num(i.bz[..., 0]) for i in SCAN.scan.injections)
    savemat(tmp_path / "gel.mat", {"s": {"h": first, "v": second}, "inside": SCAN.scan.mask[..., 0], "n": 3})
    assert_is_the_scan(filled(tmp_path))


def test_names_stay_text_and_a_bad_file_hides_no_other(tmp_path, capsys):
    names = ['~bz "1" $x$ é', "bz#2'] = 1"]
    for name, injection in zip(names, SCAN.scan.injections, strict=True):
        save(tmp_path / name, injection.bz)
    save(tmp_path / "bz\nroi = 1\x1b[0m", SCAN.scan.injections[0].bz)
    (tmp_path / "cut.nii.gz").write_bytes(b"\x1f\x8b\x08")
    assert main(["init", str(tmp_path)]) == 0
    output, case = capsys.readouterr().out, tomllib.loads((tmp_path / "case.toml").read_text())
    assert {table["bz"] for table in case["injection"]} == {f"./{names[0]}.nii", f"{names[1]}.nii"}
    assert ("roi" in case, "\x1b" in output, output.count("unread")) == (False, False, 2)
    assert all(field.image for field in read_overview(tmp_path / "case.toml").fields)


def test_nothing_is_overwritten_or_written_in_vain(tmp_path, capsys):
    save(tmp_path / "t1", abs(IMAGES[0]))
    assert (main(["init", str(tmp_path)]), main(["init", str(tmp_path / "t1.nii")])) == (2, 2)
    assert not (tmp_path / "case.toml").exists()
    save(tmp_path / "field", SCAN.scan.injections[0].bz)
    (tmp_path / "case.toml").write_text("mine")
    assert (main(["init", str(tmp_path)]), (tmp_path / "case.toml").read_text()) == (2, "mine")
    assert re.search("needs the phase.*not a folder.*never overwritten", capsys.readouterr().err, re.S)
    (tmp_path / "elsewhere").mkdir()
    assert main(["init", str(tmp_path), "-o", str(other := tmp_path / "elsewhere/a.toml")]) == 0
    assert 'bz = "../field.nii"' in other.read_text()


def test_an_unfilled_case_is_refused_once_for_all_keys_and_drawn(tmp_path, capsys):
    dicom(tmp_path, range(4), shared=False)
    main(["init", str(tmp_path)])
    assert main(["inspect", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out")]) == 2
    assert (
        "Left to fill in: thickness_mm, background_conductivity_S_per_m; in injection 1 and injection 2: "
        "current_mA, injection_time_ms, source.width_mm, sink.width_mm." in capsys.readouterr().err
    )
    assert (tmp_path / "out/inspection.png").stat().st_size > 10_000
    magnitude, *others = draw_overview(read_overview(tmp_path / "case.toml"), "").axes
    assert magnitude.get_title().startswith("MR magnitude")
    assert [axes.get_title() for axes in others if axes.get_title()] == ["Injection 1: 0", "Injection 2: 8"]
    marks = {line.get_gid(): line.get_xydata()[0] for line in magnitude.lines}
    assert marks["2− found"] == pytest.approx([0, 62], abs=2)
    outline = np.vstack([path.vertices for path in magnitude.collections[0].get_paths()])
    assert np.hypot(*outline.T) == pytest.approx(62, abs=3.5)


def test_a_refused_volume_is_drawn_from_three_sides_with_what_is_left(tmp_path):
    box = np.zeros((20, 20, 20), np.uint8)
    box[2:18, 5:15, 8:12] = 1
    nib.save(nib.Nifti1Image(box, np.diag([2.0, 2, 2, 1])), tmp_path / "mask.nii")
    (tmp_path / "case.toml").write_text(
        'mask = "mask.nii"\nunknown = 1\n[[injection]]\nbz = "lost.nii"\nsink = 3\n'
        "source = { position_mm = [-10, 19, 19] }"
    )
    figure = draw_overview(read_overview(tmp_path / "case.toml"), "")
    sizes = [np.ptp(axes.collections[0].get_paths()[0].vertices, axis=0) for axes in figure.axes[:3]]
    np.testing.assert_allclose(sizes, [(32, 20), (32, 8), (20, 8)], atol=0.5)
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[-10, 19]]
    assert figure.axes[0].get_xlim()[0] < -10
    assert "Bz cannot be read" in [text.get_text() for text in figure.axes[-1].texts]


def test_a_lone_image_is_asked_for_its_partner_and_shown(tmp_path):
    save(tmp_path / "gre", IMAGES[0])
    assert main(["init", str(tmp_path)]) == 0
    case = tmp_path / "case.toml"
    with pytest.raises(mreit.InputError, match="in injection 1: current_mA, minus, "):
        read_settings(case)
    case.write_text(case.read_text() + "[[injection]]\n")
    lone, empty = read_overview(case).fields
    np.testing.assert_allclose(lone.image.values, np.angle(IMAGES[0]))
    assert empty.image is None


def test_found_positions_reach_the_summary_and_the_report(tmp_path):
    from mreit_fenicsx.writing.report import describe_case

    dicom(tmp_path, range(4), shared=False)
    filled(tmp_path)
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace("source = { ", "source = { angle_deg = 180, ", 1))
    scan = mreit.read_case(case)
    assert re.search(r"electrodes 1 +found from the data: sink at \(6\d", str(scan))
    source, sink = describe_case(scan)["electrodes"][0].values()
    assert source == {"position_mm": pytest.approx([-62, 0], abs=2), "uncertainty_mm": None}
    assert 0 < sink["uncertainty_mm"] < 3.5


@pytest.mark.parametrize(
    ("electrode", "cause"),
    [
        ("angle_deg = 3", "give position_mm and width_mm"),
        ("width_mm = 9, angle_deg = 3, position_mm = [1, 2]", "exclude each other"),
        ("width_mm = 9, z_mm = 0", "Add height_mm"),
    ],
)
def test_keys_of_an_electrode_that_do_not_go_together(tmp_path, electrode, cause):
    case = tmp_path / "case.toml"
    case.write_text(f'[[injection]]\ncurrent_mA = 1\nbz = "b"\nsource = {{ {electrode} }}\nsink.width_mm = 9')
    with pytest.raises(mreit.InputError, match=cause):
        read_settings(case)


def save_parts(folder, image, series, step=1, times=(70,), **tags):
    """A series of magnitudes at the echo `times`, and the next one of the last echo's phase."""
    sizes = np.stack([4000 * abs(image) / abs(image).max()] * len(times), 3)
    save_classic(folder / f"s{series}", frames(sizes, AFFINE, "M", times), series, **tags)
    save_classic(
        folder / f"s{series + step}", frames(steps(image), AFFINE, "P", times[-1:]), series + step, **tags
    )


def test_other_scans_in_a_zipped_session_are_left_out_with_their_reasons(tmp_path, capsys):
    loose = tmp_path / "loose"
    for n, image in enumerate(IMAGES):
        save_parts(loose, image, 11 + 2 * n)
    save_parts(loose, IMAGES[2], 1, times=(5, 70))
    save_parts(loose, IMAGES[3], 3, DiffusionBValue=1000.0)
    save_parts(loose, IMAGES[3], 5, AcquisitionContrast="PERFUSION")
    save_classic(
        loose / "s7", frames(steps(IMAGES[0]), AFFINE), 7, ImageType=["ORIGINAL", "PRIMARY", "B0 MAP"]
    )
    (loose / "viewer.exe").write_text("MZ")
    shutil.make_archive(tmp_path / "export/session", "zip", loose)
    for name in ("a.pdf", "b.pdf"):
        (tmp_path / "export" / name).write_text("%PDF")
    assert_is_the_scan(filled(tmp_path / "export"))
    output = capsys.readouterr().out
    for line in (
        "s2: phase, .*taken for a B0 map",
        "s4: diffusion, .*not scanned for MREIT",
        "s6: perfusion, ",
        "s7: B0 map, ",
        "viewer.exe: only DICOM is read from an archive",
        r"a.pdf: \(and 1 more\) not of a format that is read",
    ):
        assert re.search(line, output)


def test_runs_with_a_series_and_a_folder_for_each_volume(tmp_path):
    for j, t in np.ndindex(2, 4):
        save_parts(tmp_path, IMAGES[2 * j + t % 2], 7001 + 2000 * j + t, 1000, AcquisitionNumber=t + 1)
    assert_is_the_scan(filled(tmp_path))


def test_two_coils_are_not_two_polarities(tmp_path):
    for n, image in enumerate(IMAGES):
        save_parts(tmp_path, image, 1 + 2 * n)
    for path in list(tmp_path.glob("*/*")):
        file = pydicom.dcmread(path)
        for coil in ("H1", "H2"):
            file.private_block(0x51, "SIEMENS MR HEADER", create=True).add_new(0x0F, "LO", coil)
            file.SOPInstanceUID = pydicom.uid.generate_uid()
            file.save_as(path.with_name(coil))
        path.unlink()
    assert_is_the_scan(filled(tmp_path))


def test_a_paravision_study(tmp_path, capsys):
    save_paravision(tmp_path / "3/pdata/1", abs(IMAGES[0]) ** 2, AFFINE)
    for scan, image in enumerate(IMAGES, 8):
        save_paravision(tmp_path / f"{scan}/pdata/1", abs(image), AFFINE)
        save_paravision(tmp_path / f"{scan}/pdata/2", np.angle(image), AFFINE, "phase")
    assert_is_the_scan(filled(tmp_path))
    assert re.findall("not used +(.*?):", capsys.readouterr().out) == ["3/pdata/1/2dseq"]


@pytest.mark.parametrize("pattern", ["{part}{image}_slice{k}", "s{k}/{part}_{image}", "{part}_run{run}"])
def test_a_file_for_each_slice_makes_one_stack(tmp_path, pattern):
    for (n, image), k in itertools.product(enumerate(IMAGES), range(3)):
        affine = AFFINE + np.outer((0, 0, 4 * (2, 0, 1)[k], 0), (0, 0, 0, 1))
        for part, values in (("mag", abs(image)), ("phase", np.angle(image))):
            path = tmp_path / f"{pattern.format(part=part, image=n, k=k, run=3 * n + k)}.nii"
            path.parent.mkdir(exist_ok=True)
            nib.save(nib.Nifti1Image(values, affine), path)
    scan = filled(tmp_path)
    assert scan.grid.shape[2] == 3
    assert scan.grid.spacing[2] == pytest.approx(4e-3)
    assert_is_the_scan(scan)
