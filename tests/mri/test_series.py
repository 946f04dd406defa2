import numpy as np
import pytest
from acquisition import BZ, GAMMA, MASK, TIME, X, Y, image, standard_error
from hypothesis import given, settings
from hypothesis import strategies as st
from ripples import ripples
from scipy import ndimage

from mreit_fenicsx.errors import InputError, InputWarning
from mreit_fenicsx.mri.phase import bz_from_images
from mreit_fenicsx.mri.series import average_series

pytestmark = pytest.mark.filterwarnings("error")


def series(polarity, count, drift=0.1, bz=BZ, seed=0):
    rng, signs = np.random.default_rng(seed), np.resize(["-0+".index(sign) - 1 for sign in polarity], count)
    drifts = drift * (1 + X + Y**2) * (np.arange(count) + 0.01 * np.arange(count) ** 2)[:, None, None, None]
    return np.array([image(rng, sign, bz) for sign in signs]) * np.exp(1j * drifts)


@settings(max_examples=12)
@given(
    st.sampled_from(["+-", "-+", "+--+", "+0-0"]),
    st.integers(12, 19),
    st.floats(-0.3, 0.3),
    st.sampled_from([1, 0.01]),
)
def test_drift_of_many_turns_leaves_only_the_mean_s_noise(polarity, count, drift, strength):
    plus, minus, scatter = average_series(series(polarity, count, drift, strength * BZ), polarity)
    bz, noise = bz_from_images(plus, minus, TIME, MASK)
    assert standard_error(bz, noise, strength * BZ) == pytest.approx(1, abs=0.2)
    assert standard_error(scatter / (2 * GAMMA * TIME), noise, 0) == pytest.approx(1, abs=0.2)
    pairs = count * polarity.count("+") / len(polarity)
    assert np.nanmedian(noise) == pytest.approx(1 / (np.sqrt(2 * pairs) * GAMMA * TIME * 50), rel=0.2)


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_the_scatter_has_the_ripples_of_the_mean_however_slowly_they_change(memory):
    rng, frames = np.random.default_rng(0), series("+-", 24)
    disturbance = 0.05 * ripples(rng, BZ.shape, (3, 3, 0))
    for frame in frames:
        disturbance = memory * disturbance + 0.05 * np.sqrt(1 - memory**2) * ripples(rng, BZ.shape, (3, 3, 0))
        frame *= np.exp(1j * disturbance)
    plus, minus, scatter = average_series(frames, "+-")
    error = np.angle(plus * minus.conj() * np.exp(-2j * GAMMA * TIME * BZ))
    smooth = [ndimage.gaussian_filter(phase * MASK, (2, 2, 0))[MASK].std() for phase in (scatter, error)]
    assert smooth[0] == pytest.approx(smooth[1], rel=0.3)


def test_frames_that_are_not_repeated_have_no_scatter():
    assert not average_series(series("+-", 3), "+-").scatter.any()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: np.roll(frame, 2, axis=0),
        lambda frame: 0 * frame,
        lambda frame: frame + 10 * np.exp(40j * X),
        lambda frame: frame * np.exp(3j * (1 + X)),
        lambda frame: frame * np.exp(0.3j * Y),
    ],
    ids=["moved", "blank", "spike", "leap", "swallow"],
)
@pytest.mark.parametrize("number", [1, 8])
def test_an_outlier_is_left_out(spoil, number):
    frames = series("+-", 14)
    frames[number - 1] = spoil(frames[number - 1])
    with pytest.warns(InputWarning, match=rf"1 of 14 frames .*\({number}\)"):
        pair = average_series(frames, "+-")[:2]
    assert standard_error(*bz_from_images(*pair, TIME, MASK)) < 1.2


def test_a_spike_in_one_voxel_is_replaced():
    frames = series("+-", 14)
    frames[4, 30, 30] += 30j
    bz, noise = bz_from_images(*average_series(frames, "+-")[:2], TIME, MASK)
    assert abs(bz - BZ - np.nanmedian(bz - BZ))[30, 30] < 4 * noise[30, 30]


@pytest.mark.parametrize(
    ("true", "stated"), [("++--", "+-"), ("+-", "++--"), ("+-+-+-+-" + "-+-+-+-+", "+-"), ("+-", "+-" * 9)]
)
def test_a_wrong_polarity_is_refused(true, stated):
    with pytest.raises(InputError, match="polarity"):
        average_series(series(true, 16), stated)
