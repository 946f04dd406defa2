from dataclasses import replace

import numpy as np
import pytest
import spheres
from bodies import COMM
from scans import error, image, simulated, with_bz
from scipy.spatial import Delaunay

import mreit_fenicsx as mreit
from mreit_fenicsx.forward.discretisation import current_images, discretised
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.scan.body import BodyMesh

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
CENTRE = np.abs(np.arange(14) - 6.5) < 3


@pytest.fixture(scope="module")
def tank():
    """Slices are 1.4 times as thick as the pixels."""
    return simulated("tank", 32, slices=14, noise=1e-10)


@pytest.mark.mpi
def test_all_harmonic_methods_recover_the_tank(tank):
    fast = image(tank.scan, "fast")
    assert error(fast, tank.truth, CENTRE) < 0.25 * error(0.6, tank.truth, CENTRE)
    np.testing.assert_allclose(image(tank.scan, "bz"), fast, rtol=1e-4)
    np.testing.assert_allclose(image(tank.scan, "rbz"), fast, rtol=5e-3)


@pytest.mark.mpi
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
        with_bz(tank.scan, lambda bz: np.where(np.arange(14) == 7, bz, np.nan)), "fast", progress=False
    )
    assert any("fewer than three" in text for text in result.warnings)


@pytest.mark.parametrize("height", [None, 1.0])
@pytest.mark.mpi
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


@pytest.mark.mpi
def test_a_users_tetrahedra(tank):
    """Prisms over a triangulated disc, each cut in three."""
    rings = [
        r * np.exp(2j * np.pi * np.arange(n) / n)
        for r in np.linspace(0.05, 0.002, 16)
        for n in [int(2000 * r)]
    ]
    disc = np.column_stack([np.concatenate(rings).real, np.concatenate(rings).imag])
    prisms = np.sort(Delaunay(disc).simplices)
    prisms = np.hstack([prisms, prisms + len(disc)])
    layer = np.vstack([prisms[:, k : k + 4] for k in range(3)])
    points = np.vstack(
        [np.column_stack([disc, np.full(len(disc), z)]) for z in np.linspace(-0.035, 0.035, 19)]
    )
    cells = np.vstack([layer + k * len(disc) for k in range(18)])
    scan = replace(tank.scan, mesh=BodyMesh(points, cells, {}))
    for measured in (scan, with_bz(scan, lambda bz: np.where(np.abs(np.arange(14) - 6.5) < 4, bz, np.nan))):
        assert error(image(measured, "fast"), tank.truth, CENTRE) < 0.45 * error(0.6, tank.truth, CENTRE)


@pytest.mark.mpi
def test_a_wrong_sign_is_refused(tank):
    with pytest.raises(mreit.InputError, match="wrong sign"):
        image(with_bz(tank.scan, np.negative), "fast")


def slab(scan, slices):
    return with_bz(scan, lambda bz: np.where(np.isin(np.arange(bz.shape[2]), slices), bz, np.nan))


def test_fit_is_the_default_and_beats_fast_on_a_slab(tank):
    scan, inner = slab(tank.scan, range(5, 9)), np.isin(np.arange(14), (6, 7))
    result = mreit.reconstruct(scan, progress=False)
    assert (result.method, result.converged, "most accurate" in result.choice) == ("fit", True, True)
    assert error(result.conductivity, tank.truth, inner) < error(image(scan, "fast"), tank.truth, inner)
    assert result.voltages == pytest.approx(tank.voltages, rel=0.1)
    assert not result.conductivity[..., :5].any()
    for options in ({"stabilisation": 0.2}, {"denoising": 2}, {"tolerance": 1e-5}):
        assert default_of(scan, options) == "fast"


def default_of(scan, options):
    return mreit.reconstruct(scan, progress=False, max_iterations=1, **options).method


