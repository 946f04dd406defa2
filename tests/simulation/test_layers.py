"""The simulator's smooth layers against the series, and its faults against their stated sizes."""

import numpy as np
import pytest
from concentric import Spheres
from layered_spheres import series, solved, tissue_errors

import mreit_fenicsx as mreit
from mreit_fenicsx.simulation.faults import Misregistration, ripples, with_surfaces_off


@pytest.mark.parametrize(
    ("impedance", "options"), [(0.0, {"centre": (2e-3, -1e-3, 1e-3)}), (0.05, {"core_is_inclusion": True})]
)
def test_smooth_layers_give_the_series(impedance, options):
    spheres = Spheres(pads=Spheres.pads[:1], contact_impedance=impedance)
    points = np.random.default_rng(0).uniform(-0.012, 0.012, (60, 3))
    bz, resistances = solved(spheres, points, **options)
    assert np.std(bz - series(spheres, points)) < 0.01 * np.std(bz)
    assert resistances == pytest.approx(spheres.resistances, rel=0.01)
    assert np.abs(tissue_errors(spheres, points, bz, known=3)).max() < 0.02


def test_surfaces_are_off_by_the_stated_root_mean_square():
    """The volume that changes sides is the area times the mean of |δ|, which is √(2/π) of that."""
    spheres, size = Spheres(radii=(0.03,), conductivities=(1.0,)), 1e-3
    grid, faults = mreit.Grid.centred((48,) * 3, (1.5e-3,) * 3), mreit.Faults(label_uncertainty=size)
    true = spheres.label(grid.centres())
    changed = [
        with_surfaces_off(faults, spheres.label, grid, np.random.default_rng(n)) != true for n in range(4)
    ]
    volume = np.sum(changed) / 4 * grid.spacing.prod()
    assert volume == pytest.approx(4 * np.pi * 0.03**2 * size * np.sqrt(2 / np.pi), rel=0.15)


def test_the_registration_and_the_ripples_have_their_stated_sizes():
    rng, labels = np.random.default_rng(0), Spheres().labels(8e-3)
    faults = mreit.Faults(registration_uncertainty=1e-3, smooth_noise=1e-10, smooth_noise_range=4e-3)
    shifts = [Misregistration.drawn(faults, labels, rng).affine[:3, 3] for _ in range(100)]
    assert np.std(shifts) == pytest.approx(1e-3, rel=0.12)
    image = ripples(faults, mreit.Grid.centred((64, 64, 12), (1e-3,) * 3), rng) / 1e-10
    assert np.mean(image**2) == pytest.approx(1, rel=0.12)
    assert np.mean(image[4:] * image[:-4]) == pytest.approx(np.exp(-0.5), rel=0.15)
