"""Tissues on meshes of their labels, against the series for concentric spheres."""

import json
from dataclasses import replace

import numpy as np
import pytest
import spheres as shells
from bodies import COMM
from concentric import Spheres

import mreit_fenicsx as mreit
from mreit_fenicsx.anatomy.segmentation import Segmentation
from mreit_fenicsx.anatomy.topology import topology
from mreit_fenicsx.checks.mesh_checks import check_mesh
from mreit_fenicsx.reading.meshes.body_mesh import read_mesh
from mreit_fenicsx.workflow.bz_model import whole_part
from mreit_fenicsx.workflow.tissue_levels import Levels
from mreit_fenicsx.workflow.tissue_meshes import rough_copy
from mreit_fenicsx.writing.vtu import write_vtu

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
SPHERES = Spheres(contact_impedance=0.02)


def labelled(*lattice):
    """Those of `shells` have Bz in all three, which determines them well."""
    grid = SPHERES.labels(*lattice).grid
    return shells.scan(reach=0.036, round_pads=True, anatomy=mreit.Volume(shells.label(grid.centres()), grid))


@pytest.fixture(scope="module")
def fitted():
    return mreit.fit_regions(labelled(1.5e-3, (0.2, 0.1, 0.3)))


@pytest.fixture(scope="module")
def mesh():
    return Levels(*whole_part(SPHERES.scan(2e-3, (0.2, 0.1, 0.3)), None, COMM)).own().mesh


def assert_found(result, limit):
    errors = np.log(result.conductivity / shells.SIGMA)
    assert result.converged
    assert (np.abs(errors) <= np.minimum(limit, 3 * result.relative_uncertainty + 1e-12)).all()
    assert (result.relative_uncertainty < 2 * limit).all()


@pytest.mark.mpi
def test_the_shells_are_found_within_3_percent(fitted):
    assert_found(fitted, 0.03)


@pytest.mark.parametrize(
    "lattice", [(1.8e-3, (0.3, 0.1, 0.4), (0.3, 0.5, 0.1)), ((1e-3, 1e-3, 1.5e-3), (0.5, 0.2, 0.1))]
)
def test_so_they_are_on_other_lattices(lattice):
    assert_found(mreit.fit_regions(labelled(*lattice)), 0.03)


def test_the_shells_of_a_users_mesh_are_found():
    """A user's mesh is taken as exact. So the facets are moved out, to hold the volumes of the spheres."""
    mesh = shells.mesh(4.5e-3)
    held = np.cumsum(np.bincount(mesh.tags, topology(mesh).measures)[1:])
    factors = shells.RADII / np.cbrt(3 * held / (4 * np.pi))
    radii = np.linalg.norm(mesh.points, axis=1, keepdims=True)
    mesh = replace(mesh, points=mesh.points * np.interp(radii, shells.RADII, factors))
    assert_found(mreit.fit_regions(shells.scan(reach=0.036, round_pads=True, mesh=mesh)), 0.05)


def test_the_fields_fill_the_labels_own_grid(fitted):
    labels, fields = fitted.scan.anatomy, fitted.fields
    assert fields.grid is labels.grid
    assert np.array_equal(fields.conductivity > 0, labels.values > 0)
    np.testing.assert_allclose(fields.conductivity, np.append(0, fitted.conductivity)[labels.values], 1e-6)
    through = fields.current_density[0, 16:-16, ..., 0].sum(axis=(1, 2)) * fields.grid.spacing[1:].prod()
    assert through == pytest.approx(SPHERES.current, rel=0.03)


def test_the_mesh_is_saved_and_can_be_given_back(fitted, tmp_path):
    fitted.save(tmp_path)
    mesh = read_mesh(tmp_path / "regions_mesh.vtu", "mm")
    again = mreit.fit_regions(shells.scan(reach=0.036, round_pads=True, mesh=mesh))
    assert np.bincount(mesh.tags, topology(mesh).measures) == pytest.approx(
        np.bincount(fitted.mesh.tags, topology(fitted.mesh).measures), rel=1e-5
    )
    # The noise alone moves the skull by 0.7%, and only the fit of the labels starts from a rough mesh.
    assert again.conductivity == pytest.approx(fitted.conductivity, rel=0.01)
    assert again.mesh is None
    assert json.loads((tmp_path / "regions.json").read_text())["geometry"]["assumed"] == []


