import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.messages import InputWarning
from mreit_fenicsx.mri.phase import bz_from_images

pytestmark = pytest.mark.filterwarnings("error")

GAMMA, TIME = 2.6752218744e8, 0.03
X, Y = np.mgrid[-1:1:64j, -1:1:56j]
RADIUS = np.hypot(X, Y)
MASK = RADIUS < 0.9
BZ = 1e-6 * (X + 0.4 * X * Y)  # five wraps across the body


def acquire(bz=BZ, signal=50.0 * MASK, time=TIME, noise=1.0, seed=0):
    """M⁺ and M⁻ with a common phase of their own, and noise in each channel."""
    rng = np.random.default_rng(seed)
    common = rng.uniform(-np.pi, np.pi, bz.shape)
    return [
        signal * np.exp(1j * (common + sign * GAMMA * time * bz))
        + rng.normal(0, noise, (*bz.shape, 2)) @ [1, 1j]
        for sign in (1, -1)
    ]


def standard_errors(found, noise, truth=BZ):
    error = found - truth
    return (error - np.nanmedian(error)) / noise


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(st.tuples(*[st.floats(-1, 1)] * 4))
def test_exact_images_give_the_field_up_to_whole_turns(c):
    truth = 1e-6 * (c[0] + c[1] * X + c[2] * Y + c[3] * X * Y)
    bz, noise = bz_from_images(*acquire(truth, noise=0), TIME, MASK)
    turns = (bz - truth)[MASK] * GAMMA * TIME / np.pi
    np.testing.assert_allclose(turns, np.rint(turns[0]), atol=1e-9)
    assert np.isnan(bz[~MASK]).all()
    assert noise is None


@pytest.mark.parametrize("background", ["noisy", "zeroed", "one magnitude for both"])
def test_the_noise_map_predicts_the_error(background):
    dark = np.hypot(X - 0.3, Y) < 0.35
    plus, minus = acquire(signal=np.where(dark, 10.0, 50.0) * MASK)
    if background == "zeroed":
        plus, minus = plus * MASK, minus * MASK
    elif background != "noisy":
        minus = np.abs(plus) * np.exp(1j * np.angle(minus))
    bz, noise = bz_from_images(plus, minus, TIME, MASK)
    for region, snr in ((dark, 10), (MASK & ~dark, 50)):
        assert np.median(noise[region]) == pytest.approx(1 / (2**0.5 * GAMMA * TIME * snr), rel=0.15)
        assert standard_errors(bz, noise)[region].std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("fill", [None, 0, np.nan])
def test_a_void_is_nan_and_spoils_nothing_around_it(fill):
    void = np.hypot(X, Y - 0.2) < 0.3
    plus, minus = acquire(signal=50.0 * (MASK & ~void))
    if fill is not None:
        plus[void] = fill
    bz, noise = bz_from_images(plus, minus, TIME, MASK)
    np.testing.assert_array_equal(np.isfinite(bz), MASK & ~void)
    assert np.nanmax(np.abs(standard_errors(bz, noise))) < 5
    np.testing.assert_array_equal(bz, bz_from_images(plus, minus, TIME, MASK)[0])


def test_an_island_is_joined_across_the_void():
    ring = np.abs(np.hypot(X - 0.3, Y) - 0.3) < 0.04
    with pytest.warns(InputWarning, match="cut off"):
        bz, noise = bz_from_images(*acquire(signal=50.0 * (MASK & ~ring)), TIME, MASK)
    assert np.isfinite(bz[MASK & ~ring]).all()
    assert np.nanmax(np.abs(standard_errors(bz, noise))) < 5


@pytest.mark.parametrize("constant", [-np.pi, 0.0, 1.234])
@pytest.mark.parametrize("both", [True, False])
def test_blanked_phase_is_a_void(constant, both):
    blank = (np.hypot(X, Y - 0.2) < 0.15) | ~MASK
    blank[20, 20] = True  # a threshold also takes single voxels
    plus, minus = (
        np.abs(z) * np.exp(1j * GAMMA * TIME * BZ * s) for z, s in zip(acquire(), (1, -1), strict=True)
    )
    for image in (plus, minus)[: 1 + both]:
        image[blank] = np.abs(image[blank]) * np.exp(1j * constant)
    bz, _ = bz_from_images(plus.astype("c8"), minus.astype("c8"), TIME, MASK)
    np.testing.assert_array_equal(np.isnan(bz), blank)
    assert np.ptp((bz - BZ)[~blank]) < 1e-12


