from dataclasses import replace

import numpy as np
import pytest
from scans import error, image, simulated, with_bz
from scipy.spatial import Delaunay

import mreit_fenicsx as mreit
from mreit_fenicsx.scan.anatomy import BodyMesh

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")]
CENTRE = np.abs(np.arange(14) - 6.5) < 3


@pytest.fixture(scope="module")
def tank():
    """Slices are 1.4 times as thick as the pixels."""
    return simulated("tank", 32, slices=14, noise=1e-10)


def test_all_harmonic_methods_recover_the_tank(tank):
    fast = image(tank.scan, None)
    assert error(fast, tank.truth, CENTRE) < 0.25 * error(0.6, tank.truth, CENTRE)
    np.testing.assert_allclose(image(tank.scan, "bz"), fast, rtol=1e-4)
    np.testing.assert_allclose(image(tank.scan, "rbz"), fast, rtol=5e-3)


def test_a_slab_in_a_taller_mask(tank):
    found = image(with_bz(tank.scan, lambda bz: np.where(CENTRE, bz, np.nan)), "fast")
    assert not found[..., ~CENTRE].any()
    inner = np.abs(np.arange(14) - 6.5) < 2
    assert error(found, tank.truth, inner) < 0.25 * error(0.6, tank.truth, inner)
    assert error(found[..., 4:5], found[..., 5:6]) < 0.25 * error(0.6, found[..., 5:6])


def test_a_noisy_thin_slab_keeps_its_contrast():
    simulation, slab = simulated("tank", 32), np.abs(np.arange(20) - 10) <= 2
    found = image(with_bz(simulation.scan, lambda bz: np.where(slab, bz, np.nan)), "fast")
    assert error(found, simulation.truth, slab) < 0.4 * error(0.6, simulation.truth, slab)


def test_one_measured_slice_is_flagged(tank):
    result = mreit.reconstruct(
        with_bz(tank.scan, lambda bz: np.where(np.arange(14) == 7, bz, np.nan)), progress=False
    )
    assert any("fewer than three" in text for text in result.warnings)


@pytest.mark.parametrize("height", [None, 1.0])
def test_a_cylinder_with_full_height_electrodes_gives_the_2d_result(height):
    def pad(electrode):
        return replace(electrode, position=(*electrode.position[:2], 0.0), height=height)

    differences = []
    for pixels in (32, 64):
        plane = simulated("smooth", pixels, noise=0.0).scan
        grid = mreit.Grid.centred((pixels, pixels, 5), (*plane.grid.spacing[:2], plane.thickness / 5))
        injections = tuple(
            replace(i, bz=i.bz.repeat(5, 2), source=pad(i.source), sink=pad(i.sink)) for i in plane.injections
        )
        volume = replace(
            plane, grid=grid, mask=plane.mask.repeat(5, 2), injections=injections, thickness=None
        )
        flat, solid = (mreit.reconstruct(scan, "fast", progress=False) for scan in (plane, volume))
        differences.append(error(solid.conductivity, flat.conductivity.repeat(5, 2)))
    # The two meshes differ, and the electrodes' edges make that an error of first order.
    assert differences[1] < min(0.005, 0.55 * differences[0])
    assert solid.voltages == pytest.approx(flat.voltages, rel=0.02)


def test_a_users_tetrahedra(tank):
    rng = np.random.default_rng(0)
    points = []
    for k, z in enumerate(np.linspace(-0.035, 0.035, 19)):
        for ring, r in enumerate(np.linspace(0.05, 0.002, 16)):
            angles = 2 * np.pi * (np.arange(n := int(2000 * r)) + k / 2 + 0.2 * rng.random(n)) / n
            heights = z + (ring > 0) * (0 < k < 18) * rng.uniform(-1e-3, 1e-3, n)
            points.append(np.column_stack([r * np.cos(angles), r * np.sin(angles), heights]))
    points = np.vstack(points)
    cells = Delaunay(points).simplices
    cells = cells[np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-16]
    scan = replace(tank.scan, mesh=BodyMesh(points, cells, {}))
    for measured in (scan, with_bz(scan, lambda bz: np.where(np.abs(np.arange(14) - 6.5) < 4, bz, np.nan))):
        assert error(image(measured, "fast"), tank.truth, CENTRE) < 0.45 * error(0.6, tank.truth, CENTRE)


def test_wrong_signs_and_2d_methods_are_refused(tank):
    with pytest.raises(mreit.InputError, match="wrong sign"):
        image(with_bz(tank.scan, np.negative), "fast")
    with pytest.raises(mreit.InputError, match="takes 2D scans"):
        image(tank.scan, "fit")
