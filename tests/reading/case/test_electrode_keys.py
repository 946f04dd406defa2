"""The kinds of electrode in a case file, their lists and their currents."""

import numpy as np
import pytest
from case_builder import write_case

import mreit_fenicsx as mreit
from mreit_fenicsx.problem.axial import AxialView
from mreit_fenicsx.writing.report import describe_case

LEFT, RIGHT, FRONT, BACK = (
    {"position_mm": [*place, 0], "diameter_mm": 6} for place in ((-18, 0), (18, 0), (0, 15), (0, -15))
)
NEEDLE = {"base_mm": [3, 2, 4], "tip_mm": [3, 2, -2], "diameter_mm": 1}


def read(folder, top=(), **keys):
    return mreit.read_case(write_case(folder, keys, slices=4, **{"thickness_mm": None} | dict(top)))


def carrying(*currents, at=(RIGHT, FRONT, BACK)):
    return [end | {"current_mA": current} for end, current in zip(at, currents, strict=False)]


@pytest.mark.parametrize("thickness", [None, 30])
def test_each_kind_reaches_the_scan_and_the_report(tmp_path, thickness):
    rectangle = {"position_mm": [18, 0, 0], "size_mm": [8, 4], "towards_mm": [18, 9, 0]}
    top = {"thickness_mm": thickness, "label_uncertainty_mm": 0, "electrode_uncertainty_mm": 2}
    source = LEFT | {"contact_impedance_ohm_m2": 0.5}
    scan = read(tmp_path, top, source=source, sink=[rectangle, NEEDLE])
    assert scan.injections[0].source == mreit.RoundPad((-1e-3 * 18, 0, 0), 0.006, contact_impedance=0.5)
    assert scan.injections[0].sink == (
        mreit.RectangularPad((1e-3 * 18, 0, 0), (0.008, 0.004), (1e-3 * 18, 1e-3 * 9, 0)),
        mreit.Needle((0.003, 0.002, 0.004), (0.003, 0.002, -0.002), 0.001),
    )
    report, stated = describe_case(scan), {"uncertainty_mm": None}
    assert report["electrodes"] == [
        {
            "source": source | stated,
            "sink": [rectangle | stated, NEEDLE | stated | {"position_mm": [3, 2, 1]}],
        }
    ]
    assert [report[f"{name}_uncertainty_mm"] for name in ("label", "registration", "electrode")] == [
        0,
        None,
        2,
    ]
    assert scan.electrode_uncertainty == 0.002


def test_a_round_pad_may_lie_at_an_angle(tmp_path):
    pad = read(tmp_path, source={"angle_deg": 90, "z_mm": 2, "diameter_mm": 6}).injections[0].source
    assert (pad.diameter, pad.position) == (0.006, pytest.approx((0, 0.015, 0.002), abs=5e-4))


@pytest.mark.parametrize(
    ("keys", "current", "shares"),
    [
        ({"sink": [RIGHT, FRONT]}, 10, [None, None]),
        ({"sink": carrying(4, 6)}, 10, [4, 6]),
        ({"sink": carrying(-4, 0, -2), "current_mA": None}, 6, [4, 0, 2]),
        ({"sink": carrying(0.333, 0.333, 0.333), "current_mA": 1}, 1, [1 / 3] * 3),
    ],
)
def test_the_currents_of_a_list(tmp_path, keys, current, shares):
    injection = read(tmp_path, **keys).injections[0]
    assert 1e3 * injection.current == pytest.approx(current)
    assert [end.current and 1e3 * end.current for end in injection.sink] == pytest.approx(shares)


def test_each_electrode_of_a_list_has_its_lead_which_turns_with_it(tmp_path):
    paths = {"a": "-19,0,0\n-90,0,0", "b": "90,0,0\n19,0,0", "c": "3,2,4\n3,2,90"}
    for name, text in paths.items():
        (tmp_path / name).write_text(text)
    scan = read(tmp_path, source=LEFT | {"lead": "a"}, sink=[RIGHT | {"lead": "b"}, NEEDLE | {"lead": "c"}])
    assert [1e3 * c.lead[0, 0] for c in scan.injections[0].connections] == pytest.approx([-19, 19, 3])
    assert "b: it ends at its electrode" in scan.warnings[0]
    with pytest.raises(mreit.InputError, match="sink 2 has no lead, but others have"):
        read(tmp_path, source=LEFT | {"lead": "a"}, sink=[RIGHT | {"lead": "b"}, NEEDLE])
    with pytest.raises(mreit.InputError, match=r"sink 1: lead: .* at another electrode"):
        read(tmp_path, source=LEFT | {"lead": "a"}, sink=[RIGHT | {"lead": "c"}, NEEDLE | {"lead": "b"}])

    cos, sin = np.cos(0.1), np.sin(0.1)
    tilt = np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
    tilted = mreit.Scan(
        mreit.Grid(scan.grid.shape, tilt @ scan.grid.affine), scan.mask, scan.injections, None, 1
    )
    _, _, needle, lead = AxialView(tilted).scan.injections[0].connections[2]
    assert [needle.base, lead[0]] == [pytest.approx(np.array([0.003, 0.002, 0.004]) @ tilt[:3, :3])] * 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sink": carrying(4, 5)}, "do not sum to zero: 10 mA enters at the source, and 9 mA leaves"),
        ({"source": carrying(2, at=[LEFT]), "sink": carrying(1, 1)}, "current_mA is 10, but .* carry 2 mA"),
        ({"source": carrying(3, at=[LEFT]), "sink": carrying(-1, -1), "current_mA": None}, "3 mA .* 2 mA"),
        ({"sink": [*carrying(10), FRONT]}, "sink: current_mA is given for 1 of its 2"),
        ({"sink": carrying(-12, 2)}, "sink: its current_mA have both signs"),
        ({"source": carrying(-10, at=[LEFT])}, "source: current_mA is -10"),
        ({"sink": carrying(0, 0), "current_mA": None}, "all 0"),
        ({"current_mA": None}, "injection 1: current_mA: this key is missing"),
        ({"sink": []}, "sink: it is \\[\\], but should have at least 1"),
        ({"sink": [RIGHT, FRONT | {"diameter_mm": 0}]}, "injection 1: sink 2: diameter_mm: it is 0"),
        ({"sink": [RIGHT, {"width_mm": 5}]}, "sink 2: one of several electrodes is not found"),
        ({"sink": NEEDLE, "source": {"width_mm": 5}}, "partner of a needle"),
        ({"sink": {"diameter_mm": 5}}, "sink: a round pad is not found from the data"),
        ({"sink": RIGHT | {"contact_impedance_ohm_m2": -1}}, "ohm_m2: it is -1, but should be greater"),
        ({"sink": RIGHT | {"width_mm": 5}}, "sink: width_mm and diameter_mm exclude each other"),
        ({"sink": RIGHT | {"size_mm": [5, 5]}}, "size_mm and diameter_mm exclude"),
        ({"sink": RIGHT | {"towards_mm": [5, 5]}}, "diameter_mm and towards_mm exclude"),
        ({"sink": RIGHT | NEEDLE}, "base_mm and position_mm exclude"),
        ({"sink": {"base_mm": [0, 0, 0], "diameter_mm": 1}}, "'tip_mm' is missing"),
        ({"top": {"label_uncertainty_mm": -1}}, "label_uncertainty_mm: it is -1"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, keys, message):
    with pytest.raises(mreit.InputError, match=message):
        read(tmp_path, **keys)
