import numpy as np
import pytest
from acquisition import BZ, GAMMA, MASK, SIGNAL, TIME, X, Y, image, standard_error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from mreit_fenicsx.errors import InputError, InputWarning
from mreit_fenicsx.mri.motion import displacement
from mreit_fenicsx.mri.phase import bz_from_images

pytestmark = pytest.mark.filterwarnings("error")

AROUND = np.arange(6) * np.pi / 3
COILS = np.exp(
    1j * AROUND - 4 * ((X[..., None] - np.cos(AROUND)) ** 2 + (Y[..., None] - np.sin(AROUND)) ** 2)
)
COILS /= np.linalg.norm(COILS, axis=3, keepdims=True)


def pair(factors=1.0, coils=1.0, strength=1):
    rng = np.random.default_rng(0)
    return [
        image(rng, sign, strength * BZ[..., None] * factors, SIGNAL[..., None] * coils) for sign in (1, -1)
    ]


@settings(max_examples=8)
@given(st.permutations(range(6)), st.lists(st.floats(0.1, 10), min_size=6, max_size=6))
def test_coils_in_any_order_and_with_any_gains_are_as_good_as_one(order, gains):
    bz, noise = bz_from_images(*(images[..., order] * gains for images in pair(coils=COILS)), TIME, MASK)
    assert standard_error(bz, noise) == pytest.approx(1, abs=0.15)
    assert np.nanmedian(noise) == pytest.approx(1 / (2**0.5 * GAMMA * TIME * 50), rel=0.15)


def test_coils_are_paired_and_a_dead_one_is_ignored():
    plus, minus = pair(coils=COILS)
    plus[..., 0] = minus[..., 0] = 0
    with pytest.warns(InputWarning, match="different orders"):
        bz, _ = bz_from_images(plus, minus[..., ::-1], TIME, MASK)
    np.testing.assert_array_equal(bz, bz_from_images(plus, minus, TIME, MASK)[0])


def test_a_void_stays_one_under_many_coils():
    void = np.hypot(X, Y) < 0.3
    bz, _ = bz_from_images(*pair(coils=np.tile(COILS, 5) / 5**0.5 * ~void[..., None]), TIME, MASK)
    assert np.isfinite(bz[void]).mean() < 0.05


@pytest.mark.parametrize("factors", [[-1], [0.5, -1, 1.2], [-1, 1]])
def test_a_refocused_echo_has_a_negative_time(factors):
    found = bz_from_images(*pair(np.array(factors)), TIME * np.array(factors), MASK)
    assert standard_error(*found) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("strength", [1, 0.1])
@pytest.mark.parametrize(
    ("true", "stated"),
    [([0.5, 1, 1.5], [1]), ([0.5, 1, 1.5], [1.5, 1, 0.5]), ([1, -1], [1]), ([0.5, -1], [0.5, 1])],
)
def test_echoes_with_wrong_times_are_refused(true, stated, strength):
    with pytest.raises(InputError, match="echoes disagree"):
        bz_from_images(*pair(np.array(true), strength=strength), TIME * np.array(stated), MASK)


def test_a_slight_disagreement_is_a_warning():
    with pytest.warns(InputWarning, match="disagree about Bz by 10%"):
        bz_from_images(*pair(np.array([0.9, 1.1])), TIME, MASK)


@settings(max_examples=10)
@given(st.floats(0.3, 3), st.floats(0, 6.3))
def test_a_shift_is_measured(pixels, direction):
    before, after = np.abs(pair())[..., 0]
    moved = ndimage.shift(after, pixels * np.array([np.cos(direction), np.sin(direction), 0]), mode="nearest")
    assert displacement(before, moved) == pytest.approx(pixels, rel=0.25)


def test_turns_and_leaps_are_motion_but_noise_and_contrast_are_not():
    before, after = np.abs(pair())[..., 0]
    assert displacement(before, ndimage.rotate(after, 20, reshape=False, mode="nearest")) > 0.3
    assert displacement(before, np.roll(after, 12, axis=0)) > 6
    assert displacement(before, 1.3 * after) < 0.05
    assert displacement(before, after * (1 - 0.5 * (np.hypot(X, Y + 0.3) < 0.3))) < 0.05
