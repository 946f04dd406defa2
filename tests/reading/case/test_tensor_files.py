"""Diffusion tensors, from files in each convention to the outputs."""

import itertools
import json

import nibabel as nib
import numpy as np
import pytest
from case_builder import affine, images, positions, save, write_case
from matplotlib.figure import Figure
from picture_subjects import make_result
from scipy.spatial.transform import Rotation

from mreit_fenicsx import InputError, Result, read_case

# Spelt out from the programs' manuals, as flat indices into a 3 × 3 matrix.
ORDER = {"mrtrix": [0, 4, 8, 1, 2, 5], "fsl": [0, 1, 2, 4, 5, 8], "dipy": [0, 1, 4, 2, 5, 8]}
BASE = np.array([[1.4, 0.35, -0.2], [0.35, 0.7, 0.1], [-0.2, 0.1, 0.5]])


def truth(x, y, z):
    """In mm²/s, and linear in the position in mm, so that interpolation is exact."""
    return 1e-3 * (BASE + np.multiply.outer(x + 2 * y - 3 * z, np.diag([1, -1, 0.5]) / 500))


def stored(tensors, to_world, convention):
    axes = to_world[:3, :3] / np.linalg.norm(to_world[:3, :3], axis=0)
    if convention == "fsl" and np.linalg.det(to_world) > 0:
        axes[:, 0] *= -1
    local = tensors if convention == "mrtrix" else axes.T @ tensors @ axes
    components = local.reshape(*local.shape[:3], 9)[..., ORDER[convention]]
    return components[:, :, :, None] if convention == "dipy" else components


def tensor_case(folder, written="mrtrix", axes=None, change=lambda values: values, **key):
    """The tensors lie on a grid of their own, with these `axes`."""
    to_world, shape = np.eye(4), (22, 20, 18)
    to_world[:3, :3] = (np.eye(3) if axes is None else axes) * [2.5, 3.0, 3.2]
    to_world[:3, 3] = -to_world[:3, :3] @ (np.array(shape) - 1) / 2
    save(folder / "dti.nii", change(stored(truth(*positions(shape, to_world)), to_world, written)), to_world)
    return write_case(folder, diffusion={"file": "dti.nii", "convention": written} | key)


def error(diffusion, scan):
    return abs(1e9 * diffusion.at(scan.points) - 1e3 * truth(*1e3 * scan.points.T)).max()


@pytest.mark.parametrize("convention", ORDER)
def test_mirrored_swapped_and_rotated_files_give_the_same_tensors(convention, tmp_path):
    rng = np.random.default_rng(0)
    for n, signs in enumerate(itertools.product((1, -1), repeat=3)):
        turn = Rotation.from_rotvec(rng.normal(size=3) * (n % 3 > 0)).as_matrix()
        scan = read_case(tensor_case(tmp_path, convention, (turn * signs)[:, rng.permutation(3)]))
        assert error(scan.diffusion, scan) < 1e-5
        assert scan.warnings == ()


@pytest.mark.parametrize(("written", "named"), list(itertools.permutations(ORDER, 2)))
def test_a_wrong_order_is_refused_and_the_right_one_named(written, named, tmp_path):
    with pytest.raises(InputError, match=f'dti.nii: only .* With convention = "{written}", 100%'):
        read_case(tensor_case(tmp_path, written, convention=named))


def test_a_mirrored_gradient_table_is_among_the_rivals_and_their_words_mend_it(tmp_path):
    def mirrored(values):
        return values * [1, -1, 1, 1, -1, 1]

    turn = Rotation.from_rotvec([0.3, 0.2, 0.5]).as_matrix()
    scan = read_case(tensor_case(tmp_path, "fsl", turn, mirrored))
    assert error(scan.diffusion, scan) > 0.1
    rivals = scan.diffusion.rivals()
    assert len(rivals) == 3
    assert [name for name in rivals if error(rivals[name], scan) < 1e-5] == ['convention = "fsl", flip = "y"']
    assert error(read_case(tensor_case(tmp_path, "fsl", turn, mirrored, flip="y")).diffusion, scan) < 1e-5


@pytest.mark.parametrize(("factor", "unit"), [(1e-6, "m²/s"), (1e3, "µm²/ms")])
def test_other_units_are_recognised(factor, unit, tmp_path):
    scan = read_case(tensor_case(tmp_path, change=lambda values: factor * values))
    assert error(scan.diffusion, scan) < 1e-5
    assert f"taken to be in {unit}," in scan.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda values: values[..., :3], "3 volumes, and a tensor has 6"),
        (lambda values: 0 * values, "all zero"),
        (lambda values: values[:2], "no tensor in the imaged body.*Register"),
        (lambda values: -values, "No other convention"),
    ],
)
def test_what_is_no_tensor_image_of_the_body_is_refused(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_case(tensor_case(tmp_path, change=change))


def test_air_that_was_fitted_too_changes_nothing(tmp_path):
    def in_air(values):
        air = np.tile([1e-9, 1e-9, 1e-9, 0, 0, 0], (*values.shape[:3], 1))
        air[:, :, 8:10] = values[:, :, 8:10]
        return air

    scan = read_case(tensor_case(tmp_path, change=in_air))
    assert error(scan.diffusion, scan) < 1e-5
    assert scan.warnings == ()


def test_the_convention_must_be_stated(tmp_path):
    with pytest.raises(InputError, match="convention"):
        read_case(write_case(tmp_path, diffusion="dti.nii"))


def test_an_image_that_covers_half_of_the_body_is_warned_of(tmp_path):
    (warning,) = read_case(tensor_case(tmp_path, change=lambda values: values[:11])).warnings
    assert "50% of the imaged body has no tensor" in warning


@pytest.mark.parametrize("convention", ORDER)
@pytest.mark.parametrize("mirror", [1, -1])
def test_the_outputs_are_in_the_convention_of_the_input(convention, mirror, tmp_path, monkeypatch):
    monkeypatch.setattr(Result, "plot", lambda _: Figure(figsize=(0.1, 0.1)))
    to_world = affine(angle=0.4) @ np.diag([1, 1, mirror, 1])
    mask, bz = images(angle=0.4)
    save(tmp_path / "mask.nii", mask, to_world)
    save(tmp_path / "bz.nii", bz, to_world)
    scan = read_case(tensor_case(tmp_path, convention))
    make_result(scan).save(tmp_path / "out")

    diffusion = truth(*positions(mask.shape, to_world))
    eta = 0.5 * mask / (np.trace(diffusion, axis1=3, axis2=4) / 3)
    image = nib.load(tmp_path / "out/conductivity_tensor.nii.gz")
    expected = stored(eta[..., None, None] * diffusion, to_world, convention)
    np.testing.assert_allclose(image.get_fdata(), expected, atol=1e-5)
    assert (image.header.get_intent()[0] == "symmetric matrix") == (convention == "dipy")
    np.testing.assert_allclose(nib.load(tmp_path / "out/eta.nii.gz").get_fdata(), 1e-3 * eta, rtol=1e-5)
    report = json.loads((tmp_path / "out/report.json").read_text())["diffusion"]
    assert report == {
        "convention": convention,
        "flip": None,
        "voxels": mask.sum(),
        "repaired": 0,
        "filled": 0,
    }
