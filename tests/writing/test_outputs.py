"""What the output folders hold. The figures have tests of their own, and are left blank here."""

import csv
import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import pyvista as pv
from matplotlib.figure import Figure
from picture_subjects import (
    BALL,
    PIP,
    RADIUS,
    distance,
    make_ball,
    make_ball_result,
    make_regions,
    make_result,
    make_scan,
    with_cube_mesh,
)

from mreit_fenicsx import ConvergenceError, Inspection, RegionResult, Result, load_region_model
from mreit_fenicsx.reduced.earlier_formats import PotentialSystem
from mreit_fenicsx.reduced.region_model import RegionModel
from mreit_fenicsx.results.region_result import UNCERTAINTY_MEANING
from mreit_fenicsx.scan.body import Tissue
from mreit_fenicsx.writing.vti import write_vti

TABLES = {"regions.csv", "regions.json", "regions.png"}
MODEL = RegionModel(
    labels=(2, 7),
    bounds=np.array([[0.1, 1.0], [1.0, 2.0]]),
    currents=np.array([1e-3]),
    systems=(PotentialSystem(np.ones((2, 1, 1)), np.zeros((1, 2)), np.zeros((1, 2))),),
    points=np.eye(3),
    bases=(np.ones((1, 3)),),
    training_bound=0.01,
)


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    for kind in Inspection, RegionResult, Result:
        monkeypatch.setattr(kind, "plot", lambda _: Figure(figsize=(0.1, 0.1)))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def load(path):
    """The values, and where the file says that they are, in metres."""
    image = nib.load(path)
    assert image.header.get_xyzt_units()[0] == "mm"
    index = np.moveaxis(np.indices(image.shape[:3]), 0, -1)
    return image.get_fdata(), 1e-3 * nib.affines.apply_affine(image.affine, index)


def test_the_fields_fill_the_body_and_bz_lies_on_the_slices(tmp_path):
    make_regions(make_ball(), model=MODEL).save(tmp_path)
    fields = {f"regions_{name}_{n}.nii.gz" for name in ("current_density", "electric_field") for n in (1, 2)}
    # The second injection's leads were not tracked, so nothing can be taken from its Bz.
    others = {"regions_conductivity.nii.gz", "regions_bz_without_leads_1.nii.gz", "model.npz"}
    assert set(contents(tmp_path)) == TABLES | fields | others

    sigma, points = load(tmp_path / "regions_conductivity.nii.gz")
    expected = (distance(points, BALL) < RADIUS) * np.where(distance(points, PIP) < 6, 1.5, 0.5)
    np.testing.assert_array_equal(sigma, expected)
    field, _ = load(tmp_path / "regions_electric_field_2.nii.gz")
    np.testing.assert_array_equal(field, (sigma > 0)[..., None] * (4, 5, 6))
    current, _ = load(tmp_path / "regions_current_density_1.nii.gz")
    np.testing.assert_array_equal(current, sigma[..., None] * (1, 2, 3))

    bz, points = load(tmp_path / "regions_bz_without_leads_1.nii.gz")
    expected = np.where(distance(points, BALL) < 20, 1e3 * points[..., 1] - BALL[1] - 5, np.nan)
    np.testing.assert_allclose(1e9 * bz, expected, atol=1e-3)
    np.testing.assert_array_equal(load_region_model(tmp_path / "model.npz").bounds, MODEL.bounds)


def test_the_table_and_the_report_give_the_uncertainty_and_its_parts(tmp_path):
    result = make_regions(make_ball(), fields=None)
    result.save(tmp_path)
    rows = list(csv.reader((tmp_path / "regions.csv").read_text().splitlines()))
    assert rows[1:] == [
        ["2", "0.5", "0", "0", "0.5", "0.5", ""],
        ["7", "1.5", "0.1", "0.5", "0.780463", "2.8829", ""],
    ]
    report = json.loads((tmp_path / "regions.json").read_text())
    assert report["regions"][0]["given"] is True
    assert report["regions"][1] == {
        "label": 7,
        "conductivity_S_per_m": 1.5,
        "given": False,
        "std_S_per_m": 0.1,
        "uncertainty_S_per_m": 0.5,
        "uncertainty_parts_S_per_m": {"data": 0.3, "discretisation": 0.4},
        "low_S_per_m": pytest.approx(1.5 * np.exp(-1.96 / 3)),
        "high_S_per_m": pytest.approx(1.5 * np.exp(1.96 / 3)),
        "name": None,
        "relative_uncertainty": pytest.approx(1 / 3),
        "data_parts_S_per_m": {},
        "advice": "64% of the variance is from discretisation; try a finer mesh",
    }
    assert (report["correlation"], report["uncertainty"]) == ([[0, 0], [0, 1]], UNCERTAINTY_MEANING)

    replace(result, uncertainty=np.array([0, np.inf]), correlation=np.diag([0, np.nan])).save(tmp_path)
    report = json.loads((tmp_path / "regions.json").read_text())
    assert (report["regions"][1]["uncertainty_S_per_m"], report["correlation"][1]) == (None, [0, None])


