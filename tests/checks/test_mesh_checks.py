"""The topology of meshes, the voxels they cover, and the faults that are named."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.transform import Rotation

from mreit_fenicsx.anatomy.raster import cells_at_voxels
from mreit_fenicsx.anatomy.topology import boundary_facets, row_keys, topology
from mreit_fenicsx.checks.mesh_checks import check_group, check_mesh, warn_of_cracks
from mreit_fenicsx.errors import InputError, InputWarning
from mreit_fenicsx.reading.meshes.elements import Block, Elements, assemble
from mreit_fenicsx.scan.body import BodyMesh
from mreit_fenicsx.scan.grid import Grid


def cloud(dimension):
    hull = Delaunay(np.random.default_rng(0).uniform(-1, 1, (150, dimension)))
    return hull, BodyMesh(hull.points, hull.simplices, {})


def pixels(flags):
    """Two triangles for each flagged pixel of 1 mm."""
    lattice = np.add(flags.shape, 1)
    pattern = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    corners = np.argwhere(flags)[:, None, None] + pattern
    cells = np.ravel_multi_index(np.moveaxis(corners, -1, 0), lattice).reshape(-1, 3)
    return BodyMesh(1e-3 * np.argwhere(np.ones(lattice)), cells, {})


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_surface_and_size_of_a_convex_hull(dimension):
    hull, mesh = cloud(dimension)
    expected = sorted(np.sort(hull.convex_hull).tolist())
    assert sorted(topology(mesh).surface.tolist()) == sorted(boundary_facets(mesh.cells).tolist()) == expected
    assert topology(mesh).measures.sum() == pytest.approx(ConvexHull(mesh.points).volume)


def test_rows_of_large_numbers_keep_their_keys_apart():
    rows = np.array([[0, 5, 5, 5], [2**20, 5, 5, 5], [0, 5, 5, 2**22 - 1], [0, 5, 5, 5]])
    assert np.unique(row_keys(rows), return_inverse=True)[1].tolist() == [0, 2, 1, 0]


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_voxel_of_a_tilted_grid_finds_its_cell(dimension):
    hull, mesh = cloud(dimension)
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()
    grid = Grid((30, 20, 3), turn @ Grid.centred((30, 20, 3), (0.08, 0.07, 0.6)).affine)
    assert np.array_equal(cells_at_voxels(mesh, grid), hull.find_simplex(grid.centres()[..., :dimension]))


SQUARE = pixels(np.ones((4, 4)))


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (pixels(np.array([[1, 1, 0, 1]])), r"2 unconnected parts.*\(0.7, 3.3\) mm.*BooleanFragments"),
        (pixels(np.eye(3)), "3 unconnected parts"),  # no current passes through a point
        (BodyMesh(SQUARE.points[SQUARE.cells.ravel()], np.arange(96).reshape(-1, 3), {}), "32 unconnected"),
        (replace(SQUARE, cells=np.vstack([SQUARE.cells, [6, 7, 18]])), "cells overlap"),
        (replace(SQUARE, cells=np.vstack([SQUARE.cells, [0, 1, 2]])), r"1 of .* flat, as at \(0, 1\) mm"),
        (replace(SQUARE, tags=np.ones(5, int)), "one whole number from 0 up for each cell"),
    ],
)
def test_faults_are_named(mesh, message):
    with pytest.raises(InputError, match=message):
        check_mesh(mesh, volume=False)


def test_a_slit_is_pointed_out_and_a_hole_is_not():
    cells = SQUARE.cells.copy()
    cells[(cells == 12) & (SQUARE.points[cells, 0].mean(axis=1, keepdims=True) > 2e-3)] = 25
    with pytest.warns(InputWarning, match="not joined across 2 facets"):
        warn_of_cracks(BodyMesh(np.vstack([SQUARE.points, SQUARE.points[12]]), cells, {}))
    with warnings.catch_warnings(action="error"):
        warn_of_cracks(pixels(np.pad([[0]], 1, constant_values=1)))


@pytest.mark.parametrize("tissue", [1, 2])
def test_a_speck_is_left_out_unless_it_is_a_whole_tissue(tissue):
    flags = np.pad(np.ones((40, 40)), (1, 0))
    flags[0, 0] = 1
    loose = pixels(flags)
    tags = np.r_[tissue, tissue, np.ones(3200, int)]
    rim = boundary_facets(loose.cells)
    blocks = [Block("triangle", loose.cells, tags), Block("line", rim, np.full(len(rim), 9))]
    elements = Elements(np.pad(loose.points, [(0, 0), (0, 1)]), blocks, {})
    if tissue == 2:
        with pytest.raises(InputError, match="2 unconnected parts"):
            check_mesh(assemble(elements, "m", None), volume=False)
        return
    with pytest.warns(InputWarning, match="2 cells in all are not connected"):
        mesh = assemble(elements, "m", None)
    check_mesh(mesh, volume=False)
    assert (len(mesh.points), len(mesh.cells), len(mesh.tags)) == (41**2, 3200, 3200)
    assert sorted(mesh.groups["9"].tolist()) == sorted(boundary_facets(mesh.cells).tolist())
    for carried, fresh in zip(topology(mesh), topology(replace(mesh)), strict=True):
        assert np.array_equal(carried, fresh)


def test_a_missing_group_tells_a_misspelling_from_lost_tags():
    with pytest.raises(InputError, match="saved without its tags"):
        check_group(SQUARE, "Left")
    with pytest.raises(InputError, match="Did you mean 'Left'"):
        check_group(replace(SQUARE, groups={"Left": np.array([[0, 1]])}), "left")
