import contextlib
from dataclasses import replace

import numpy as np
import pytest
from bodies import COMM
from scans import error, image, simulated, turned, with_bz, with_first
from scipy.spatial import Delaunay

import mreit_fenicsx as mreit
from mreit_fenicsx.constants import MU0
from mreit_fenicsx.scan.body import BodyMesh

pytestmark = pytest.mark.filterwarnings("error::mreit_fenicsx.InputWarning")
BOTH = ["fast", "fit"]


@pytest.mark.parametrize(
    "options",
    [
        {"phantom": "disc"},
        {"phantom": "disc", "current": 2e-3},
        {"phantom": "smooth"},
        {"phantom": "chest", "images": True, "injections": 3},
        {"phantom": "limb"},
    ],
    ids=str,
)
def test_noisy_scans_beat_a_blank_image_and_fit_beats_fast(options):
    simulation = simulated(**options)
    blank = error(simulation.scan.background, simulation.truth)
    fast, fit = (error(image(simulation.scan, method), simulation.truth) for method in BOTH)
    assert fit <= fast < 0.5 * blank


@pytest.mark.parametrize("method", BOTH)
def test_clean_scans_converge_with_the_pixels(method):
    coarse, fine = (simulated("smooth", pixels, noise=0.0) for pixels in (40, 80))
    errors = [error(image(s.scan, method), s.truth) for s in (coarse, fine)]
    assert errors[1] < min(0.5 * errors[0], 0.005)


def test_the_three_harmonic_methods_agree():
    scan = simulated().scan
    bz = image(scan, "bz")
    np.testing.assert_allclose(image(scan, "fast"), bz, rtol=1e-4)
    np.testing.assert_allclose(image(scan, "rbz"), bz, rtol=5e-3)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.filterwarnings("ignore:.*near the electrodes")
def test_a_harmonic_field_changes_nothing(method):
    scan = simulated().scan
    z = scan.grid.centres() @ (1, 1j, 0) / 0.062
    stray = 3e-7 * ((z**3).real + z.imag + 0.3 * (z**5).imag + 0.3 * np.log(np.abs(z - 1.1 - 0.8j)))
    assert error(image(with_bz(scan, lambda bz: bz + stray), method), image(scan, method)) < 0.005


@pytest.mark.parametrize("method", BOTH)
def test_turning_and_restoring_the_images_changes_nothing(method):
    scan, angle = simulated().scan, 0.4 + np.pi / 2
    rotation = np.eye(4)
    rotation[:2, :2] = [[np.cos(0.4), -np.sin(0.4)], [np.sin(0.4), np.cos(0.4)]]
    injections = tuple(
        replace(i, bz=np.rot90(i.bz), source=turned(i.source, angle), sink=turned(i.sink, angle))
        for i in scan.injections
    )
    other = replace(
        scan,
        grid=replace(scan.grid, affine=rotation @ scan.grid.affine),
        mask=np.rot90(scan.mask),
        injections=injections,
    )
    np.testing.assert_allclose(np.rot90(image(other, method), -1), image(scan, method), rtol=2e-3)


def test_unequal_pixels():
    fine = simulated(noise=0.0, pixels=96)
    grid = mreit.Grid.centred((48, 96, 1), tuple(fine.scan.grid.spacing * (2, 1, 1)))

    def halved(values):
        return (values[::2] + values[1::2]) / 2

    mask = halved(1.0 * fine.scan.mask) == 1
    injections = tuple(replace(i, bz=halved(i.bz)) for i in fine.scan.injections)
    for method in BOTH:
        found = image(replace(fine.scan, grid=grid, mask=mask, injections=injections), method)
        assert error(found, halved(fine.truth) * mask) < 0.05


@pytest.mark.parametrize("method", BOTH)
def test_a_voltage_fixes_the_scale(method):
    simulation = simulated(pixels=96)
    scan = with_first(replace(simulation.scan, background=0.6), voltage=simulation.voltages[0])
    result = mreit.reconstruct(replace(scan, background=None), method, progress=False)
    assert np.median(result.conductivity[simulation.truth == 0.6]) == pytest.approx(0.6, rel=0.06)
    assert result.voltages == pytest.approx(simulation.voltages, rel=0.02)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.mpi
