"""The weighting of noise with a smooth part, against dense covariances and blurred white noise."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from bodies import COMM
from ripples import ripples
from scipy.spatial.distance import cdist

from mreit_fenicsx.backend.parallel import share_of, total
from mreit_fenicsx.forward.equation import BzEquation, ExternalField
from mreit_fenicsx.methods.weighting import Weighting
from mreit_fenicsx.mri.smooth_noise import SmoothNoise
from mreit_fenicsx.problem.samples import Samples

pytestmark = pytest.mark.mpi
PIXEL, WHITE = 2e-3, 1e-10


class Discs:
    """Slices of a disc with a hole and uneven noise, with free gradients and one likely field."""

    def __init__(self, side, slices):
        self.shape = side, side, slices
        x, y, _ = (np.indices(self.shape) - side / 2) / (side / 2)
        self.mask = (np.hypot(x, y) < 1) & (np.hypot(x - 0.3, y) > 0.2)
        self.voxels, x, y = np.argwhere(self.mask), x[self.mask], y[self.mask]
        self.own = own = share_of(COMM, len(x))
        self.noise = WHITE * np.array([1 + 0.5 * (x > 0), 1 + 0 * x])
        self.free = np.column_stack([self.voxels[:, 2:] == np.arange(slices), x, y])
        self.likely = 3 * WHITE * (x * y)[:, None]
        noise, points = self.noise[:, own], PIXEL * self.voxels[own]
        samples = Samples(
            None, points, 0 * noise, noise, PIXEL, voxels=self.voxels[own], steps=np.full(2, PIXEL)
        )
        field = ExternalField(
            known=0 * noise[0], free=self.free[own], likely=self.likely[own], possible=self.free[own, :0]
        )
        # Slopes so small that the model's error is nothing.
        model = SimpleNamespace(slopes=lambda: 1e-6 * noise)
        self.equation = BzEquation(COMM, model, samples, [field] * 2, np.full(len(points), np.inf))

    def draw(self, seed, size=0.0, ranges=(1, 1, 0), white=1.0):
        """This rank's noise, with huge stray fields, and the ripples in it."""
        rng = np.random.default_rng(seed)
        smooth = size * np.array([ripples(rng, self.shape, ranges)[self.mask] for _ in self.noise])
        fields = rng.normal(size=(2, 1)) * self.likely.T + 1e-6 * self.free.sum(axis=1)
        noise = white * self.noise * rng.normal(size=self.noise.shape)
        return (noise + smooth + fields)[:, self.own], smooth[:, self.own]


@pytest.mark.parametrize("roughness", [0.0, 0.3, 1.0])
def test_the_spectrum_sums_to_the_variance(roughness):
    k = np.geomspace(1e-1, 1e6, 4000)
    power = SmoothNoise(2.0, 0.01, roughness).spectrum(k)
    assert np.trapezoid(power * k, k) / (2 * np.pi) == pytest.approx(4, rel=1e-3)


def test_the_budget_is_that_of_the_dense_covariances():
    discs = Discs(30, 2)
    weighting, (x, y, z) = Weighting(discs.equation), discs.voxels.T
    weighting.smooth_noise = SmoothNoise(WHITE, 3 * PIXEL)
    columns = WHITE * np.column_stack(
        [np.sin(x / 4) * np.cos(y / 5), (x - 15) ** 2 / 99 + z, x * y / 99, x % 2]
    )
    near = np.exp(-cdist(*2 * [discs.voxels[:, :2]], "sqeuclidean") / 18) * (z[:, None] == z)
    dense = {
        "white noise": np.diag(discs.noise[0] ** 2),
        "smooth noise": WHITE**2 * near,
        "leads": discs.likely @ discs.likely.T,
    }
    gains = np.linalg.solve(sum(dense.values()) + 1e4 * WHITE**2 * discs.free @ discs.free.T, columns)
    whitened = weighting(0, columns[discs.own])
    parts, whole = weighting.variance_parts(0, whitened), np.diag(gains.T @ columns)
    np.testing.assert_allclose(sum(parts.values()), total(COMM, whitened.T @ whitened), atol=1e-8)
    for name, covariance in dense.items():
        np.testing.assert_allclose(
            parts[name].diagonal() / whole, np.diag(gains.T @ covariance @ gains) / whole, atol=0.06
        )


def test_the_transpose_and_the_square_are_those_of_the_weighting():
    discs = Discs(30, 2)
    weighting = Weighting(discs.equation)
    weighting.smooth_noise = SmoothNoise(3 * WHITE, 4 * PIXEL, 0.5)
    a, b = np.random.default_rng(0).normal(size=discs.noise.shape)[:, discs.own]
    assert total(COMM, weighting(0, a) @ b) == pytest.approx(total(COMM, a @ weighting.transposed(0, b)))
    np.testing.assert_allclose(
        WHITE**2 * weighting.squared(0, a), WHITE**2 * weighting.transposed(0, weighting(0, a)), atol=1e-9
    )
    np.testing.assert_allclose(
        WHITE * weighting(0, np.tile(a, (40, 1)).T)[:, -1], WHITE * weighting(0, a), atol=1e-9
    )


@pytest.mark.parametrize(("size", "length", "white"), [(0.5, 4, 1.0), (4.0, 6, 1.0), (1.0, 4, 2.0)])
def test_ripples_are_learnt_and_whitened(size, length, white):
    discs = Discs(56, 3)
    weighting = Weighting(discs.equation)
    differences, smooth = discs.draw(length, size * WHITE, (length, length, 0), white)
    assert weighting.learn_noise(differences)
    assert not weighting.learn_noise(differences)
    found = weighting.smooth_noise
    assert (found.size / WHITE, found.range / PIXEL, found.slices) == pytest.approx(
        (size, length, 1), rel=0.2
    )
    squares = total(COMM, sum(np.sum(weighting(j, d) ** 2) for j, d in enumerate(differences)))
    assert squares / weighting.freedom == pytest.approx(white**2, rel=0.04)
    assert total(COMM, np.sum((weighting.ripples(differences) - smooth) ** 2)) < 0.3 * total(
        COMM, np.sum(smooth**2)
    )
    assert weighting.learn_noise(discs.draw(0)[0])
    assert weighting.smooth_noise is None


def test_the_ripples_of_repeats_hold_until_the_residual_shows_others():
    discs = Discs(40, 2)
    samples = replace(discs.equation.samples, scatter=discs.draw(0, WHITE, (4, 4, 0))[0])
    weighting = Weighting(replace(discs.equation, samples=samples))
    repeated = weighting.smooth_noise
    assert repeated.size == pytest.approx(WHITE, rel=0.25)
    assert not weighting.learn_noise(discs.draw(1)[0])
    assert weighting.learn_noise(discs.draw(2, 4 * WHITE, (4, 4, 0))[0])
    assert weighting.smooth_noise.size > 2 * repeated.size
    assert weighting.learn_noise(discs.draw(1)[0])
    assert weighting.smooth_noise is repeated


def test_ripples_that_slices_share_count_once():
    discs = Discs(40, 4)
    weighting = Weighting(discs.equation)
    weighting.learn_noise(discs.draw(0, WHITE, (4, 4, 12))[0])
    assert weighting.smooth_noise.slices == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("white", [0.3, 1.0, 3.0])
def test_white_noise_of_any_level_is_left_white(white):
    discs = Discs(40, 2)
    weighting = Weighting(discs.equation)
    assert not any(weighting.learn_noise(discs.draw(seed, white=white)[0]) for seed in range(15))
