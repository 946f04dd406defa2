import json
import pickle
import re
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from case_builder import assert_is_the_body, images, save, write_case

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case import schema
from mreit_fenicsx.reading.case.assembly import read_case


def test_everything_arrives_in_si_units_and_survives_pickling(tmp_path):
    mask, bz = images(5)
    save(tmp_path / "bz.nii", -1e9 * bz)
    save(tmp_path / "roi.nii", 255 * (mask & (bz > 0)).astype(np.uint8))
    pad = {"position_mm": [-18, 0, 4], "width_mm": 8, "height_mm": 6}
    keys = {"bz_unit": "nT", "noise_nT": 0.5, "voltage_V": 2, "source": pad}
    top = {"thickness_mm": None, "background_conductivity_S_per_m": None, "roi": "roi.nii", "bz_sign": -1}
    scan = pickle.loads(pickle.dumps(read_case(write_case(tmp_path, keys, slices=5, **top))))

    assert_is_the_body(scan)
    (injection,) = scan.injections
    assert (scan.thickness, scan.background, scan.warnings) == (None, None, ())
    assert (injection.current, injection.voltage) == (0.01, 2)
    assert (*injection.source.position, injection.source.height) == pytest.approx((-0.018, 0, 0.004, 0.006))
    np.testing.assert_allclose(injection.noise[mask], 5e-10)
    np.testing.assert_array_equal(scan.roi, bz > 0)
    assert json.loads(json.dumps(scan.origin.settings))["injection"][0]["noise_nT"] == 0.5


def test_with_two_scales_a_warning_names_the_one_used(tmp_path):
    scan = read_case(write_case(tmp_path, {"voltage_V": 1.5}))
    assert (scan.background, scan.thickness) == (0.5, 0.03)
    assert "voltage_V was not used" in scan.warnings[0]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_names_with_spaces_and_accents(tmp_path, encoding, newline):
    (folder := tmp_path / "étude 1" / "données").mkdir(parents=True)
    save(folder / unicodedata.normalize("NFD", "champ é.nii.gz"), images()[1] * 1e6)
    path = write_case(folder.parent, {"bz": "données\\champ é.nii.gz", "bz_unit": "µT"})
    path.write_bytes(path.read_text("utf-8").replace("\n", newline).encode(encoding))
    assert_is_the_body(read_case(path))


def test_a_code_page_is_harmless_only_in_comments(tmp_path):
    path = write_case(tmp_path)
    path.write_bytes("# 20 °C\n".encode("cp1252") + path.read_bytes())
    assert_is_the_body(read_case(path))
    path.write_bytes(path.read_bytes().replace(b"bz.nii", b"b\xe9.nii"))
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        read_case(path)


@pytest.mark.parametrize(
    ("top", "injection", "message"),
    [
        ({"thicknes_mm": 3}, {}, "unknown key 'thicknes_mm'. Did you mean 'thickness_mm'"),
        ({"background": 3}, {}, "Did you mean 'background_conductivity_S_per_m'"),
        ({}, {"current_A": 3}, "injection 1: unknown key 'current_A'. Did you mean 'current_mA'"),
        ({}, {"sink": {"position": [1, 2]}}, "injection 1: sink: unknown key 'position'.*'position_mm'"),
        ({}, {"thickness_mm": 3}, "belongs at the top"),
        ({"bz_unit": "T"}, {}, r"belongs directly under an \[\[injection"),
        ({"format_version": 2, "new_key": 1}, {}, "format_version is 2.*Upgrade"),
        ({}, {"current_mA": None}, "injection 1: current_mA: this key is missing"),
        ({}, {"current_mA": -1}, "current_mA: it is -1, but should be greater than 0"),
        ({}, {"current_mA": "10"}, "current_mA: it is the text '10'. Write a number"),
        ({}, {"current_mA": True}, "current_mA: it is True"),
        ({"thickness_mm": float("nan")}, {}, "thickness_mm: it is nan"),
        ({"thickness_mm": None}, {}, "single slice needs a thickness"),
        ({"background_conductivity_S_per_m": None}, {}, "only up to a factor"),
        ({"bz_sign": 2}, {}, "bz_sign: it is 2, but should be 1 or -1"),
        ({"origin_mm": [0, 0]}, {}, "origin_mm has no meaning without voxel_mm"),
        ({"voxel_mm": [1, 1, 1], "axes": ["x", "x"]}, {}, "Name each axis once"),
        ({}, {"bz_unit": None}, "'bz_unit' is missing"),
        ({}, {"bz_unit": "mT"}, "should be 'T', 'uT', 'nT', 'pT', 'Hz' or 'rad/s'"),
        ({}, {"injection_time_ms": 3}, "bz and injection_time_ms exclude each other"),
        ({}, {"source": "Left"}, "source: it is 'Left', but should be a table"),
        ({}, {"source": {"group": "Left"}}, "needs a mesh"),
        ({}, {"source": {"position_mm": [1, 2]}}, "give position_mm and width_mm"),
        ({}, {"bz": "bz1.nii"}, "bz1.nii: there is no such file.*Did you mean 'bz.nii'"),
        ({}, {"bz": "."}, "this is a folder"),
        ({}, {"bz": "data\bz.nii"}, "forward slashes"),
        ({}, {"bz": "case.toml"}, "format is not supported"),
        ({}, {"bz": "mask.nii"}, "mask.nii is constant"),
    ],
)
def test_a_bad_key_is_named_with_its_cause(tmp_path, top, injection, message):
    with pytest.raises(InputError, match=f"case.toml: .*{message}"):
        read_case(write_case(tmp_path, injection, **top))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"thickness_mm = 1,5\n", "line 1.*decimal point"),
        ("mask = “m.nii”".encode(), "plain quotes"),
        (b'mask = "C:\\scans\\m.nii"\n', "forward slashes"),
        (b"```toml\n", "Markdown fences"),
        (b"", "injection: this key is missing"),
        (b"\x1f\x8b\x08\0\0", "not a case file"),
        pytest.param(b"#" * 2**21, "larger than 1024 kB", id="huge"),
        pytest.param(b"a = " + b"[" * 10**5, "nested too deeply", id="lists"),
        pytest.param(b"mask = " + b"{a = " * 200 + b"1" + b"}" * 200, "nested too deeply", id="tables"),
        pytest.param(b"a" + b'."a"' * 10**5 + b" = 1", "nested too deeply", id="dotted key"),
        pytest.param(b"[a" + b" . a" * 10**5 + b"]", "nested too deeply", id="dotted table"),
        pytest.param(b"bz_sign = " + b"1" * 10**4, "more than 19 digits", id="number"),
        pytest.param(b"bz_sign = 0x" + b"1" * 10**4, "more than 19 digits", id="hexadecimal"),
    ],
)
def test_text_that_is_no_case(tmp_path, content, message):
    (tmp_path / "case.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "case.toml")


def test_the_reference_names_every_key():
    words = set(re.findall(r"\w+", (Path(__file__).parents[3] / "docs/case-file.md").read_text("utf-8")))
    assert {key for table in schema.Table.__subclasses__() for key in table.model_fields} <= words
