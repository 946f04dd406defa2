"""Meshes of label images, against the volumes and surfaces that the labels stand for."""

import numpy as np
import pytest
from concentric import Spheres
from scipy import ndimage

import mreit_fenicsx as mreit
from mreit_fenicsx.anatomy.meshing.label_mesh import mesh_labels
from mreit_fenicsx.anatomy.meshing.sizes import edge_lengths, thicknesses
from mreit_fenicsx.anatomy.raster import cells_at_voxels
from mreit_fenicsx.anatomy.topology import boundary_facets, topology
from mreit_fenicsx.checks.mesh_checks import check_mesh
from mreit_fenicsx.simulation.random_layers import random_body


def meshed(labels, edge, finer=()):
    return mesh_labels(labels, edge_lengths(labels, edge, finer))


def volumes(mesh):
    return np.bincount(mesh.tags, topology(mesh).measures)[1:]


@pytest.mark.parametrize(
    "lattice",
    [
        (2e-3, (0.2, 0.1, 0.3)),
        (1.7e-3, (0.3, 0.1, 0.4), (0.3, 0.5, 0.1)),
        ((1.5e-3, 1.5e-3, 3e-3), (0.5, 0.2, 0)),
    ],
)
def test_spheres_keep_their_volumes_and_become_smooth(lattice):
    spheres = Spheres()
    mesh = meshed(spheres.labels(*lattice), 6e-3)
    check_mesh(mesh, volume=True)
    assert volumes(mesh) == pytest.approx(list(spheres.volumes.values()), rel=0.02)
    for label, radius in enumerate(spheres.radii, 1):
        radii = np.linalg.norm(mesh.points[boundary_facets(mesh.cells[mesh.tags >= label])], axis=-1)
        assert np.std(radii - radius) < 0.29 / 2 * np.max(lattice[0])  # half of a staircase's


def test_a_layer_thinner_than_the_cells_keeps_its_thickness_and_gets_no_hole():
    spheres = Spheres(radii=(0.04, 0.034, 0.0315))
    labels = spheres.labels(1.25e-3)
    mesh = meshed(labels, 9e-3)
    assert volumes(mesh)[1] == pytest.approx(spheres.volumes[2], rel=0.02)
    assert not np.intersect1d(mesh.cells[mesh.tags == 1], mesh.cells[mesh.tags == 3]).size
    assert thicknesses(labels.values)[1] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_random_labels_with_islands_air_and_junctions_give_a_sound_mesh(seed):
    rng, grid = np.random.default_rng(seed), mreit.Grid.centred((26, 24, 22), (1e-3, 1e-3, 1.3e-3))
    values = (
        np.argmax([ndimage.gaussian_filter(rng.normal(size=grid.shape), 3) for _ in range(4)], axis=0) + 1
    )
    values[tuple(rng.integers(22, size=(3, 30)))] = rng.integers(5, size=30)
    values[4:9, 5:9, 6:10] = 0
    finer = [(rng.uniform(-0.012, 0.012, (5, 3)), 7e-4)]
    with np.errstate(divide="raise", invalid="raise"):
        mesh = meshed(mreit.Volume(values, grid), 3e-3, finer)
    check_mesh(mesh, volume=True)
    assert volumes(mesh) == pytest.approx(np.bincount(values.ravel())[1:] * grid.spacing.prod(), rel=0.05)
    assert np.mean(np.append(mesh.tags, 0)[cells_at_voxels(mesh, grid)] == values) > 0.9


def test_the_mesh_is_as_fine_as_is_asked_about_a_point():
    place = np.array([[0.04, 0, 0]])
    mesh = meshed(Spheres().labels(2e-3), 8e-3, [(place, 1.5e-3)])
    corners = mesh.points[mesh.cells]
    sizes, distances = (
        np.ptp(corners, axis=1).max(axis=1),
        np.linalg.norm(corners.mean(axis=1) - place, axis=1),
    )
    assert sizes[distances < 1e-3].max() < 3e-3 < np.median(sizes[distances > 0.03])


@pytest.mark.parametrize("seed", [2, 6, 15])
def test_each_small_inclusion_keeps_its_own_volume(seed):
    phantom = random_body(seed)
    grid = phantom.label_grid(phantom.protocol.label_size)
    values = phantom.conductivity.labels(*np.moveaxis(grid.centres(), -1, 0))
    mesh = meshed(mreit.Volume(values, grid), 2.5 * grid.spacing[0])
    assert volumes(mesh) == pytest.approx(np.bincount(values.ravel())[1:] * grid.spacing.prod(), rel=0.02)
