"""A cap's positions, and electrodes that are placed by their names."""

import numpy as np
import pytest
from case_builder import write_case
from hypothesis import given, settings
from hypothesis import strategies as st

import mreit_fenicsx as mreit
from mreit_fenicsx.cli import main
from mreit_fenicsx.reading.case.unfinished_case import read_overview

CAP = """Electrode,-18.5,0.25,1.0,C3
Electrode,18.0,0.0,-1.5,C4
ReferenceElectrode,0.0,15.0,0.0,Cz
Fiducial,1.0,16.0,0.0,Cz
Fiducial,0.0,-15.5,0.0,Iz
"""
PLACES = {"C3": (-18.5, 0.25, 1), "C4": (18, 0, -1.5), "Cz": (0, 15, 0), "Iz": (0, -15.5, 0)}


def in_mm(path):
    return {name: tuple(np.round(1e3 * np.array(x), 9)) for name, x in mreit.read_positions(path).items()}


@settings(max_examples=40)
@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", "."), (", ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["", "Subject 7\n", "# digitised on 1 2 2026\n", "Type,X,Y,Z,Name,a,b\n"]),
    st.sampled_from(["", ",", ",gel,4.7"]),
)
def test_a_spreadsheet_s_table_gives_the_same_positions(
    tmp_path_factory, marks, encoding, newline, top, extra
):
    text = (top + CAP.replace("\n", extra + "\n")).translate({ord(","): marks[0], ord("."): marks[1]})
    path = tmp_path_factory.mktemp("cap") / "cap.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert in_mm(path) == PLACES


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Electrode,1.0,2.0,3.0,0.0,1.0,0.0,C3\nCoilPos,1,2,3,4,5,6,7,8,9,1,C3", "C3"),
        ("Electrode,1,2,3,17", "17"),
        ("0,Electrode,1,2,3,,C3", "C3"),
        ("Fiducial,1,2,3,Nz\nElectrode,4,5,6", "Nz"),
        ("Elektrode,1,2,3,C3\nElectrode,1,2,3,C3", "C3"),
        ("C3 1 2 3", "C3"),
        ("name\tx\ty\tz\nC3\t1\t2\t3\nC4\tn/a\tn/a\tn/a", "C3"),
        ("z (cm),y (cm),x (cm),Electrode\n0.3,0.2,0.1,C3", "C3"),
        ("name,x,y,z,type\nIz,9,9,9,Fiducial\nIz,1,2,3,Electrode", "Iz"),
    ],
)
def test_other_layouts(tmp_path, text, name):
    (tmp_path / "cap.csv").write_text(text)
    assert in_mm(tmp_path / "cap.csv") == {name: (1, 2, 3)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no positions"),
        ("Electrode,1,2,3", "have no names"),
        ("1,2,3\n4,5,6", "line 1 is not a name with x, y and z"),
        (CAP + "Electrode,1.0,2.0,3.0,C3", "line 6: 'C3' has a second position"),
        (CAP.replace("0.25", "NaN"), "line 1: 'NaN' is not a plain number"),
        (CAP.replace(".", ","), "line 1 has 6 whole numbers. Decimal commas"),
        ("x,y,z\n1,2,3", "one column called name"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    (tmp_path / "cap.csv").write_text(text)
    with pytest.raises(mreit.InputError, match=f"cap.csv: .*{message}"):
        mreit.read_positions(tmp_path / "cap.csv")


def case(folder, source, positions="cap.csv"):
    (folder / "cap.csv").write_text(CAP)
    sink = {"name": "return", "position_mm": [18, 0], "width_mm": 8}
    return write_case(folder, {"source": {"diameter_mm": 8} | source, "sink": sink}, positions=positions)


def test_a_name_places_an_electrode_unless_it_has_a_position(tmp_path):
    scan = mreit.read_case(case(tmp_path, {"name": "C3"}))
    source, sink = scan.injections[0].source, scan.injections[0].sink
    assert (source.name, source.position) == ("C3", pytest.approx((-0.0185, 0.00025, 0.001)))
    assert sink == mreit.Electrode((1e-3 * 18, 0), 0.008, name="return")
    assert scan.origin.settings["injection"][0]["source"] == {"name": "C3", "diameter_mm": 8}
    assert dict(scan.summary())["injection 1"] == "10 mA from C3 [round, 8 mm] to return"


@pytest.mark.parametrize(
    ("source", "positions", "message"),
    [
        ({"name": "c3"}, "cap.csv", "injection 1: source: cap.csv has no .* 'c3'. Did you mean 'C3' or"),
        ({"name": "T7"}, "cap.csv", "It has Cz, Iz, C3, C4."),
        ({"name": "C3"}, None, "the name 'C3' has no position. Add positions"),
        ({"name": "C3"}, "cup.csv", "cup.csv: there is no such file.*'cap.csv'"),
        ({"name": "C3", "z_mm": 2}, "cap.csv", "Remove z_mm"),
    ],
)
def test_an_unknown_name_is_refused(tmp_path, source, positions, message):
    with pytest.raises(mreit.InputError, match=message):
        mreit.read_case(case(tmp_path, source, positions))


def test_an_unfinished_case_marks_each_electrode_that_has_a_place(tmp_path):
    (tmp_path / "cap.csv").write_text(CAP)
    needle = {"base_mm": [2, 4], "tip_mm": [4, 8], "diameter_mm": "?"}
    ends = {"source": [{"name": "C4"}, {"name": "?"}], "sink": needle}
    marks = read_overview(write_case(tmp_path, ends, positions="cap.csv")).marks
    assert [mark.role for mark in marks] == ["+", "−"]
    assert [*marks[0].position, *marks[1].position] == pytest.approx([0.018, 0, -0.0015, 0.003, 0.006])


def test_init_offers_a_cap_as_positions_and_not_as_a_lead(tmp_path, capsys):
    case(tmp_path, {}).unlink()
    assert main(["init", str(tmp_path), "-o", str(tmp_path / "case.toml")]) == 0
    assert '# positions = "cap.csv"' in (tmp_path / "case.toml").read_text()
    assert "lead " not in capsys.readouterr().out
