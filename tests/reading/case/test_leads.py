import numpy as np
import pytest
from case_builder import write_case
from hypothesis import given
from hypothesis import strategies as st

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.case.lead_tables import read_lead

SINK = np.array([[19.0, 0.5, 0], [40.25, 3, -20], [45.5, 9, -1200.75]])
SOURCE = SINK * (-1, 1, 1)


def table(points, header="x_mm,y_mm,z_mm"):
    return "\n".join([header, *(",".join(map(str, row)) for row in points)])


def with_leads(folder, source, sink):
    ends = {}
    for name, x, text in (("source", -18, source), ("sink", 18, sink)):
        ends[name] = {"position_mm": [x, 0], "width_mm": 8}
        if text:
            (folder / f"{name}.csv").write_text(text)
            ends[name]["lead"] = f"{name}.csv"
    return read_case(write_case(folder, ends))


@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", "."), (", ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([[], ["Câble 2"], ["sep=;"], ["# tracked on 1 2 2026"]]),
    st.one_of(st.none(), st.permutations(range(4))),
    st.sampled_from([("{}", 1), ("{}_mm", 1), ("{}(m)", 1e-3), ('"{}[cm]"', 0.1)]),
)
def test_a_spreadsheet_s_table_gives_the_same_points(
    tmp_path_factory, marks, encoding, newline, title, order, unit
):
    (delimiter, decimal), (name, scale) = marks, unit if order else ("", 1)
    rows = [[f"{x:.10g}".replace(".", decimal) for x in (*scale * point, n)] for n, point in enumerate(SINK)]
    if order:
        rows.insert(0, [*(name.format(axis) for axis in "XyZ"), "time"])
    lines = [delimiter.join(row[column] for column in order or range(3)) for row in rows]
    path = tmp_path_factory.mktemp("lead") / "lead.csv"
    path.write_bytes(newline.join([*title, *lines, delimiter * 2]).encode(encoding))
    np.testing.assert_allclose(read_lead(path), 1e-3 * SINK)


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), (" ", "."), ("\t", ".")])
@pytest.mark.parametrize(("header", "space"), [("", " "), ("xyz", ""), ("XYZ", "\N{NO-BREAK SPACE}")])
def test_a_unit_in_each_cell(tmp_path, delimiter, decimal, header, space):
    units = {"mm": 1, "cm": 10, "m": 1000}
    rows = [
        [f"{x / size:g}{space}{unit}" for x in point]
        for point, (unit, size) in zip(SINK, units.items(), strict=True)
    ]
    (tmp_path / "a.csv").write_text(
        "\n".join(map(delimiter.join, [header, *rows])).replace(".", decimal), "utf-8"
    )
    np.testing.assert_allclose(read_lead(tmp_path / "a.csv"), 1e-3 * SINK)


def test_a_reversed_lead_is_turned_round(tmp_path):
    scan = with_leads(tmp_path, table(SOURCE / 10, "x,y,z\ncm,cm,cm"), table(SINK[::-1]))
    np.testing.assert_allclose(scan.injections[0].source_lead, 1e-3 * SOURCE)
    np.testing.assert_allclose(scan.injections[0].sink_lead, 1e-3 * SINK)
    assert [text.split(": it")[0] for text in scan.warnings] == ["injection 1: sink.csv"]


@pytest.mark.parametrize(
    ("sink", "message"),
    [
        (table(SINK / 1000), "in metres"),
        (table(SINK * 10), r"begins at \(190, 5, 0\) mm, 168 mm from its electrode"),
        (table(SINK, "x_m,y_m,z_m"), "from its electrode"),
        (table(SOURCE), "swapped"),
        (table(SOURCE[::-1]), "swapped"),
        (None, "only one lead"),
        (table(SINK[:1]), "fewer than two points"),
        (table(SINK).replace("19.0", "#DIV/0!"), "line 2: .* not a plain number"),
        (table(SINK).replace("40.25", ""), "line 3: '' is not"),
        (table(SINK).replace(".", ","), "line 2 has more cells"),
        (table(SINK, "x_in,y_in,z_in"), "header is ambiguous"),
        (table(SINK[:, :2], "x_mm,y_mm"), "has no column z"),
        (table(SINK, "x,time,z"), "has no column y"),
        ("x_mm,y_mm,z_mm\n1.9 cm,0,0\n40,3,-20", "line 2: 1.9cm is not in mm"),
        ("1.9 cm,0,0\n4,0.3,-2", "only some of its numbers have a unit"),
        (table(np.c_[range(3), SINK], ""), "holds 4 numbers"),
        ("x;y;z\n19,5;0;0\n45;9;-1.200", "both points and commas"),
    ],
)
def test_a_doubtful_lead_is_refused_with_its_cause(tmp_path, sink, message):
    with pytest.raises(InputError, match=f"injection 1: .*{message}"):
        with_leads(tmp_path, table(SOURCE), sink)