def test_an_roi_ignores_the_data_outside(method):
    simulation = simulated()
    x, y, _ = np.moveaxis(simulation.scan.grid.centres(), -1, 0)
    roi = np.hypot(x + 0.022, y - 0.019) < 0.026
    scan = with_bz(
        replace(simulation.scan, roi=roi), lambda bz: bz + 1e-8 * (np.hypot(x - 0.03, y + 0.03) < 0.008)
    )
    with pytest.warns(mreit.InputWarning) if COMM.rank == 0 else contextlib.nullcontext():
        result = mreit.reconstruct(scan, method, progress=False)
    assert any("outside the roi" in text for text in result.warnings)
    assert not result.conductivity[~roi].any()
    assert error(result.conductivity, simulation.truth, roi) < 0.08


@pytest.mark.mpi
def test_current_densities_are_the_curl_of_bz_even_from_one_injection():
    scan = simulated(noise=0.0, stray=False).scan
    dx, dy = np.gradient(scan.injections[0].bz, *scan.grid.spacing[:2], axis=(0, 1))
    expected = np.stack([dy, -dx, 0 * dx], axis=-1) / MU0
    inner = np.linalg.norm(scan.grid.centres(), axis=-1) < 0.05
    projected = mreit.inspect(replace(scan, injections=scan.injections[:1])).projected_current_density[0]
    for found in (projected, mreit.reconstruct(scan, "fast", progress=False).current_density[0]):
        assert np.linalg.norm((found - expected)[inner]) < 0.04 * np.linalg.norm(expected[inner])


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.mpi
def test_a_users_mesh_with_named_electrodes(method):
    simulation = simulated()
    rings = [
        r * np.exp(2j * np.pi * np.arange(n) / n)
        for r in np.linspace(0.062, 0.001, 45)
        for n in [int(4500 * r)]
    ]
    points = np.column_stack([np.concatenate(rings).real, np.concatenate(rings).imag])
    edges = np.column_stack([np.arange(len(rings[0])), np.roll(np.arange(len(rings[0])), 1)])
    source = simulation.scan.injections[0].source
    under = np.linalg.norm(points[edges].mean(axis=1) - source.position[:2], axis=1) < source.width / 2
    mesh = BodyMesh(points, Delaunay(points).simplices, {"in": edges[under]})
    scan = with_first(replace(simulation.scan, mesh=mesh), source="in")
    assert error(image(scan, method), simulation.truth) < 0.075


def test_a_stack_is_solved_slice_by_slice():
    simulation = simulated(slices=3)
    scan = with_bz(simulation.scan, lambda bz: bz * [1, np.nan, 1])
    found = image(scan, "fast")
    assert not found[..., 1].any()
    assert error(found, simulation.truth, np.array([True, False, True])) < 0.07
    assert not np.allclose(found[..., 0], found[..., 2])


@pytest.mark.mpi
def test_a_stack_is_its_slices_whoever_solves_them_and_a_fault_in_one_stops_all():
    plane = simulated(pixels=32).scan
    noise = np.random.default_rng(0).normal(0, 3e-10, (32, 32, 3))
    injections = tuple(replace(i, bz=i.bz + noise, noise=None) for i in plane.injections)
    stack = replace(
        plane,
        grid=replace(plane.grid, shape=(32, 32, 3)),
        mask=plane.mask.repeat(3, 2),
        injections=injections,
    )
    found = image(stack, "fast")
    for k in range(3):
        alone = replace(plane, injections=tuple(replace(i, bz=i.bz[..., [k]]) for i in injections))
        np.testing.assert_allclose(found[..., [k]], image(alone, "fast"), rtol=1e-4)
    with pytest.raises(mreit.InputError, match=r"slice 1, injection 1: .*wrong sign"):
        image(with_bz(stack, lambda bz: bz * (1, -1, -1)), "fast")


def test_a_smooth_answer_is_not_mistaken_for_a_change_of_shim():
    simulation = simulated("smooth", 96)
    result = mreit.reconstruct(simulation.scan, "fit", progress=False)
    assert [smooth for _, smooth in result.penalties] == [True]
    assert error(result.conductivity, simulation.truth) < error(
        image(simulation.scan, "fast"), simulation.truth
    )
