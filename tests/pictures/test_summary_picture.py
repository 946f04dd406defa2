import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from picture_subjects import (
    CENTRE,
    RADIUS,
    SPOT,
    assert_tidy,
    colours_at,
    line_points,
    make_result,
    make_scan,
    plane,
    titled,
    with_square_mesh,
    words,
)

from mreit_fenicsx.history import Step
from mreit_fenicsx.pictures.slices.section import VOID


def test_a_feature_and_the_electrodes_land_at_their_world_positions():
    axes = titled(make_result(make_scan()).plot(), "Conductivity")
    spot, opposite, outside = colours_at(axes, SPOT, 2 * CENTRE - SPOT, CENTRE + RADIUS * (1 + 1j))
    np.testing.assert_allclose([spot, opposite], colormaps["viridis"]([1.0, 0.0]), atol=0.01)
    np.testing.assert_array_equal(outside, 1)
    for role, direction in {"1+": -1, "1−": 1, "2+": -1j, "2−": 1j}.items():
        distance = abs(line_points(axes, role) - (CENTRE + RADIUS * direction))
        assert distance.max() == pytest.approx(6)
        assert distance.min() < 1.5
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (mm)", "y (mm)")
    assert np.mean(axes.get_xlim()) == pytest.approx(CENTRE.real, abs=1)


@pytest.mark.parametrize("injections", [1, 5])
def test_every_injection_is_shown_and_nothing_overlaps_or_leaves_the_page(injections):
    figure = make_result(make_scan(injections)).plot()
    for number in range(1, injections + 1):
        assert titled(figure, f"Bz, injection {number}").images[0].get_clim()[1] == pytest.approx(30, abs=1)
    for unit in "σ (S/m)", "Bz (nT)", "(A/m²)":
        assert unit in words(figure)
    assert_tidy(figure)


def test_fit_shows_residuals_and_misfit():
    scan = make_scan()
    history = (Step(1, 0.5, 0.1, misfit=2.0), Step(2, 0.0, 0.2, misfit=0.9))
    residual = np.random.default_rng(0).normal(size=(2, *scan.grid.shape))
    figure = make_result(scan, method="fit", history=history, misfit=0.9, residual=residual).plot()
    shown = titled(figure, "Residual, injection 2").images[0].get_array()
    np.testing.assert_array_equal(shown.compressed(), residual[1].T[scan.mask.T])
    np.testing.assert_array_equal(
        titled(figure, "Misfit: RMS residual / noise").lines[0].get_ydata(), [2, 0.9]
    )
    assert "misfit 0.90" in words(figure)


def test_doubts_are_marked():
    result = make_result(make_scan(1))
    assert "NOT CONVERGED" not in words(result.plot())
    text = words(replace(result, converged=False, warnings=tuple(f"doubt {n}" for n in range(9))).plot())
    for part in "NOT CONVERGED", "Warning: doubt 0", "5 more":
        assert part in text


def test_groups_are_drawn_and_names_stay_text():
    name = r"$\nonsense{$"
    figure = make_result(with_square_mesh(make_scan(), name, "Right"), warnings=(name,)).plot()
    figure.savefig(io.BytesIO(), format="svg")
    axes = titled(figure, "Conductivity")
    assert [text.get_text() for text in axes.texts] == [f"1+ {name}", "1− Right"]
    np.testing.assert_allclose(line_points(axes, "1−"), CENTRE + RADIUS * np.array([1 - 1j, 1 + 1j]))


def test_a_shared_electrode_has_both_roles():
    scan = make_scan()
    first, second = scan.injections
    scan = replace(scan, injections=(first, replace(second, sink=first.source)))
    axes = titled(make_result(scan).plot(), "Conductivity")
    assert [text.get_text() for text in axes.texts] == ["1+ 2−", "1−", "2+"]


def test_outside_the_roi_is_grey():
    scan = make_scan(1)
    result = make_result(replace(scan, roi=abs(plane(scan.grid) - SPOT) < 10))
    axes = titled(replace(result, conductivity=result.conductivity * result.scan.roi).plot(), "Conductivity")
    np.testing.assert_allclose(colours_at(axes, CENTRE - 10)[0], to_rgba(VOID), atol=0.01)
    np.testing.assert_allclose(abs(line_points(axes, "roi") - SPOT), 10, atol=1.1)


def test_the_montage_spans_the_reconstructed_slices_on_one_scale():
    result = make_result(make_scan(1, slices=21, thickness=None))
    sigma = result.conductivity * np.r_[0, 0, np.linspace(1, 2, 17), 0, 0]
    maps = [a for a in replace(result, conductivity=sigma).plot().axes if a.get_title().startswith("z = ")]
    assert len(maps) == 12
    assert (maps[0].get_title(), maps[-1].get_title()) == ("z = −32 mm", "z = 32 mm")
    assert len({axes.images[0].get_clim() for axes in maps}) == 1
    # The pads reach from z = −6.5 to 6.5 mm.
    assert [axes.texts[0].get_alpha() == 1 for axes in maps] == [n in (5, 6) for n in range(12)]


