import nibabel as nib
import numpy as np
import pytest
from case_builder import GAMMA, NO_BZ, positions, save, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import read_labels
from mreit_fenicsx.writing.nifti_images import write_image

PIXEL, COUNT, NOISE = 0.6, 72, 1 / (2**0.5 * GAMMA * 0.03 * 50)


def inside(x, y, z):
    return np.hypot(x, y) < 18


def field(x, y, z):
    return 1e-8 * (x + 0.03 * x * y + 0.3 * np.maximum(8 - np.hypot(x - 4, y), 0))


def to_world(factors, flip=1):
    steps = np.diag([flip * PIXEL / factors[0], PIXEL / factors[1], 4])
    return nib.affines.from_matvec(steps, [-flip * PIXEL * COUNT / 2, -PIXEL * COUNT / 2, 0])


def zero_filled_case(folder, factors, flip=1, as_bz=False, **top):
    xyz, rng = positions((COUNT, COUNT, 1), to_world((1, 1), flip)), np.random.default_rng(0)
    pair = {}
    for name, sign in (("plus", 1), ("minus", -1)):
        image = 50 * inside(*xyz) * np.exp(1j * sign * GAMMA * 0.03 * field(*xyz))
        image = image + rng.normal(size=(*image.shape, 2)) @ [1, 1j]
        for axis, factor in enumerate(factors):
            image = signal.resample(image, round(COUNT * factor), axis=axis)
        pair[name] = image
        save(folder / f"{name}.nii", image, to_world(factors, flip))
    xyz = positions(image.shape, to_world(factors, flip))
    save(folder / "mask.nii", inside(*xyz), to_world(factors, flip))
    error = np.angle(pair["plus"] * pair["minus"].conj() * np.exp(-0.06j * GAMMA * field(*xyz)))
    save(folder / "bz.nii", (field(*xyz) + error / (0.06 * GAMMA)) * inside(*xyz), to_world(factors, flip))
    table = NO_BZ | {name: {"complex": f"{name}.nii"} for name in pair} | {"injection_time_ms": 30}
    return write_case(folder, {} if as_bz else table, **top)


@settings(max_examples=12)
@given(st.sampled_from([(2, 2), (1, 2), (1.5, 1.5), (3, 2)]), st.sampled_from([1, -1]), st.booleans())
def test_the_acquired_pixels_are_found_and_results_return_to_the_input_s(
    tmp_path_factory, factors, flip, as_bz
):
    folder = tmp_path_factory.mktemp("case")
    scan = read_case(zero_filled_case(folder, factors, flip, as_bz))
    assert 1e3 * scan.grid.spacing[:2] == pytest.approx([PIXEL, PIXEL], rel=1e-5)
    assert "zero-filled" in scan.warnings[-1]
    xyz = 1e3 * np.moveaxis(scan.grid.centres(), -1, 0)
    error = np.where(np.hypot(*xyz[:2]) < 16, scan.injections[0].bz - field(*xyz), np.nan)
    assert np.nanstd(np.diff(error, axis=1)) == pytest.approx(2**0.5 * NOISE, rel=0.1)  # white noise again
    np.testing.assert_array_equal(read_labels(folder / "mask.nii", scan), scan.mask)

    write_image(folder / "out.nii", (100 + xyz[0] + 2 * xyz[1]) * scan.mask, scan)
    out = nib.load(folder / "out.nii")
    x, y, _ = positions(out.shape, to_world(factors, flip))
    np.testing.assert_allclose(out.affine, to_world(factors, flip), rtol=1e-6)
    np.testing.assert_allclose(
        out.get_fdata()[np.hypot(x, y) < 17], (100 + x + 2 * y)[np.hypot(x, y) < 17], rtol=1e-5
    )
    assert not out.get_fdata()[np.hypot(x, y) > 19].any()


@pytest.mark.parametrize(("resolution", "pixel"), [(0.3, 0.3), ([0.6, 0.6], 0.6)])
def test_a_stated_resolution_counts(tmp_path, resolution, pixel):
    scan = read_case(zero_filled_case(tmp_path, (2, 2), resolution_mm=resolution))
    assert (1e3 * scan.grid.spacing[0], scan.warnings) == (pytest.approx(pixel), ())


@pytest.mark.parametrize("blur", [0, 0.5, 1, 2])
@pytest.mark.parametrize("noise", [0, NOISE])
def test_plain_and_smoothed_images_keep_their_pixels(tmp_path, blur, noise):
    xyz = positions((2 * COUNT, 2 * COUNT, 1), to_world((2, 2)))
    bz = ndimage.gaussian_filter(np.random.default_rng(0).normal(field(*xyz), noise), (blur, blur, 0))
    save(tmp_path / "bz.nii", bz, to_world((2, 2)))
    save(tmp_path / "mask.nii", inside(*xyz), to_world((2, 2)))
    assert read_case(write_case(tmp_path)).grid.shape == bz.shape


def test_a_zero_filled_slice_of_a_taller_body(tmp_path):
    path = zero_filled_case(tmp_path, (2, 2), thickness_mm=None)
    taller = nib.affines.from_matvec(np.eye(3), [0, 0, -4]) @ to_world((2, 2))
    save(tmp_path / "mask.nii", inside(*positions((2 * COUNT, 2 * COUNT, 4), taller)), taller)
    scan = read_case(path)
    assert scan.grid.shape == (COUNT, COUNT, 4)
    write_image(tmp_path / "out.nii", scan.mask * [5.0, 6, 7, 8], scan)
    assert np.unique(nib.load(tmp_path / "out.nii").dataobj).tolist() == [0, 6]