def test_a_tiny_a_flat_and_a_collapsed_cell_are_read(mesh, tmp_path):
    """Each splits a cell at a point that lies on its face, or near its corner."""
    points, cells, tags = mesh.points, mesh.cells.copy(), mesh.tags
    for cell, weights in ((10, [1 / 3, 1 / 3, 1 / 3, 0]), (5000, [1 - 3e-6, 1e-6, 1e-6, 1e-6])):
        parts = np.where(np.eye(4, dtype=bool), len(points), cells[cell])
        points, cells[cell] = np.vstack([points, weights @ points[cells[cell]]]), parts[0]
        cells, tags = np.vstack([cells, parts[1:]]), np.append(tags, [tags[cell]] * 3)
    cells, tags = np.vstack([cells, cells[7, [0, 0, 1, 2]]]), np.append(tags, 1)
    write_vtu(tmp_path / "head.vtu", replace(mesh, points=points, cells=cells), {"tag": tags})
    mesh = read_mesh(tmp_path / "head.vtu", "mm")
    check_mesh(mesh, volume=True)
    level = Levels(*whole_part(SPHERES.scan(mesh=mesh), None, COMM)).own()
    m = np.log(SPHERES.conductivities)
    gain = level.correction(m).powers[0]
    assert level.model.power(0) * np.exp(gain) / SPHERES.current**2 == pytest.approx(
        SPHERES.resistances[0], rel=0.02
    )


def test_a_rough_copy_of_a_mesh_keeps_its_tissues_and_its_marked_electrodes(mesh, monkeypatch):
    monkeypatch.setattr("mreit_fenicsx.workflow.tissue_meshes._ROUGH_VOXELS", 4e4)
    surface = topology(mesh).surface
    x = mesh.points[surface, 0].mean(axis=1)
    mesh = replace(mesh, groups={"left": surface[x < -0.033], "right": surface[x > 0.033]})
    scan = SPHERES.scan(mesh=mesh)
    marked = replace(scan.injections[0], source="left", sink="right", source_lead=None, sink_lead=None)
    rough = rough_copy(scan := replace(scan, injections=(marked,)), Segmentation.of(scan))
    assert len(rough.cells) < len(mesh.cells) / 2
    assert np.bincount(rough.tags, topology(rough).measures)[1:] == pytest.approx(
        list(SPHERES.volumes.values()), rel=0.02
    )
    assert rough.points[rough.groups["right"], 0].mean() == pytest.approx(0.0365, abs=1e-3)


def test_labels_too_coarse_for_a_layer_are_warned_of():
    spheres = Spheres(radii=(0.04, 0.03, 0.026), pads=Spheres.pads[:1])
    named = replace(spheres.scan(3.2e-3), tissues=(mreit.Tissue(2, 0.06, name="skull"),))
    warned = [text for text in mreit.fit_regions(named).warnings if "voxels thick" in text]
    assert [text[:27] for text in warned] == ["Label 2 (skull) is only 1.2"]


def test_voxels_serve_where_meshing_fails_and_the_place_is_named():
    scan = Spheres(pads=Spheres.pads[:1]).scan(3.2e-3)
    values, grid = scan.anatomy.values.copy(), scan.anatomy.grid
    specks = (np.indices(values.shape) % 3 == 0).all(axis=0) & (grid.centres()[..., 0] > 0) & (values == 3)
    values[specks] = 4
    result = mreit.fit_regions(replace(scan, anatomy=mreit.Volume(values, grid)))
    (text,) = (text for text in result.warnings if "meshing them failed" in text)
    assert "of label 4, as at (" in text
    assert float(text.split("as at (")[1].split(",")[0]) > 0
    assert result.mesh is None
    assert np.abs(np.log(result.conductivity[1] / 0.06)) < 3 * result.relative_uncertainty[1]
