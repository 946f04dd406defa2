import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mreit_fenicsx as mreit
from mreit_fenicsx.mri import denoise
from mreit_fenicsx.mri.sharpen import sharpened

SPACING = (1e-3, 1.3e-3, 4e-3)
X, Y, Z = np.moveaxis(mreit.Grid.centred((72, 60, 1), SPACING).centres(), -1, 0)
MASK = np.hypot(X, Y) < 0.033


def noise(seed, level=1.0):
    return level * np.random.default_rng(seed).standard_normal(MASK.shape)


def masked(image):
    return np.where(MASK, image, np.nan)


def test_quadratics_are_exact_with_thick_slices_and_nothing_crosses_the_edge():
    x, y, z = np.moveaxis(mreit.Grid.centred((9, 8, 4), SPACING).centres(), -1, 0)
    bz = x**2 + 2 * y**2 - 7 * z**2 + x * z
    bz[4, 4, 1] = np.nan
    volume, plane = mreit.laplacian(bz, SPACING), mreit.laplacian(bz, SPACING[:2])
    np.testing.assert_allclose(volume[np.isfinite(volume)], -8)
    np.testing.assert_allclose(plane[np.isfinite(plane)], 6)
    assert (np.isfinite(volume).sum(), np.isfinite(plane).sum()) == (7 * 6 * 2 - 6, 7 * 6 * 4 - 5)


def test_inpainting_continues_a_harmonic_field_and_leaves_open_voids():
    field = X**2 - Y**2 + 0.01 * X
    closed, open_ = np.hypot(X - 0.01, Y) < 0.006, np.hypot(X + 0.033, Y) < 0.006
    filled = mreit.inpaint(np.where(closed | open_, np.nan, field), MASK, SPACING)
    np.testing.assert_allclose(filled, masked(np.where(open_, np.nan, field)), atol=1e-15)


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), level=st.floats(1e-11, 1e-8))
def test_the_noise_is_estimated_despite_edges_and_stray_fields(seed, level):
    bz = 1e-5 * np.abs(np.hypot(X, Y) - 0.01) + 1e-2 * X * Y + noise(seed, level)
    assert np.nanmedian(mreit.estimate_noise(masked(bz))) == pytest.approx(level, rel=0.2)


def test_noisier_tissue_is_found():
    estimate = mreit.estimate_noise(masked(noise(1) * np.where(X > 0.008, 4, 1)))
    assert np.nanmedian(estimate[X > 0.015]) == pytest.approx(4, rel=0.3)
    assert np.nanmedian(estimate[X < 0]) == pytest.approx(1, rel=0.15)


def test_denoising_keeps_a_kink_and_clears_the_rest():
    """∇²(a |x| / 2) has the integral a across x = 0."""
    bz, level = masked(3000 * np.abs(X) / 2 + noise(2)), masked(np.ones(MASK.shape))
    (clean,) = mreit.denoised_laplacians([bz], [level], SPACING[:2])
    middle = np.abs(Y) < 0.015
    assert clean[middle & (np.abs(X) < 0.004)].mean() * 0.008 == pytest.approx(3000, rel=0.1)
    far = np.abs(X) > 0.008
    assert np.nanstd(clean[far]) < 0.01 * np.nanstd(mreit.laplacian(bz, SPACING[:2])[far])


def test_clean_data_are_left_alone():
    bz = masked(np.abs(X) + np.abs(Y - 0.01))
    (kept,) = mreit.denoised_laplacians([bz], [mreit.estimate_noise(bz)], SPACING[:2])
    np.testing.assert_allclose(kept, mreit.laplacian(bz, SPACING[:2]), atol=1e-3)


@settings(max_examples=5)
@given(weights=st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3))
def test_denoising_is_blind_to_harmonic_fields(weights):
    bz, level = masked(3000 * np.abs(X) + noise(3)), masked(np.ones(MASK.shape))
    stray = np.dot(weights, np.array([X, X * Y, X**3 - 3 * X * Y**2]).reshape(3, -1)).reshape(X.shape)
    plain, disturbed = (
        mreit.denoised_laplacians([image], [level], SPACING[:2]) for image in (bz, bz + stray)
    )
    np.testing.assert_allclose(disturbed, plain, atol=1)


def test_sharpening_steepens_an_edge_without_ringing():
    blurred = np.array([1, 1, 1, 1.25, 1.75, 2, 2, 2.0]).reshape(-1, 1, 1)
    np.testing.assert_allclose(sharpened(blurred, blurred > 0).ravel(), [1, 1, 1, 1.1875, 1.8125, 2, 2, 2])


def test_sharpening_a_volume_nears_the_ball_that_was_blurred_and_keeps_its_range():
    x, y, z = np.indices((24, 24, 24)) - 11.5
    blurred = ball = 1.0 + (x**2 + y**2 + z**2 < 50)
    for axis in range(3):
        blurred = (np.roll(blurred, 1, axis) + 2 * blurred + np.roll(blurred, -1, axis)) / 4
    sharp = sharpened(blurred, blurred > 0)
    assert np.linalg.norm(sharp - ball) < 0.75 * np.linalg.norm(blurred - ball)
    assert (sharp.min(), sharp.max()) == (1, 2)


def test_denoising_in_strips_is_that_of_the_whole_slice(monkeypatch):
    x, y = np.meshgrid(np.linspace(-0.2, 0.2, 36), np.linspace(-1, 1, 200), indexing="ij")
    noise = np.full((36, 200, 1), 1e-3)
    bz = np.abs(np.sin(4 * y) / 8 - x)[..., None] + np.random.default_rng(0).normal(0, noise)
    strips = denoise.denoised_laplacians([bz], [noise], (0.01, 0.01))
    monkeypatch.setattr(denoise, "_STRIP", 1000)
    whole = denoise.denoised_laplacians([bz], [noise], (0.01, 0.01))
    assert 0 < np.nanmax(np.abs(strips - whole)) < 0.01 * np.nanmax(np.abs(whole))
