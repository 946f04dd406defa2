"""What `fit` says of its own limits, against features and ripples that are planted."""

import json

import numpy as np
import pytest
from bodies import COMM
from ripples import ripples
from scans import error, with_bz
from scipy import ndimage

import mreit_fenicsx as mreit

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
PIXELS, PLACES = 64, [(-0.02, 0.012), (0.018, 0.017), (0.003, -0.022)]


def planted(width=0.0, factor=1.0):
    def sigma(x, y, z):
        inside = np.any([np.hypot(x - x0, y - y0) < width / 2 for x0, y0 in PLACES], axis=0)
        return 0.5 * np.where(inside, factor, 1) * (np.hypot(x, y) < 0.05)

    return mreit.simulate(mreit.Phantom(sigma, (0.11, 0.11), 0.04), pixels=PIXELS, current=1e-3)


def fit(scan):
    return mreit.reconstruct(scan, "fit", progress=False)


def shown(simulation, result):
    """The part of the features' contrast that the image has, and the voxels that lie wholly in them."""
    within = simulation.truth > 0.999 * simulation.truth.max()
    return np.mean(np.log(result.conductivity[within] / 0.5)) / np.log(simulation.truth.max() / 0.5), within


def test_features_beyond_the_stated_limit_show_and_those_well_under_it_are_missed():
    width, factor = list(fit(planted().scan).detection_limits.items())[1]
    assert width == pytest.approx(8 * 0.11 / PIXELS)
    faint, clear = (planted(width, factor**power) for power in (1 / 3, 1.25))
    assert shown(faint, fit(faint.scan))[0] < 0.35
    assert shown(clear, fit(clear.scan))[0] > 0.5


def test_the_map_covers_a_small_feature_whose_contrast_the_penalty_took():
    simulation = planted(0.01, 2.5)
    result = fit(simulation.scan)
    share, within = shown(simulation, result)
    scores = np.abs(np.log(result.conductivity[within] / 1.25)) / result.relative_uncertainty[within]
    assert share < 0.9
    assert np.mean(scores < 2) > 0.5
    assert result.uncertainty_S_per_m == pytest.approx(result.relative_uncertainty * result.conductivity)


@pytest.mark.mpi
def test_ripples_are_learnt_and_draw_no_lesion(shared_folder):
    simulation, rng = mreit.simulate("disc", pixels=PIXELS, current=4e-3), np.random.default_rng(0)
    result = fit(
        with_bz(simulation.scan, lambda bz: bz + 1e-9 * ripples(rng, np.array(bz.shape), (4, 4, 1e-3)))
    )
    (noise,) = result.smooth_noise
    assert noise.size == pytest.approx(1e-9, rel=0.4)
    assert noise.range == pytest.approx(4 * simulation.scan.grid.spacing[0], rel=0.3)
    gel = ndimage.binary_erosion(np.isclose(simulation.truth, 0.6), np.ones((7, 7, 1)))
    assert np.abs(np.log(result.conductivity[gel] / 0.6)).max() < 0.2
    assert error(result.conductivity, simulation.truth) < 0.6 * error(0.6, simulation.truth)
    if COMM.rank == 0:
        result.save(shared_folder)
        assert json.loads((shared_folder / "report.json").read_text())["smooth_noise"][0]["size_nT"] > 0


def test_white_noise_is_left_white():
    assert fit(planted(0.02, 2.0).scan).smooth_noise == (None,)