@pytest.mark.parametrize(
    ("name", "cell"),
    [("grey, matter", "grey, matter"), ("=1+1", "'=1+1"), (" @a;-b", "' @a;'-b"), ("Schädel", "Schädel")],
)
def test_a_name_stays_text_in_the_table(tmp_path, monkeypatch, name, cell):
    result = make_regions(replace(make_ball(), tissues=(Tissue(7, name=name),)), fields=None)
    monkeypatch.setattr(type(result), "plot", lambda _: Figure(figsize=(0.1, 0.1)))
    result.save(tmp_path)
    rows = list(csv.reader((tmp_path / "regions.csv").read_text("utf-8").splitlines()))
    assert [row[-1] for row in rows] == ["name", "", cell]
    assert json.loads((tmp_path / "regions.json").read_text())["regions"][1]["name"] == name


def test_the_fields_of_a_mesh_replace_those_of_an_earlier_run(tmp_path):
    make_regions(make_ball(), model=MODEL).save(tmp_path)
    scan = with_cube_mesh(make_ball())
    make_regions(scan).save(tmp_path)
    assert set(contents(tmp_path)) == TABLES | {"regions_fields.vtu"}
    body = pv.read(tmp_path / "regions_fields.vtu")
    np.testing.assert_allclose(body.points, 1e3 * scan.mesh.points)
    np.testing.assert_array_equal(body.cells_dict[pv.CellType.TETRA], scan.mesh.cells)
    np.testing.assert_array_equal(body["tag"], scan.mesh.tags)
    np.testing.assert_array_equal(body["conductivity_S_per_m"], [0.5] * 3 + [1.5] * 3)
    np.testing.assert_array_equal(body["current_density_1_A_per_m2"][-1], (1.5, 3, 4.5))
    np.testing.assert_array_equal(body["electric_field_1_V_per_m"][-1], (1, 2, 3))


def test_the_commands_share_a_folder(tmp_path):
    image, regions = make_result(make_scan()), make_regions(make_ball())
    image.save(tmp_path)
    image.inspection.save(tmp_path)
    earlier = contents(tmp_path)
    regions.save(tmp_path)
    assert earlier.items() <= contents(tmp_path).items()
    own = contents(tmp_path).items() - earlier.items()
    make_result(make_scan(1)).save(tmp_path)
    make_result(make_scan(1)).inspection.save(tmp_path)
    assert own <= contents(tmp_path).items()


def test_a_failure_leaves_the_earlier_regions(tmp_path, monkeypatch):
    result = make_regions(make_ball(), model=MODEL)
    result.save(tmp_path)
    earlier = contents(tmp_path)
    with pytest.raises(ConvergenceError, match="NaN"):
        replace(result, conductivity=np.array([0.5, np.nan])).save(tmp_path)
    monkeypatch.setattr(np, "savez", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        replace(result, conductivity=2 * result.conductivity, fields=None).save(tmp_path)
    assert contents(tmp_path) == earlier


def test_paraview_gets_separate_slices_with_their_gaps_hidden(tmp_path):
    result = make_ball_result(make_ball())
    write_vti(result, tmp_path / "result.vti")
    volume = pv.read(tmp_path / "result.vti")
    assert volume.spacing == pytest.approx((2, 2, 3))
    shown = volume.cell_centers()  # of the cells that are not hidden
    centres = result.scan.grid.centres().reshape(-1, 3, order="F")
    np.testing.assert_allclose(shown.points, 1e3 * centres, atol=1e-2)
    np.testing.assert_array_equal(shown["conductivity_S_per_m"], result.conductivity.ravel(order="F"))


def test_the_uncertainty_is_written_beside_the_image_until_a_method_gives_none(tmp_path):
    result = make_result(make_scan())
    relative = np.where(result.scan.mask, 0.1, np.nan)
    replace(result, uncertainty=relative, guided=True, choice="it suits").save(tmp_path)
    uncertainty, _ = load(tmp_path / "conductivity_uncertainty.nii.gz")
    np.testing.assert_allclose(uncertainty, 0.1 * result.conductivity, rtol=1e-6)
    volume = pv.read(tmp_path / "result.vti")
    np.testing.assert_allclose(
        volume["conductivity_uncertainty_S_per_m"], 0.1 * volume["conductivity_S_per_m"]
    )

    def reported():
        report = json.loads((tmp_path / "report.json").read_text())
        return report["guide_used"], report["method_choice"], report["median_relative_uncertainty"]

    assert reported() == (True, "it suits", 0.1)
    result.save(tmp_path)
    assert reported() == (False, None, None)
    assert "conductivity_uncertainty.nii.gz" not in contents(tmp_path)
