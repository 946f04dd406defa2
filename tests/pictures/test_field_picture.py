"""`.plot()` of one field, as for a paper."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from picture_subjects import CENTRE, SPOT, colours_at, make_result, make_scan

from mreit_fenicsx.errors import InputError

RESULT = make_result(make_scan())


def test_one_field_goes_into_the_users_axes_with_the_users_limits():
    figure = Figure((6, 3))
    left, right = figure.subplots(1, 2)
    assert RESULT.plot(limits=(0, 2), cmap="gray", ax=right, colorbar=False) is figure
    assert (figure.axes, len(left.images)) == ([left, right], 0)
    np.testing.assert_allclose(colours_at(right, CENTRE, SPOT), colormaps["gray"]([0.25, 0.75]), atol=0.01)
    (x0, y0), (x1, y1) = right.transData.transform([(0, 0), (1, 1)])
    assert x1 - x0 == pytest.approx(y1 - y0)


def test_the_bar_names_the_unit_and_shows_what_the_limits_cut_off():
    figure = RESULT.plot(field="conductivity", limits=(0.1, 1.2))
    figure.savefig(io.BytesIO(), format="pdf")
    bar = figure.axes[0].images[0].colorbar
    assert (bar.ax.get_ylabel(), bar.extend, bar.ax.get_yscale()) == ("Conductivity σ (S/m)", "max", "log")


def test_an_injections_field_has_its_own_values_and_electrodes():
    axes = RESULT.plot(field="bz", injection=1).axes[0]
    expected = np.where(RESULT.scan.mask, 1e9 * RESULT.scan.injections[1].bz, np.nan)[..., 0]
    np.testing.assert_allclose(axes.images[0].get_array().filled(np.nan).T, expected)
    assert axes.get_title() == "Bz, injection 2"
    electrodes = [line for line in axes.lines if line.get_gid()]
    assert [line.get_gid() for line in electrodes] == ["2+", "2−"]
    assert all(line.get_path_effects() for line in electrodes)
    assert RESULT.scan.plot(injection=1).axes[0].get_title() == "Bz, injection 2"


def test_a_panel_of_an_unconverged_result_says_so():
    assert "NOT CONVERGED" in replace(RESULT, converged=False).plot(colorbar=False).axes[0].get_title()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slice": "conductivity"}, "give field='conductivity'"),
        ({"field": "current"}, "Did you mean 'current_density'"),
        ({"field": "uncertainty"}, "no field 'uncertainty' here"),
        ({"field": "bz", "injection": 2}, "from 0 to 1"),
        ({"field": "conductivity", "injection": 1}, "no image for the injection"),
        ({"limits": (2, 1)}, r"Give \(low, high\)"),
        ({"limits": (None, 1)}, r"Give \(low, high\)"),
        ({"cmap": "viridi"}, "Did you mean 'viridis'"),
        ({"ax": [0, 1]}, "one Matplotlib Axes"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        RESULT.plot(**options)