@pytest.mark.mpi
def test_a_slab_of_a_torso_gets_its_true_share_of_the_current():
    """More current would let the penalty save on contrast. Left free, it took 16% too much here."""
    torso = simulated("random-torso", 32, noise=0.2e-9, tracked_leads=True, refinement=1)
    measured = np.abs(np.arange(11) - 5) <= 1
    scan = with_bz(torso.scan, lambda bz: np.where(measured, bz, np.nan))
    scan = replace(scan, background=None, reference=mreit.Reference(0.2, position=(0, 0, 0), radius=0.03))
    body = discretised(Measured.of(scan), COMM)
    body.model.solve(np.log(torso.truth[scan.mask][body.input_cells()]))

    def share(currents):
        in_slices = currents.sum(axis=(1, 2))
        whole = in_slices.sum(axis=1)
        return np.vecdot(in_slices[:, measured].sum(axis=1), whole) / np.vecdot(whole, whole)

    found = mreit.reconstruct(scan, "fit", progress=False).current_density
    assert share(found) == pytest.approx(share(current_images(body, body.model)), rel=0.04)


def test_one_slice_with_tracked_leads():
    simulation, k = simulated("tank", 32, slices=14, noise=1e-10, tracked_leads=True), np.arange(14) == 7
    tracked = slab(simulation.scan, [7])
    untracked = replace(
        tracked, injections=tuple(replace(i, source_lead=None, sink_lead=None) for i in tracked.injections)
    )
    fit, fast, blind = (
        error(image(*run), simulation.truth, k)
        for run in ((tracked, "fit"), (tracked, "fast"), (untracked, "fast"))
    )
    assert fit < min(fast, 0.4 * error(0.6, simulation.truth, k))
    assert fast < blind


@pytest.fixture(scope="module")
def tilted():
    return simulated(
        "tank", 28, slices=mreit.Slices(3, 0.25, 0.012, 0.004), label_size=4e-3, current=4e-3, noise=1e-10
    )


def test_tilted_slices_with_gaps_are_for_fit_and_labels_answer_where_no_data_see(tilted):
    with pytest.raises(mreit.InputError, match=r"tilted by 14.3°.*`fit`"):
        image(tilted.scan, "fast")
    hidden = tilted.scan.grid.centres()[..., 1] > 0.004
    result = mreit.reconstruct(with_bz(tilted.scan, lambda bz: np.where(hidden, np.nan, bz)), progress=False)
    assert error(result.conductivity, tilted.truth, hidden) < 0.4 * error(0.6, tilted.truth, hidden)
    plain = tilted.truth == 0.6
    assert np.median(result.uncertainty[plain & hidden]) > 2 * np.median(result.uncertainty[plain & ~hidden])


def test_without_labels_what_no_data_see_is_marked(tilted):
    body, ball = tilted.scan.anatomy, mreit.Reference(0.6, position=(-0.02, -0.025, 0.0), radius=0.012)
    scan = replace(tilted.scan, anatomy=mreit.Volume(body.values > 0, body.grid), reference=ball)
    y = scan.grid.centres()[..., 1]
    result = mreit.reconstruct(with_bz(scan, lambda bz: np.where(y > 0.004, np.nan, bz)), progress=False)
    assert error(result.conductivity, tilted.truth, y < 0) < 0.6 * error(0.6, tilted.truth, y < 0)
    assert (
        result.uncertainty[scan.mask & (y > 0.02)].min()
        > 0.5
        > np.median(result.uncertainty[scan.mask & (y < 0)])
    )


def test_harmonic_bz_takes_a_small_tilt_and_a_body_on_its_own_grid():
    simulation = simulated(
        "tank", 32, slices=mreit.Slices(7, np.radians(7), 0.0035, 0.0035), label_size=3e-3, noise=1e-10
    )
    inner = np.abs(np.arange(7) - 3) < 2
    assert error(image(simulation.scan, "fast"), simulation.truth, inner) < 0.3 * error(
        0.6, simulation.truth, inner
    )


def test_fit_on_a_users_tetrahedra():
    scan = spheres.scan(reach=0.036, mesh=replace(spheres.mesh(3.2e-3), tags=None))
    scan = replace(scan, reference=mreit.Reference(0.3, position=(0.0, 0.0, 0.0), radius=0.015))
    result, r = mreit.reconstruct(scan, progress=False), np.linalg.norm(scan.grid.centres(), axis=-1)
    beside = np.abs(scan.grid.centres()[..., 0]) < 0.015
    assert result.converged
    assert np.median(result.conductivity[beside & (np.abs(r - 0.0295) < 0.002)]) < 0.2
