import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from matplotlib.image import imread
from picture_subjects import CENTRE, SPOT, colours_at, make_result, make_scan, plane, titled, words

from mreit_fenicsx.pictures.colours import Scale
from mreit_fenicsx.pictures.figures.paper_figure import draw_experiment
from mreit_fenicsx.pictures.slices.cuts import Shapes
from mreit_fenicsx.pictures.slices.section import VOID
from mreit_fenicsx.scan.body import BodyMesh
from mreit_fenicsx.scan.electrode import MeshElectrode


def test_a_figure_saves_at_print_resolution(tmp_path):
    make_scan(1).plot().savefig(tmp_path / "scan.png")
    pixels = imread(tmp_path / "scan.png")
    assert pixels.shape[1] == 2160
    assert pixels[..., :3].std() > 0.1


def test_jupyter_gets_a_png_without_pyplot():
    script = """
import sys, numpy
from IPython.core.formatters import DisplayFormatter
from mreit_fenicsx.pictures.figures.paper_figure import draw_experiment
shown, _ = DisplayFormatter().format(draw_experiment({"a": numpy.eye(3)}))
print(*sorted(shown), *{"matplotlib.pyplot", "dolfinx", "pyvista"} & set(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["image/png", "text/plain"]


def test_an_offset_in_bz_does_not_hide_the_image():
    scan = make_scan(1)
    (injection,) = scan.injections
    figure = replace(scan, injections=(replace(injection, bz=injection.bz + 1e-6),)).plot()
    assert titled(figure, "Bz, injection 1").images[0].get_clim() == pytest.approx((-30, 30), abs=1)
    assert "Bz less its mean (nT)" in words(figure)


@pytest.mark.parametrize("values", [[np.nan], [0.0], [0.5, 0.5 + 1e-12]])
def test_a_flat_image_has_a_scale_of_some_width(values):
    scale = Scale.of("", np.array(values))
    assert scale.high - scale.low > 0.04


def test_the_inspection_shows_voids_agreement_and_faults():
    scan = make_scan()
    first, second = scan.injections
    bz = np.where(abs(plane(scan.grid) - SPOT) < 6, np.nan, second.bz)
    inspection = make_result(replace(scan, injections=(first, replace(second, bz=bz)))).inspection
    figure = replace(inspection, gains=(1.02, -1.0), faults=("wrong sign",)).plot()
    beside_the_grid = 1.5 + 1.5j
    panel = titled(figure, "Mask and electrodes")
    void, body = colours_at(panel, SPOT + beside_the_grid, CENTRE + beside_the_grid)
    np.testing.assert_allclose(void, to_rgba(VOID), atol=0.01)
    assert body.min() > 0.9
    assert titled(figure, "Noise, injection 1").images[0].get_array().max() == pytest.approx(0.5)
    assert titled(figure, "∇²Bz, injection 2").images[0].get_array().max() == pytest.approx(1)
    for part in "gain −1, mismatch 7%", "Fault: wrong sign", "(nT/mm²)":
        assert part in words(figure)


@pytest.mark.parametrize("count", [1, 5])
def test_experiment_panels_share_a_scale_and_have_x_to_the_right(count):
    image = np.ones((5, 5))
    image[3:, 1] = 2
    figure = draw_experiment({f"panel {n}": image * (n + 1) / count for n in range(count)})
    maps = [titled(figure, f"panel {n}") for n in range(count)]
    assert {axes.images[0].get_clim() for axes in maps} == {(1 / count, 2)}
    assert len({axes.get_position().y0 for axes in maps}) == (count + 1) // 2
    assert maps[-1].axis() == (-1, 1, -1, 1)
    np.testing.assert_allclose(colours_at(maps[-1], 0.5 - 0.5j)[0], colormaps["viridis"](1.0), atol=0.01)


def test_a_group_of_triangles_is_cut_by_the_slice():
    scan = make_scan(1, slices=5, thickness=None)
    points = np.array([[0, 0, -6], [8, 0, -6], [0, 8, -6], [0, 0, 2]]) * 1e-3
    groups = {"side": np.array([[0, 1, 3]]), "floor": np.array([[0, 1, 2]])}
    injection = replace(scan.injections[0], source="side", sink="floor")
    scan = replace(scan, mesh=BodyMesh(points, np.array([[0, 1, 2, 3]]), groups), injections=(injection,))
    footprint = Shapes(scan).footprint
    segments, reaches = footprint(MeshElectrode("side"), 2)
    np.testing.assert_allclose(np.sort(segments, axis=1), [[(0, 0, 0), (2e-3, 0, 0)]], atol=1e-12)
    assert reaches
    assert not footprint(MeshElectrode("side"), 4)[1]
    assert len(footprint(MeshElectrode("floor"), 2)[0]) == 3
