from dataclasses import replace

import numpy as np
import pytest
from scans import error, exact, image, simulated

import mreit_fenicsx as mreit

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")


def with_tensors(scan, change):
    return replace(scan, diffusion=mreit.Diffusion(change(scan.diffusion.values), scan.diffusion.grid))


def with_identity(scan):
    return replace(
        scan, diffusion=mreit.Diffusion(np.tile(1e-9 * np.eye(3), (*scan.grid.shape, 1, 1)), scan.grid)
    )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("phantom", "method"), [("disc", "bz"), ("disc", "fast"), ("disc", "fit"), ("tank", "fast")]
)
def test_an_identity_tensor_gives_the_isotropic_result(phantom, method):
    scan = simulated(phantom, 32).scan
    np.testing.assert_allclose(image(with_identity(scan), method), image(scan, method), rtol=1e-4)


def test_every_method_needs_the_tensors_and_finds_the_fibres_conductivity():
    simulation = simulated("fibres")
    blind = error(image(replace(simulation.scan, diffusion=None), "fast"), simulation.truth)
    found = {method: image(simulation.scan, method) for method in ("bz", "rbz", "fast", "fit")}
    assert error(found["fit"], simulation.truth) < error(found["fast"], simulation.truth) < blind / 3
    np.testing.assert_allclose(found["bz"], found["fast"], rtol=1e-4)
    np.testing.assert_allclose(found["rbz"], found["fast"], rtol=5e-3)


@pytest.mark.parametrize("method", ["fast", "fit"])
def test_fibres_in_a_volume(method):
    simulation = simulated("fibre-tank", 28, slices=14, noise=1e-10)
    middle = np.abs(np.arange(14) - 6.5) < 3
    blind = error(image(replace(simulation.scan, diffusion=None), "fast"), simulation.truth, middle)
    assert error(image(simulation.scan, method), simulation.truth, middle) < blind / 2


@pytest.mark.parametrize(
    ("phantom", "options"), [("fibres", {}), ("fibre-tank", {"pixels": 28, "slices": 14, "noise": 1e-10})]
)
def test_regions_give_each_tissues_mean_conductivity(phantom, options):
    simulation = simulated(phantom, **options)
    result = mreit.fit_regions(exact(simulation.scan), simulation.labels)
    truth = [np.median(simulation.truth[simulation.labels == label]) for label in result.labels]
    np.testing.assert_allclose(result.conductivity, truth, rtol=0.1)
    assert (np.abs(result.conductivity - truth) <= 3 * result.uncertainty + 1e-6).all()
    assert result.misfit < 1.5


@pytest.mark.mpi
def test_mirrored_tensors_are_refused_with_the_reading_that_fits():
    mirror = np.diag([-1.0, 1, 1])
    scan = with_tensors(simulated("fibres").scan, lambda values: mirror @ values @ mirror)
    with pytest.raises(mreit.InputError, match=r'flip = "x".* explain Bz clearly better'):
        image(scan, "fit")
    assert not mreit.inspect(simulated("fibres").scan).faults


def test_tensors_that_belong_elsewhere_are_doubted():
    shifted = with_tensors(simulated("fibres").scan, lambda values: np.roll(values, (11, 17), (0, 1)))
    found = mreit.inspect(shifted)
    assert any("diffusion" in text for text in found.warnings + found.faults)
