import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.messages import InputWarning, collected_warnings
from mreit_fenicsx.mri.mask import clean_mask, mask_from_magnitude

pytestmark = pytest.mark.filterwarnings("error")

X, Y = np.mgrid[-1:1:64j, -1:1:60j]


def disc(radius, x=0.0, y=0.0):
    return np.hypot(X - x, Y - y) < radius


BODY = disc(0.7)


@pytest.mark.parametrize("saved", [255 * BODY, np.where(BODY, 1, np.nan), BODY + 2 * disc(0.2), 0.5 * BODY])
def test_masks_and_label_maps(saved):
    np.testing.assert_array_equal(clean_mask(saved), BODY)


def test_specks_go_quietly():
    mask = BODY.copy()
    mask[1, 1], mask[30, 30] = True, False
    np.testing.assert_array_equal(clean_mask(mask), BODY)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (BODY | disc(0.12, 0.8, 0.8), "not connected"),
        (BODY & ~disc(0.6) | disc(0.5), "holes"),
        (0.5 + np.clip(0.7 - np.hypot(X, Y), -0.5, 0.5), "grey levels"),
    ],
)
def test_larger_repairs_give_a_warning(saved, message):
    with pytest.warns(InputWarning, match=message):
        np.testing.assert_array_equal(clean_mask(saved), BODY)


@pytest.mark.parametrize(
    ("saved", "message"),
    [(disc(0.4, -0.5) | disc(0.3, 0.5), "separate bodies"), (0 * X, "empty"), (X, "negative values")],
)
def test_masks_that_cannot_be_mended(saved, message):
    with pytest.raises(InputError, match=message):
        clean_mask(saved)


def test_a_tube_through_all_slices_is_filled():
    with pytest.warns(InputWarning, match="holes"):
        assert (clean_mask(np.dstack([BODY & ~disc(0.2)] * 3)) == BODY[..., None]).all()


def test_a_stack_needs_one_body_in_every_slice():
    legs = np.dstack([BODY, disc(0.25, -0.4) | disc(0.25, 0.4)])
    np.testing.assert_array_equal(clean_mask(legs), legs)
    with pytest.raises(InputError, match=r"slice 1: .*separate bodies"):
        clean_mask(legs, by_slice=True)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.integers(0, 1000), st.floats(0, 0.2))
def test_the_result_is_one_solid_body_that_needs_no_more_cleaning(seed, share):
    with collected_warnings():
        body = clean_mask(BODY ^ (np.random.default_rng(seed).random(BODY.shape) < share))
    assert ndimage.label(body)[1] == 1
    np.testing.assert_array_equal(ndimage.binary_fill_holes(body), body)
    np.testing.assert_array_equal(clean_mask(body), body)


@pytest.mark.parametrize("zeroed", [False, True])
def test_dark_lungs_at_the_rim_and_voids_stay_inside(zeroed):
    signal = np.where(disc(0.35, 0.45), 20, 100) * (BODY & ~disc(0.15, -0.3))
    magnitude = np.abs(signal + np.random.default_rng(1).normal(size=(*X.shape, 2)) @ [1, 1j])
    mask = mask_from_magnitude(magnitude * BODY if zeroed else magnitude)
    assert np.count_nonzero(mask != BODY) <= 6
    assert mask[disc(0.65)].all()


@pytest.mark.parametrize(
    "artefact",
    [
        lambda signal: 0.15 * np.roll(signal, 30, axis=1),
        lambda signal: 0.12 * (np.roll(signal, 6, axis=0) + np.roll(signal, -6, axis=0)),
        lambda signal: 0.3 * ndimage.gaussian_filter(signal, 6),
    ],
    ids=["half a field of view", "breathing", "halo"],
)
def test_ghosts_and_halos_stay_outside(artefact):
    signal = np.where(disc(0.25, 0.1, 0.4), 20.0, 100.0) * BODY
    magnitude = np.abs(
        signal + artefact(signal) + np.random.default_rng(1).normal(size=(*X.shape, 2)) @ [1, 1j]
    )
    with pytest.warns(InputWarning, match="ghosts"):
        assert np.count_nonzero(mask_from_magnitude(magnitude) != BODY) < 0.01 * BODY.sum()


def test_a_coil_s_shading_is_no_ghost():
    signal = 100 * np.exp(-1.8 * (X + 0.7)) * BODY
    magnitude = np.abs(signal + 0.5 * np.random.default_rng(1).normal(size=(*X.shape, 2)) @ [1, 1j])
    assert np.count_nonzero(mask_from_magnitude(magnitude) != BODY) <= 6


@pytest.mark.parametrize("magnitude", [1 + 0 * X, np.random.default_rng(0).rayleigh(size=X.shape)])
def test_a_magnitude_with_no_body(magnitude):
    with pytest.raises(InputError, match="Give a mask"):
        mask_from_magnitude(magnitude)
