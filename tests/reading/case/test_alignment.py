"""A mask or an injection that lies beside the images, and a body that goes on beyond them."""

import re

import numpy as np
import pytest
import tomli_w
from case_builder import GAMMA, field, images, positions, save, write_case
from scipy.spatial.transform import Rotation

from mreit_fenicsx import Grid, InputError, Volume, read_case
from mreit_fenicsx.checks.outline import mask_shift, smooth_part

X, Y, _ = np.indices((64, 48, 1)) * np.reshape([1, 1.25, 1], (3, 1, 1, 1))
PLACES = X - 31.5 + 1j * (Y - 29.375)  # mm


def test_a_shifted_mask_is_named_with_the_way_back(tmp_path):
    save(tmp_path / "mask.nii", np.roll(images()[0], (1, -1), (0, 1)))
    assert "moved by (-2, 2.5, 0) mm" in read_case(write_case(tmp_path)).warnings[0]


def test_only_a_shift_counts_against_a_mask_even_in_noisy_air():
    body, part = abs(PLACES) < 20, abs(PLACES - 6) < 12
    bz = np.where(body, X, np.random.default_rng(0).normal(0, 50, X.shape)) + 0.1 * np.sin(X * Y)
    assert mask_shift(body, smooth_part(bz, body)) is None
    assert mask_shift(body, part) is None
    assert mask_shift(part, body) is None
    moved = np.roll(body, 3, 0)
    assert mask_shift(moved, smooth_part(bz, moved)).tolist() == [-3, 0]


@pytest.mark.parametrize(
    ("shift", "radius", "named"), [(8, 20, True), (3, 20, True), (0, 20, False), (0, 15, False)]
)
def test_a_mask_that_is_shifted_along_z_is_named_where_the_body_tapers(tmp_path, shift, radius, named):
    """Bz is known in a ball of this `radius`, in three slices off the middle of a body of 20 mm."""
    fine, slab = np.diag([1.0, 1, 1, 1]), np.diag([1.5, 1.5, 3, 1])
    fine[:3, 3], slab[:3, 3] = -23.5, (-23.25, -23.25, 5.5)
    x, y, z = xyz = positions((32, 32, 3), slab)
    save(tmp_path / "bz.nii", field(x, y, z) * (np.linalg.norm(xyz, axis=0) < radius), slab)
    ball = np.linalg.norm(positions((48, 48, 48), fine), axis=0) < 20
    fine[2, 3] -= shift
    save(tmp_path / "mask.nii", ball, fine)
    pads = {
        end: {"position_mm": [20 * side, 0, -shift], "width_mm": 6, "height_mm": 6}
        for end, side in (("source", -1), ("sink", 1))
    }
    said = " ".join(read_case(write_case(tmp_path, pads, thickness_mm=None)).warnings)
    assert re.findall(r"moved by \(0, 0, (\S+)\) mm", said) == [str(shift)] * named


def moving_case(folder, *places):
    """In each injection, the pixels show these places of the body."""
    tables, affine = [], np.diag([1, 1.25, 4, 1])
    affine[:2, 3] = -31.5, -29.375
    for j, w in enumerate(places):
        signal = np.exp(-(np.hypot(w.real / 20, w.imag / 15) ** 8)) * (
            1 - np.exp(-(abs(w - 6) ** 2) / 20) / 2
        )
        table = {"current_mA": 10, "injection_time_ms": 30}
        for side, end, sign in (("plus", "source", 1), ("minus", "sink", -1)):
            image = signal * np.exp(1j * (0.1 * w.real + sign * GAMMA * 0.03 * 2e-9 * w.imag))
            image += 1e-4 * np.random.default_rng([j, sign + 1]).normal(size=(*w.shape, 2)) @ (1, 1j)
            table[side] = {"complex": save(folder / f"{side}{j}.nii", image, affine).name}
            table[end] = {"position_mm": [18 * sign, 0], "width_mm": 8}
        tables.append(table)
    save(folder / "mask.nii", np.hypot(PLACES.real / 19, PLACES.imag / 14.2) < 1, affine)
    case = {
        "mask": "mask.nii",
        "thickness_mm": 30,
        "background_conductivity_S_per_m": 0.5,
        "resolution_mm": 1,
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case | {"injection": tables}))
    return folder / "case.toml"


@pytest.mark.parametrize("order", [1, -1])
def test_a_rigid_motion_is_undone_towards_the_mask(tmp_path, order):
    scan = read_case(moving_case(tmp_path, *[PLACES, (PLACES - 2.4 + 1j) * np.exp(0.07j)][::order]))
    figures = re.search(r"moved by (\S+) pixels and (\S+)°", scan.warnings[0]).groups()
    assert list(map(float, figures)) == pytest.approx([np.hypot(2.4, 0.8), np.degrees(0.07)], abs=0.15)
    for injection in scan.injections:
        assert np.nanstd(injection.bz - 2e-9 * PLACES.imag) < 5e-11


def test_a_motion_that_is_not_rigid_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"moved by .* not rigidly"):
        read_case(moving_case(tmp_path, PLACES, (PLACES - 3) / 1.1))


def test_a_slab_goes_on_over_its_extent(tmp_path):
    keys = {"slices": 3, "thickness_mm": None}
    body = read_case(write_case(tmp_path, extent_z_mm=[-14, 22], **keys)).body
    assert np.unique(body.grid.corners[:, 2].round(9)) == pytest.approx([-0.014, 0.022])
    assert (body.values == images()[0]).all()
    for extent in ([22, -14], [10, 30]):
        with pytest.raises(InputError, match="extent_z_mm: it must hold the slices"):
            read_case(write_case(tmp_path, extent_z_mm=extent, **keys))


def test_tilted_slices_go_on_along_z():
    affine = Grid.centred((40, 40, 3), (1e-3, 1e-3, 2e-3)).affine
    affine[:3] = Rotation.from_euler("x", 0.3).as_matrix() @ affine[:3]
    grid = Grid((40, 40, 3), affine)
    body = Volume(np.linalg.norm(grid.centres()[..., :2], axis=-1) < 0.015, grid).continued(-0.03, 0.03)
    rod = np.linalg.norm(body.grid.centres()[..., :2], axis=-1) < 0.015
    assert np.sum(body.values != rod) < 0.06 * rod.sum()
