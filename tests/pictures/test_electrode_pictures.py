"""Each kind of electrode, lists of them and their names, in slices and in space."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from picture_subjects import (
    BALL,
    CENTRE,
    RADIUS,
    distance,
    line_points,
    make_ball,
    make_scan,
    titled,
    words,
)

from mreit_fenicsx.pictures.figures.arrangement import draw_arrangement
from mreit_fenicsx.pictures.page import Page
from mreit_fenicsx.pictures.slices.cuts import Shapes
from mreit_fenicsx.scan.electrode import Electrode, Needle, RectangularPad, RoundPad

NAME = r"$\frac{<b>$"


def at(*offset):
    return tuple(1e-3 * (BALL + offset))


def area(triangles):
    sides = 1e3 * (triangles[:, 1:] - triangles[:, :1])
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


@pytest.fixture(scope="module")
def montage():
    """The ball, with a rectangle as its source, and a round pad and a needle as its sinks."""
    scan = make_ball(degrees=0)
    sinks = [
        RoundPad(at(RADIUS, 0, 0), 0.02, current=1e-3),
        Needle(at(0, 10, 5), at(0, 10, -5), 2e-3, current=0.0, name=NAME),
    ]
    first = scan.injections[0]
    leads = [first.sink_lead, np.array([at(0, 10, 5), at(0, 10, 200)])]
    source = RectangularPad(at(-RADIUS, 0, 0), (0.024, 0.01), name="C3")
    return replace(scan, injections=(replace(first, source=source, sink=sinks, sink_lead=leads),))


def test_pads_and_needles_have_their_sizes_in_space(montage):
    shapes = Shapes(montage)
    rectangle, disc, needle = (shapes.pad(each.electrode) for each in montage.injections[0].connections)
    assert (area(rectangle), area(disc)) == pytest.approx((240, 100 * np.pi), rel=0.05)
    assert 1e3 * np.ptp(rectangle[..., 2]) == pytest.approx(10, abs=0.5)
    assert 1e3 * np.ptp(needle, axis=(0, 1)) == pytest.approx([2, 2, 10])
    ring, reaches = shapes.footprint(montage.injections[0].sink[1], 1)
    assert reaches
    assert distance(ring, BALL + np.array([0, 10, 0])) == pytest.approx(1, abs=0.02)
    assert not shapes.footprint(montage.injections[0].sink[1], 2)[1]


def test_a_pad_as_tall_as_the_body_does_not_fold_over_its_lids():
    shapes = Shapes(make_scan(1, slices=15, thickness=None))
    pad = 1e3 * shapes.pad(Electrode((1e-3 * (CENTRE.real + RADIUS), 1e-3 * CENTRE.imag), 0.024))
    assert abs(pad @ (1, 1j, 0) - CENTRE).min() > RADIUS - 5
    assert np.ptp(pad[..., 2]) == pytest.approx(60, abs=1)


def test_a_rectangle_on_level_skin_is_drawn_though_its_turn_is_unknown(montage):
    pad = Shapes(montage).pad(RectangularPad(at(0, 0, RADIUS), (0.02, 0.01)))
    assert distance(pad, BALL + np.array([0, 0, RADIUS])).max() == pytest.approx(5, abs=0.3)


def test_each_electrode_of_a_list_has_its_lead_and_its_name_as_text(montage):
    page = Page()
    space = draw_arrangement(page, Shapes(montage), 0, 4, 3)
    scan_figure = montage.plot()
    for figure in page.figure(), scan_figure:
        figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert [text.get_text() for text in space.texts[:3]] == ["1+ C3", "1−#1", f"1− {NAME}"]
    assert {line.get_gid() for line in space.lines} == {"lead 1+", "lead 1−#1", "lead 1−", None}
    assert [text.get_text() for text in titled(scan_figure, "Bz, injection 1").texts] == [
        "1+ C3",
        "1−#1",
        "1−",
    ]
    assert f"to 1−#1 (1 mA) and 1− ({NAME}, floating)" in words(scan_figure)


def test_the_explorer_has_each_electrode_in_the_slices_that_cut_it(montage):
    page = montage.explore().page
    assert "<b>" not in page
    *_, needle = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["electrodes"]
    assert needle["name"] == f"1− {NAME}"
    assert [bool(cut) for cut in needle["cuts"]] == [False, True, False]
    assert needle["index"] == pytest.approx([17.5, 22.5], abs=0.1)


def test_in_a_slice_a_pad_is_an_arc_and_a_needle_a_circle():
    scan = make_scan(1)
    left, right, middle = ((1e-3 * (CENTRE.real + x), 1e-3 * CENTRE.imag) for x in (-RADIUS, RADIUS, 0))
    sinks = [RoundPad(right, 0.016), Needle(middle, middle, 4e-3)]
    injection = replace(scan.injections[0], source=RectangularPad(left, (0.04, 0.01)), sink=sinks)
    axes = titled(replace(scan, injections=(injection,)).plot(), "Bz, injection 1")
    assert abs(np.diff(line_points(axes, "1+"))).sum() == pytest.approx(40, rel=0.03)
    assert abs(line_points(axes, "1−#1") - CENTRE - RADIUS).max() == pytest.approx(8, abs=0.3)
    assert abs(line_points(axes, "1−#2") - CENTRE) == pytest.approx(2)
