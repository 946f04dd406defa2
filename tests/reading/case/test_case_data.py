import json
import re

import numpy as np
import pytest
from case_builder import (
    GAMMA,
    NO_BZ,
    affine,
    assert_is_the_body,
    field,
    images,
    mr_image,
    positions,
    save,
    write_case,
)

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case

MASK, BZ = images()
XYZ = positions(MASK.shape, affine())


def test_scaled_integers_keep_their_zero_fill(tmp_path):
    bz = BZ + 4e-8 * MASK  # lopsided, so that the intercept is not zero
    save(tmp_path / "bz.nii", bz, dtype=np.int16)
    scan = read_case(write_case(tmp_path, mask=None))
    np.testing.assert_allclose(scan.injections[0].bz, np.where(MASK, bz, np.nan), atol=5e-12)


@pytest.mark.parametrize("fill", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("mask", ["mask.nii", None])
def test_voids_stay_in_the_mask(tmp_path, fill, mask):
    bz = np.where(MASK, BZ, fill)
    bz[8:11, 7:9] = fill
    save(tmp_path / "bz.nii", bz)
    scan = read_case(write_case(tmp_path, mask=mask))
    np.testing.assert_array_equal(scan.mask, MASK)
    np.testing.assert_array_equal(np.isfinite(scan.injections[0].bz), bz == np.where(MASK, BZ, 1))


def test_a_line_where_bz_crosses_zero_is_no_void(tmp_path):
    save(tmp_path / "bz.nii", 1e-9 * (XYZ[0] - 1) * MASK)
    assert np.isfinite(read_case(write_case(tmp_path)).injections[0].bz[MASK]).all()


def test_a_mask_of_255_with_specks_and_a_pinhole(tmp_path):
    mask = 255 * MASK.astype(np.uint8)
    mask[0, 0], mask[12, 9] = 255, 0
    save(tmp_path / "mask.nii", mask)
    scan = read_case(write_case(tmp_path))
    assert_is_the_body(scan)
    assert scan.warnings == ()


@pytest.mark.parametrize(
    ("bz", "mask", "message"),
    [
        (np.nan * BZ, "mask.nii", "bz.nii is zero or NaN all over"),
        (0 * BZ, "mask.nii", "bz.nii is zero or NaN all over"),
        (field(*XYZ), None, "do not show the body's outline. Give a mask"),
    ],
)
def test_bz_that_says_too_little(tmp_path, bz, mask, message):
    save(tmp_path / "bz.nii", bz)
    with pytest.raises(InputError, match=message):
        read_case(write_case(tmp_path, mask=mask))


def polar_case(folder, encode, keys=(), **top):
    table = NO_BZ | {"injection_time_ms": 60}
    for name, sign in (("plus", 1), ("minus", -1)):
        save(folder / f"{name}_m.nii", np.abs(mr_image(sign)))
        save(folder / f"{name}_p.nii", encode(np.angle(mr_image(sign)) / (2 * np.pi)))
        table[name] = {"magnitude": f"{name}_m.nii", "phase": f"{name}_p.nii"}
    return write_case(folder, table | dict(keys), **top)


@pytest.mark.parametrize(
    ("encode", "unit"),
    [
        (lambda turns: 2 * np.pi * turns, None),
        (lambda turns: 2 * np.pi * (turns % 1), None),
        (lambda turns: np.where(MASK, 2 * np.pi * turns, np.nan), None),
        (lambda turns: 360 * turns, None),
        (lambda turns: 360 * (turns % 1), "deg"),
        (lambda turns: (4096 * (turns + 0.5)).astype(np.int16), None),
        (lambda turns: np.floor(8192 * turns).astype(np.int16), None),
        (lambda turns: np.floor(1000 * turns), 1000),
        (lambda turns: turns, 1),
        (lambda turns: np.rint(2e3 * np.pi * turns), None),
        (lambda turns: 2e3 * np.pi * (turns % 1), "mrad"),
        (lambda turns: np.floor(8192 * turns), 8192),
    ],
)
def test_phase_in_any_unit(tmp_path, encode, unit):
    scan = read_case(polar_case(tmp_path, encode, {"phase_unit": unit}))
    assert_is_the_body(scan, 4e-10)
    assert np.nanmedian(scan.injections[0].noise) == pytest.approx(1e-3 / (2**0.5 * GAMMA * 0.06), rel=0.25)


@pytest.mark.parametrize(
    ("encode", "keys", "message"),
    [
        (lambda turns: 1000 * turns, {}, "unit of the phase is ambiguous.*phase_unit"),
        (lambda turns: turns, {}, "unit of the phase is ambiguous"),
        (lambda turns: 4096 * turns, {"phase_unit": "rad"}, "phase_unit is 'rad', but"),
        (lambda turns: 8192 * turns, {"phase_unit": 4096}, "phase_unit is 4096, but.*full turn is 8192"),
        (lambda turns: 2 * np.pi * turns, {"phase_unit": "deg"}, "phase_unit is 'deg', but"),
        (lambda turns: 1000 * turns, {"phase_unit": 2000}, "full turn is 99"),
        (lambda turns: 360 * turns, {"injection_time_ms": None}, "'injection_time_ms' is missing"),
        (lambda turns: 360 * turns, {"injection_time_ms": 0}, "holds no Bz"),
        (lambda turns: 360 * turns, {"polarity": "+-"}, "plus and polarity exclude each other"),
        (lambda turns: 360 * turns, {"polarity": "++"}, "pattern of"),
        (lambda turns: 360 * turns, {"minus": {"real": "minus_m.nii"}}, "real and imaginary"),
        (lambda turns: 360 * turns, {"phase_unit": "degrees"}, "phase_unit: it is 'degrees'"),
        (lambda turns: 360 * turns, {"injection_time_ms": [30, 60]}, "2 injection times for 1 echo"),
        (lambda turns: 360 * turns, {"minus": {"magnitude": "minus_m.nii"}}, "give magnitude and phase"),
        (lambda turns: 360 * turns, {"minus": {"complex": "minus_m.nii"}}, "minus_m.nii: it is real"),
        (
            lambda turns: 360 * turns,
            {"minus": {"magnitude": "plus_m.nii", "phase": "plus_p.nii"}},
            "plus and minus have the same phase",
        ),
        (
            lambda turns: 2 * np.pi * turns,
            {"minus": {"magnitude": "minus_p.nii", "phase": "minus_m.nii"}},
            "swapped with the phase",
        ),
    ],
)
def test_wrong_mr_images(tmp_path, encode, keys, message):
    with pytest.raises(InputError, match=f"injection 1: .*{message}"):
        read_case(polar_case(tmp_path, encode, keys))


def test_the_mask_comes_from_the_magnitude(tmp_path):
    assert_is_the_body(read_case(polar_case(tmp_path, lambda turns: 360 * turns, mask=None)), 4e-10)


def test_phase_alone_has_no_noise_map(tmp_path):
    keys = {name: {"phase": f"{name}_p.nii"} for name in ("plus", "minus")}
    scan = read_case(polar_case(tmp_path, lambda turns: 360 * turns, keys))
    assert_is_the_body(scan, 4e-10)
    assert scan.injections[0].noise is None


@pytest.mark.parametrize("as_list", [False, True])
def test_echoes_as_a_fourth_axis_or_a_list(tmp_path, as_list):
    table = NO_BZ | {"injection_time_ms": [60, 20]}
    for name, sign in (("plus", 1), ("minus", -1)):
        echoes = [mr_image(sign, 0.06), mr_image(sign, 0.02)]
        files = [save(tmp_path / f"{name}{n}.nii", echo).name for n, echo in enumerate(echoes)]
        stack = save(tmp_path / f"{name}.nii", np.stack(echoes, axis=3)).name
        table[name] = [{"complex": file} for file in files] if as_list else {"complex": stack}
    assert_is_the_body(read_case(write_case(tmp_path, table)), 4e-10)


def test_unwrapped_phase_does_not_contradict_its_unit(tmp_path):
    for name, sign in (("plus", 1), ("minus", -1)):
        save(tmp_path / f"{name}.nii", (20 + sign * GAMMA * 0.2 * BZ) * MASK)
    table = NO_BZ | {name: {"phase": f"{name}.nii"} for name in ("plus", "minus")}
    assert_is_the_body(
        read_case(write_case(tmp_path, table | {"phase_unit": "rad", "injection_time_ms": 200}))
    )


@pytest.mark.parametrize(("turn", "unit"), [(2e3 * np.pi, "milliradians"), (8192, "rad")])
def test_a_sidecar_s_phase_unit_counts_unless_contradicted(tmp_path, turn, unit):
    for name in ("plus", "minus"):
        (tmp_path / f"{name}_p.json").write_text(json.dumps({"Units": unit}))
    start = 0 if unit == "rad" else 0.2  # a range that is none of the usual ones
    assert_is_the_body(read_case(polar_case(tmp_path, lambda turns: turn * (turns + start))), 4e-10)


def test_real_and_imaginary_parts_of_a_refocused_echo(tmp_path):
    table = NO_BZ | {"injection_time_ms": -60}
    for name, sign in (("plus", -1), ("minus", 1)):
        parts = {"real": mr_image(sign).real, "imaginary": mr_image(sign).imag}
        table[name] = {part: save(tmp_path / f"{name}_{part}.nii", x).name for part, x in parts.items()}
    assert_is_the_body(read_case(write_case(tmp_path, table, mask=None)), 4e-10)


@pytest.mark.parametrize(
    "layout", ["echoes, coils", "coils, echoes", "a file for each echo", "a file for each coil"]
)
def test_echoes_and_coils_together(tmp_path, layout):
    table = NO_BZ | {"injection_time_ms": [60, 20]}
    for name, sign in (("plus", 1), ("minus", -1)):
        block = np.stack([mr_image(sign, 0.06), mr_image(sign, 0.02)], 3)[..., None] * [1, 2j, -1]
        if layout.startswith("a file"):
            arrays = np.moveaxis(block, 3 if layout.endswith("echo") else 4, 0)
        else:
            arrays = [block if layout == "echoes, coils" else block.swapaxes(3, 4)]
        table[name] = [{"complex": save(tmp_path / f"{name}{n}.nii", a).name} for n, a in enumerate(arrays)]
    assert_is_the_body(read_case(write_case(tmp_path, table)), 4e-10)


@pytest.mark.parametrize("polarity", ["+-", "+ 0", "0-"])
@pytest.mark.parametrize("part", ["complex", "phase"])
def test_a_series_with_a_file_for_each_echo(tmp_path, polarity, part):
    signs, files = ["-0+".index(sign) - 1 for sign in 4 * polarity.replace(" ", "")], []
    for time in (0.02, 0.06):
        frames = np.stack([mr_image(sign, time) * np.exp(0.4j * t) for t, sign in enumerate(signs)], axis=3)
        files.append(save(tmp_path / f"{time}.nii", np.angle(frames) if part == "phase" else frames).name)
    table = {"series": [{part: file} for file in files], "polarity": polarity, "injection_time_ms": [20, 60]}
    scan = read_case(write_case(tmp_path, NO_BZ | table))
    assert_is_the_body(scan, 8e-10)
    assert (scan.injections[0].noise is None, scan.warnings) == (part == "phase", ())


def test_the_scatter_of_a_series_is_like_the_noise_of_its_bz(tmp_path):
    rng, files = np.random.default_rng(0), []
    for time in (0.02, 0.06):
        frames = np.stack([mr_image(sign, time) for sign in 6 * [1, -1]], axis=3)
        files.append(
            save(tmp_path / f"{time}.nii", frames * np.exp(0.03j * rng.normal(size=frames.shape))).name
        )
    table = {"series": [{"complex": file} for file in files], "polarity": "+-", "injection_time_ms": [20, 60]}
    injection = read_case(write_case(tmp_path, NO_BZ | table)).injections[0]
    assert injection.scatter[MASK].std() == pytest.approx((injection.bz - BZ)[MASK].std(), rel=0.2)


def test_motion_is_named(tmp_path):
    path = polar_case(tmp_path, lambda turns: 360 * turns)
    save(tmp_path / "minus_m.nii", np.roll(np.abs(mr_image(-1)), 1, axis=0))
    assert re.search(
        r"moved by about (0.9|1.0|1.1) pixels between plus and minus", read_case(path).warnings[0]
    )


@pytest.mark.parametrize("as_series", [False, True])
def test_blanked_phase_is_a_void_in_a_body_that_the_magnitude_still_shows(tmp_path, as_series):
    mask, bz = images()
    blank = ~mask
    blank[9:13, :9] = True  # it reaches the outline
    z = np.stack([mr_image(1), mr_image(-1)] * 3, axis=3)
    parts = {"magnitude": abs(z), "phase": np.where(blank[..., None], -np.pi, np.angle(z))}
    keys = {"series": np.s_[:]} if as_series else {"plus": 0, "minus": 1}
    table = NO_BZ | {"injection_time_ms": 60, "polarity": "+-" if as_series else None}
    for key, frames in keys.items():
        table[key] = {
            p: save(tmp_path / f"{key}_{p}.nii", v[..., frames], affine()).name for p, v in parts.items()
        }
    scan = read_case(write_case(tmp_path, table, mask=None))
    np.testing.assert_array_equal(scan.mask, mask)
    error = scan.injections[0].bz - bz
    np.testing.assert_array_equal(np.isnan(error), blank)
    assert np.ptp(error[~blank]) < 1e-9


@pytest.mark.parametrize("fill", [-1e-6, 9999])
def test_a_field_map_s_fill_value_is_a_void(tmp_path, fill):
    mask, bz = images()
    blank = ~mask
    blank[9:12, 7:10] = True
    save(tmp_path / "bz.nii", np.where(blank, fill, bz))
    found = read_case(write_case(tmp_path)).injections[0].bz
    np.testing.assert_allclose(found, np.where(blank, np.nan, bz))
