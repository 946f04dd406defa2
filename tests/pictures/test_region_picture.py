import io
from dataclasses import replace

import numpy as np
import pytest
from picture_subjects import PIP, SPOT, assert_tidy, make_ball, make_regions, make_scan, plane, titled, words

from mreit_fenicsx.messages import millimetres, with_uncertainty
from mreit_fenicsx.pictures.figures.arrangement import Camera
from mreit_fenicsx.pictures.figures.cutaway import _shown
from mreit_fenicsx.pictures.figures.region_figure import telling_slices
from mreit_fenicsx.results.region_result import RegionResult
from mreit_fenicsx.scan.body import Tissue
from mreit_fenicsx.scan.grid import Grid


def test_regions_are_numbered_and_have_error_bars():
    scan = make_scan()
    labels = scan.mask * np.where(abs(plane(scan.grid) - SPOT) < 6, 7, 2)
    values, std = np.array([0.5, 1.5]), np.array([0.0, 0.1])
    figure = RegionResult(scan, labels, (2, 7), values, std, 2, 1.0, True, 1.0, (), {}).plot()
    (number,) = [text for text in titled(figure, "Regions").texts if text.get_text() == "7"]
    assert abs(complex(*number.get_position()) - SPOT) < 2
    bars = titled(figure, "σ ± one standard deviation")
    np.testing.assert_allclose(bars.collections[0].get_segments()[1], [(1.4, 1), (1.6, 1)])
    assert [text.get_text() for text in bars.texts] == ["0.5 (given)", "1.50 ± 0.10"]


def test_a_volume_has_data_model_and_residual_on_each_slice():
    result = make_regions(make_ball())
    figure = result.plot()
    assert figure.axes[0].get_title() == "Regions, slices and electrodes"
    assert [text.get_text() for text in titled(figure, "σ ± one standard uncertainty").texts][
        1
    ] == "1.50 ± 0.50"
    (solids,) = figure.axes[0].images
    left, right, bottom, top = solids.get_extent()
    rows, columns = np.nonzero((pixels := solids.get_array())[..., 3])
    x = left + (right - left) * (columns + 0.5) / pixels.shape[1]
    y = bottom + (top - bottom) * (rows + 0.5) / pixels.shape[0]
    np.testing.assert_allclose(
        [x.mean(), y.mean()], Camera(result.scan).project(1e-3 * np.array(PIP)), atol=0.7
    )
    assert np.ptp(x) == pytest.approx(12, abs=2)
    assert (pixels[rows, columns, 2] < 0.3 * pixels[rows, columns, 0]).all()  # the top of the scale is yellow
    data = 1e9 * result.scan.injections[1].bz - 5
    for title, expected in ("Data 2", data), ("Model 2", data - 0.2), ("Residual 2", 2 + 0 * data):
        left = titled(figure, title).get_position().x0
        column = [axes for axes in figure.axes[-20:] if axes.images and axes.get_position().x0 == left]
        shown = np.dstack([axes.images[0].get_array().filled(np.nan).T for axes in column])
        np.testing.assert_allclose(shown, expected, atol=1e-5)
    assert titled(figure, "Data 1").get_ylabel() == "z = 6.1 mm\ny (mm)"  # 20 mm − 12 mm / cos 30°
    assert "without the field of the tracked leads" in words(figure)
    assert_tidy(figure)


def test_an_undetermined_region_leaves_the_plot_and_spares_the_others():
    result = make_regions(make_ball(slices=1), conductivity=np.array([0.012, 1.5]), model_bz=None)
    axes = titled(replace(result, uncertainty=np.array([np.inf, 0.5])).plot(), "σ ± one standard uncertainty")
    assert axes.get_xscale() == "log"
    assert axes.get_xlim() == pytest.approx((0.004, 4.5))
    wide, narrow = (segment[:, 0] for segment in axes.collections[0].get_segments())
    assert 0 < wide[0] < 0.004 < 4.5 < wide[1]
    np.testing.assert_allclose(narrow, (1, 2))


def test_tied_labels_share_a_row_and_an_insulator_is_hatched():
    name = r"$\nonsense{$"
    scan = replace(make_scan(1), tissues=(Tissue([7, 8], name=name), Tissue(9, 0.0, name="air")))
    balls = [abs(plane(scan.grid) - SPOT + 14 * n) < 6 for n in range(3)]
    labels = scan.mask * np.select(balls, [7, 8, 9], 2)
    values, std = np.array([0.01, 1.5, 1.5, 0.0]), np.array([0.0, 0.1, 0.1, 0.0])
    figure = RegionResult(scan, labels, (2, 7, 8, 9), values, std, 2, 1.0, True, 1.0, (), {}).plot()
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    bars = titled(figure, "σ ± one standard deviation")
    assert [tick.get_text() for tick in bars.get_yticklabels()] == ["2", "7, 8", "9"]
    assert [text.get_text() for text in bars.texts] == [
        "0.01 (given)",
        "1.50 ± 0.10",
        name,
        "0 (insulates)",
        "air",
    ]
    assert bars.get_xlim()[0] == pytest.approx(0.01 / 3)
    assert "Labels 7, 8 share one value. Hatched" in words(figure)
    (veil,) = [patch for patch in titled(figure, "Regions").patches if patch.get_gid() == "veil"]
    assert np.nanmean(veil.get_xy() @ (1, 1j)) == pytest.approx(SPOT - 28, abs=1.5)


def test_the_slices_pass_through_every_region():
    scan = make_scan(1, slices=20)
    labels = 2 * scan.mask
    for label, k in (5, 2), (7, 13), (7, 14):
        labels[..., k][abs(plane(scan.grid) - SPOT)[..., k] < k / 2 + 2] = label
    result = RegionResult(scan, labels, (2, 5, 7), np.ones(3), np.ones(3), 2, 1.0, True, 1.0, (), {})
    assert telling_slices(result, 2) == [2, 14]
    assert {2, 14} < set(telling_slices(result, 5))
    assert telling_slices(result, 30) == list(range(20))


def test_values_and_uncertainties_end_at_the_same_digit():
    pairs = (0.31234, 0.0456), (1234.5, 99.6), (0.6, 0), (0.3, 1e-17)
    texts = ["0.312 ± 0.046", "1230 ± 100", "0.6", "0.3000000 ± 0.0000000"]
    assert [with_uncertainty(*pair) for pair in pairs] == texts
    assert millimetres((0.0612345, -1e-7), 3.14e-4) == "(61.23, 0.00) mm ± 0.31 mm"


def test_in_3d_a_layer_is_halved_and_an_inclusion_is_laid_bare():
    grid = Grid.centred((40, 40, 40), 1.0)
    radius = np.linalg.norm(grid.centres(), axis=-1)
    regions = np.select([radius < 4, radius < 13, radius < 16, radius < 19], [4, 3, 2, 1])
    kept = np.bincount(_shown(regions, grid, Camera(make_scan())).ravel()) / np.bincount(regions.ravel())
    np.testing.assert_allclose(kept[1:], [0, 0.5, 0, 1], atol=0.01)