@pytest.mark.parametrize("steps", [360, 4096])
def test_a_flat_phase_or_a_constant_reference_is_not_blank(steps):
    truth = 2e-8 * RADIUS**2
    phase = np.rint(2 * GAMMA * TIME * truth * steps / (2 * np.pi)) * 2 * np.pi / steps
    bz, _ = bz_from_images(MASK * np.exp(1j * phase), MASK + 0j, TIME, MASK)
    np.testing.assert_allclose(bz[MASK], truth[MASK], atol=np.pi / steps / (GAMMA * TIME))


@pytest.mark.parametrize(("snr", "gain"), [(50, 1), (50, 8), (9, 1)])
def test_signal_that_one_polarity_has_lost_is_a_void(snr, gain):
    distance = np.hypot(X, Y - 0.2)
    plus, minus = acquire(signal=snr * MASK)[0], gain * acquire(signal=snr * MASK * (distance > 0.3))[1]
    bz, _ = bz_from_images(plus, minus, TIME, MASK)
    assert np.isnan(bz[distance < 0.26]).all()
    assert np.isfinite(bz[MASK & (distance > 0.35)]).all()


@pytest.mark.parametrize("fault", ["void", "blank", "random"])
def test_no_turn_is_lost_across_a_band_without_phase(fault):
    band = np.abs(X - 0.2) < 0.2  # the phase turns once across it
    plus, minus = acquire(signal=50.0 * MASK * ~(band & (fault == "void")))
    angles = np.random.default_rng(1).uniform(-np.pi, np.pi, band.sum()) * (fault == "random")
    plus[band] = np.abs(plus[band]) * np.exp(1j * angles)
    with pytest.warns(InputWarning):
        bz, noise = bz_from_images(plus, minus, TIME, MASK)
    beside = np.abs(X - 0.2) > 0.28
    assert np.isfinite(bz[MASK & beside]).all()
    assert np.nanmax(np.abs(standard_errors(bz, noise)[beside])) < 5


def test_an_island_whose_turns_are_in_doubt_is_dropped():
    truth = 1e-6 * np.abs(X - 0.3)  # its slope reverses somewhere in the gap
    with pytest.warns(InputWarning, match="cannot be unwrapped safely"):
        bz, _ = bz_from_images(*acquire(truth, 50.0 * MASK * (np.abs(X - 0.4) > 0.25)), TIME, MASK)
    np.testing.assert_array_equal(np.isfinite(bz), MASK & (X < 0.15))


def test_slices_agree_on_their_turns():
    truth = BZ[..., None] + 1.2e-7 * np.arange(6)
    mask = np.repeat(MASK[..., None], 6, axis=2)
    bz, noise = bz_from_images(*acquire(truth, 50.0 * mask), TIME, mask)
    assert np.nanmax(np.abs(standard_errors(bz, noise, truth))) < 5


def test_echoes_are_weighted_by_their_noise():
    # The last echo is too steep to be unwrapped on its own.
    times, signals = np.array([0.02, 0.01, 0.3]), np.array([40.0, 50.0, 8.0])
    echoes = [
        acquire(BZ + 5e-7, s * MASK, t, seed=n) for n, (t, s) in enumerate(zip(times, signals, strict=True))
    ]
    bz, noise = bz_from_images(*np.stack(echoes, axis=-1), times, MASK)
    expected = 1 / (2**0.5 * GAMMA * np.linalg.norm(times * signals))
    assert np.nanmedian(noise) == pytest.approx(expected, rel=0.1)
    assert np.nanstd(bz - BZ) == pytest.approx(expected, rel=0.1)


def test_a_residue_gives_a_warning():
    plus, minus = acquire()
    with pytest.warns(InputWarning, match="still jumps"):
        bz_from_images(plus * np.exp(1j * np.arctan2(Y, X)), minus, TIME, MASK)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BZ, BZ, TIME, MASK), "must be complex"),
        ((*acquire(), TIME, MASK.T), "must agree"),
        ((*acquire(), 0.0, MASK), "must be positive"),
        ((*acquire(signal=0), TIME, MASK), "no signal above their noise"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        bz_from_images(*arguments)
