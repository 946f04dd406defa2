import csv
import itertools
import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from case_builder import affine, body, field, positions, save, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from scans import error, simulated
from scipy.spatial.transform import Rotation

import mreit_fenicsx as mreit
from mreit_fenicsx.cli import main
from mreit_fenicsx.reading.tissue_tables import read_conductivities

ORDERS = list(itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)))


def restored(source, target, order):
    """The same image in the world, with its axes permuted and mirrored in the file."""
    nib.save(nib.load(source).as_reoriented(np.transpose(order)), target)
    return target


def in_mm(grid):
    return np.moveaxis(1e3 * grid.centres(), -1, 0)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    return folder, mreit.read_case(write_case(folder, slices=3))


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A case whose files are stored mirrored and transposed, its result, and the true error."""
    folder, simulation = tmp_path_factory.mktemp("solved"), simulated(pixels=48)
    case = mreit.write_case(simulation, folder)
    for path in folder.glob("*.nii.gz"):
        restored(path, path, ((1, 0, 2), (-1, 1, 1)))
    result = mreit.reconstruct(mreit.read_case(case), "fast", progress=False)
    (folder / "out").mkdir()
    result.to_nibabel().to_filename(folder / "out/conductivity.nii.gz")
    return folder, result, error(result.conductivity, simulation.truth)


@settings(max_examples=12)
@given(st.sampled_from(ORDERS))
def test_an_image_lines_up_however_it_is_stored(stack, order):
    folder, scan = stack
    image = mreit.read_image(restored(folder / "bz.nii", folder / "other.nii", order), scan)
    np.testing.assert_allclose(image, (field(*in_mm(scan.grid)) * body(*in_mm(scan.grid))), atol=1e-15)


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_a_linear_image_on_an_oblique_grid_keeps_its_values(stack, seed):
    folder, scan = stack
    to_world = np.eye(4)
    to_world[:3, :3] = Rotation.random(random_state=seed).as_matrix() * (1.0, 1.2, 1.3)
    to_world[:3, 3] = to_world[:3, :3] @ np.full(3, -35.5)
    x, y, z = positions((72, 72, 72), to_world)
    image = mreit.read_image(save(folder / "oblique.nii", np.stack([x + 2 * y, z], -1), to_world), scan)
    x, y, z = in_mm(scan.grid)
    np.testing.assert_allclose(image[scan.mask], np.stack([x + 2 * y, z], -1)[scan.mask], atol=0.4)


def test_a_finer_image_is_averaged_and_has_no_value_beyond_its_edge(stack):
    folder, scan = stack
    fine = affine(3) @ np.array([[0.5, 0, 0, -0.25], [0, 0.5, 0, -0.25], [0, 0, 1, 0], [0, 0, 0, 1]])
    values = np.random.default_rng(0).random((20, 36, 3))
    image = mreit.read_image(save(folder / "fine.nii", values, fine), scan)
    np.testing.assert_allclose(image[:10], values.reshape(10, 2, 18, 2, 3).mean(axis=(1, 3)))
    assert np.isnan(image[10:]).all()
    fine[2, 3] += 100
    with pytest.raises(mreit.InputError, match=r"far\.nii: it does not overlap"):
        mreit.read_image(save(folder / "far.nii", values, fine), scan)


def test_a_result_as_a_nibabel_image_lies_as_the_input_does(solved):
    folder, result, expected = solved
    image, truth = result.to_nibabel(), nib.load(folder / "truth.nii.gz")
    np.testing.assert_allclose(image.affine, truth.affine)
    assert error(image.get_fdata(), truth.get_fdata()) == pytest.approx(expected, rel=1e-4)


@settings(max_examples=6)
@given(st.sampled_from(ORDERS))
def test_the_error_does_not_depend_on_how_the_truth_is_stored(solved, order):
    folder, result, expected = solved
    truth = restored(folder / "truth.nii.gz", folder / "other.nii", order)
    for source in (result, folder / "out"):
        comparison = mreit.compare(source, truth)
        assert comparison.error == pytest.approx(expected, rel=1e-4)
        assert comparison.warnings == ()


def test_a_bare_truth_is_laid_out_as_the_result_is_stored(solved):
    folder, result, expected = solved
    np.save(folder / "truth.npy", nib.load(folder / "truth.nii.gz").get_fdata())
    assert mreit.compare(result, folder / "truth.npy").error == pytest.approx(expected, rel=1e-4)


def test_it_is_the_same_with_b0_along_another_axis(solved):
    folder, result, expected = solved
    turned = replace(result, scan=replace(result.scan, origin=None, b0_direction=(0, 1, 0)))
    turned.to_nibabel(simulated(pixels=48).truth).to_filename(folder / "turned.nii")
    assert nib.aff2axcodes(nib.load(folder / "turned.nii").affine)[2] == "A"
    assert mreit.compare(turned, folder / "turned.nii").error == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda truth: truth[::-1], "were mirrored along x\\."),
        (lambda truth: truth.swapaxes(0, 1), "were transposed\\."),
        (lambda truth: 1000 * truth, "about 1000 times"),
        (lambda truth: truth * (np.arange(48) < 24)[:, None], "50% of the result has no true value"),
    ],
)
def test_a_truth_that_does_not_belong_is_named(solved, spoil, words):
    with pytest.warns(mreit.InputWarning, match=words):
        assert len(mreit.compare(solved[1], spoil(simulated(pixels=48).truth)).warnings) == 1


def test_the_command_gives_statistics_that_are_known(tmp_path, capsys):
    """Label 1 alternates between 0.4 and 0.6. The truth is finer, and alternates between 0.2 and 0.8."""
    labels = np.repeat([1, 2], 12)[:, None, None] * np.ones((24, 18, 1))
    sigma = np.where(labels == 1, 0.5 + 0.1 * (-1) ** np.arange(18)[:, None], 2.2)
    truth = np.where(labels.repeat(2, 0) == 1, 0.5 + 0.3 * (-1) ** np.arange(48)[:, None, None], 2.0)
    fine = affine() @ np.array([[0.5, 0, 0, -0.25], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    files = save(tmp_path / "sigma.nii", sigma), save(tmp_path / "labels.nii", labels)
    save(tmp_path / "truth.nii", truth, fine)
    assert main(["compare", f"{files[0]}", f"--labels={files[1]}", f"--truth={tmp_path / 'truth.nii'}"]) == 0
    assert "+25.0% from the true 0.4" in capsys.readouterr().out
    with open(tmp_path / "comparison.csv") as file:
        rows = [[float(cell or 0) for cell in row] for row in list(csv.reader(file))[1:]]
    expected = [[1, 0.5, 0.1, 0.5, 216, 0, 0.4, 0.25, 0.125**0.5], [2, 2.2, 0, 2.2, 216, 0, 2, 0.1, 0.1]]
    np.testing.assert_allclose(rows, expected, atol=1e-6)
    report = json.loads((tmp_path / "comparison.json").read_text())
    assert report["error_with_rim"] == pytest.approx(((0.02 + 0.04) / (0.16 + 4)) ** 0.5)

    with pytest.warns(mreit.InputWarning, match="no value for label 1"), pytest.warns(match="50% of"):
        comparison = mreit.compare(files[0], {2: 2.0}, files[1])
    assert comparison.error == pytest.approx(0.1)
    drawn = {line.get_gid(): line.get_xdata() for axes in comparison.plot().axes for line in axes.lines}
    np.testing.assert_allclose(drawn["truth"], [2.0])


@pytest.mark.parametrize(
    "text",
    [
        "label,conductivity_S_per_m,name\n1,0.5,a\n7,2,b\n",
        "Gels\n\nName;Conductivity (S/m);Label\na, b;0,5;1,0\n;;\n;2;7\n",
        "label\tconductivity_S_per_m\r\n# checked\r\n1\t5E-01\r\n7\t2.0 S/m\r\n",
    ],
)
def test_tables_of_conductivities_are_read_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "truth.csv").write_text(text, encoding="utf-16")
    assert read_conductivities(tmp_path / "truth.csv") == {1: 0.5, 7: 2.0}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("label,sigma\n1,0.5", "no header with the columns"),
        ("label,conductivity_S_per_m\n1,0,5", "line 2 has more cells"),
        ("label,conductivity_S_per_m\n1,-2", "line 2: '-2' is no conductivity"),
        ("label,conductivity_S_per_m\n1,2\n1,3", "line 3: label 1 has a second value"),
        ("label,conductivity_S_per_m\n1,2", "give the labels too"),
    ],
)
def test_a_bad_table_is_refused(solved, tmp_path, text, words):
    (tmp_path / "truth.csv").write_text(text)
    with pytest.raises(mreit.InputError, match=words):
        mreit.compare(solved[0] / "out", tmp_path / "truth.csv")


def test_what_is_no_result_is_refused(solved, tmp_path):
    with pytest.raises(mreit.InputError, match=r"holds no conductivity\.nii\.gz"):
        mreit.compare(tmp_path)
    with pytest.raises(mreit.InputError, match="truth: it is no array of the result's shape"):
        mreit.compare(solved[1], np.ones((3, 3)))