def test_what_the_data_do_not_determine_is_veiled_and_sets_no_scale():
    result = make_result(make_scan(1))
    wild = abs(plane(result.scan.grid) - (CENTRE - 12)) < 8
    uncertainty = np.where(wild, np.where(plane(result.scan.grid).imag > CENTRE.imag, 0.6, np.nan), 0.1)
    figure = replace(result, conductivity=result.conductivity + 50 * wild, uncertainty=uncertainty).plot()
    axes = titled(figure, "Conductivity")
    assert axes.images[0].get_clim() == (0.5, 1.5)
    (veil,) = [patch for patch in axes.patches if patch.get_gid() == "veil"]
    corners = veil.get_xy() @ (1, 1j)
    np.testing.assert_allclose(abs(corners[np.isfinite(corners)] - (CENTRE - 12)), 8, atol=1.1)
    spot, *veiled = colours_at(axes, SPOT, *(CENTRE - 12 + np.linspace(-5j, 5j, 21)))
    np.testing.assert_allclose(spot, colormaps["viridis"](1.0), atol=0.01)
    assert np.median(veiled, axis=0)[2] > 0.6  # that of yellow is 0.14
    assert np.ma.median(titled(figure, "Uncertainty").images[0].get_array()) == pytest.approx(10)
    assert "uncertainty above 50%" in words(figure)
    assert "uncertainty above" not in words(replace(result, uncertainty=0.4 * result.scan.mask).plot())


def test_a_guide_is_declared():
    result = make_result(make_scan(1))
    assert "guide" not in words(result.plot())
    assert "σ (S/m), with a guide image" in words(replace(result, guided=True).plot())


def test_a_wide_range_has_a_logarithmic_scale_with_round_ticks():
    result = make_result(make_scan(1))
    offset = (plane(result.scan.grid) - CENTRE).real
    sigma = result.scan.mask * np.select([offset < -10, offset > 10], [0.015, 1.5], 0.15)
    figure = replace(result, conductivity=sigma).plot()
    (middle,) = colours_at(titled(figure, "Conductivity"), CENTRE)
    np.testing.assert_allclose(middle, colormaps["viridis"](0.5), atol=0.01)
    (bar,) = [axes for axes in figure.axes if axes.get_ylabel() == "Conductivity σ (S/m)"]
    assert [text.get_text() for text in bar.get_yticklabels()] == ["0.03", "0.1", "0.3", "1"]


def test_each_stage_has_a_curve_and_a_name():
    stages = ["smooth", "smooth", "sharp", "sharp", "sharp"]
    history = tuple(Step(n, 1 / n, 0.0, misfit=1 + 1 / n, stage=stage) for n, stage in enumerate(stages, 1))
    figure = make_result(make_scan(1), history=history, misfit=1.2).plot()
    for title in "Convergence", "Misfit: RMS residual / noise":
        axes = titled(figure, title)
        assert [text.get_text() for text in axes.get_legend().texts] == ["smooth stage", "sharp stage"]
        steps = [line.get_xdata()[np.isfinite(line.get_ydata())].tolist() for line in axes.lines[:2]]
        assert steps == [[1, 2], [3, 4, 5]]


def test_the_slices_of_a_stack_have_separate_curves():
    result = make_result(make_scan(1, slices=2))
    curve = titled(replace(result, history=2 * result.history).plot(), "Convergence").lines[0]
    np.testing.assert_array_equal(curve.get_xdata(), [1, 2, 3, np.nan, 1, 2, 3])


@pytest.mark.parametrize(
    ("change", "ringed", "sentence"),
    [(0.004, 0.004, "changed ln σ by 0.004"), (0.07, 0.002, "per datum, by 0.002")],
)
def test_a_converged_plot_rings_the_criterion_that_was_met(change, ringed, sentence):
    limits = {"stage": "sharp", "tolerance": 0.01, "least_decrease": 0.005}
    history = Step(1, 0.3, 0.0, decrease=0.1, **limits), Step(2, change, 0.0, decrease=0.002, **limits)
    result = make_result(make_scan(1), history=history)
    axes = titled(figure := result.plot(), "Convergence")
    assert [line.get_xydata().tolist() for line in axes.lines if line.get_gid() == "met"] == [[[2, ringed]]]
    assert [lines.get_segments()[0].tolist() for lines in axes.collections] == [
        [[0.5, limit], [2.5, limit]] for limit in (0.01, 0.005)
    ]
    assert sentence in words(figure)
    assert "ringed" not in words(replace(result, converged=False).plot())
