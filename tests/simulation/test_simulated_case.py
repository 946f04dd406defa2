"""Simulations as case folders, from Python and from the command line."""

import argparse
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest

from mreit_fenicsx.cli import simulate as command
from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.case.assembly import read_case
from mreit_fenicsx.reading.images.formats import read_volume
from mreit_fenicsx.scan.body import Tissue
from mreit_fenicsx.scan.electrode import Electrode, Needle, RectangularPad, RoundPad
from mreit_fenicsx.simulation import PHANTOMS, simulate
from mreit_fenicsx.writing.simulated_case import write_case


def parser():
    result = argparse.ArgumentParser()
    command.add_arguments(result)
    return result


def run(*arguments):
    command.run(parser().parse_args(map(str, arguments)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("disc", {"injections": 3}),
        ("smooth", {"slices": 3}),
        ("chest", {"images": True}),
        ("limb", {}),
        ("tank", {"refinement": 1}),
        ("tank", {"refinement": 1, "images": True}),
    ],
)
def test_a_written_case_reads_back(tmp_path, name, options):
    simulation = simulate(name, pixels=32, **options)
    scan, read = simulation.scan, read_case(write_case(simulation, tmp_path / "a café"))
    assert read.warnings == ()
    assert np.allclose(read.grid.affine, scan.grid.affine)
    assert np.array_equal(read.mask, scan.mask)
    assert (read.thickness, read.background) == pytest.approx((scan.thickness, scan.background))
    for found, given in zip(read.injections, scan.injections, strict=True):
        assert np.allclose(found.bz, given.bz, atol=1e-12, equal_nan=True)
        assert found.current == pytest.approx(given.current)
        for a, b in ((found.source, given.source), (found.sink, given.sink)):
            assert (*a.position, a.width, a.height) == pytest.approx((*b.position, b.width, b.height))
    assert np.allclose(read_volume(tmp_path / "a café/truth.nii.gz")[0], simulation.truth)


@pytest.mark.parametrize(
    "tissues",
    [(Tissue([1, 3], 0.5, 0.2, name="both"),), (Tissue(1, 0.0), Tissue(3, name="ball"))],
    ids=["tied", "insulating"],
)
def test_tissues_read_back(tmp_path, tissues):
    simulation = simulate("tank", pixels=16, label_size=5e-3, refinement=1, injections=1)
    read = read_case(
        write_case(replace(simulation, scan=replace(simulation.scan, tissues=tissues)), tmp_path)
    )
    assert [(t.labels, *astuple(t)[1:]) for t in read.tissues] == [
        (t.labels, *astuple(t)[1:]) for t in tissues
    ]


def numbers(electrode):
    return np.hstack([np.nan if v is None else v for v in astuple(replace(electrode, name=None))])


@pytest.mark.parametrize("options", [{"phantom": "disc"}, {"phantom": "tank", "label_size": 4e-3}])
def test_every_kind_of_electrode_reads_back(tmp_path, options):
    rim = 0.062 if options["phantom"] == "disc" else 0.05
    needle = Needle((0.0, 0.02, 0.02), (0.0, 0.02, -0.02), 2e-3, contact_impedance=1e-3)
    rectangle = RectangularPad((-rim, 0.0, 0.0), (0.03, 0.02), (-rim, 0.01, 0.02), name='C3 "é" \\')
    round_pad, upright = RoundPad((rim, 0.0, 0.0), 0.02), Electrode((0.0, -rim, 0.0), 0.02, 0.02)
    own = [replace(e, current=i) for e, i in ((round_pad, 7e-3), (upright, 0.0), (needle, 3e-3))]
    pairs = [(rectangle, own), ([needle, upright], [round_pad])]
    simulation = simulate(pixels=28, refinement=1, electrodes=pairs, contact_impedance=0.02, **options)
    scan = replace(simulation.scan, label_uncertainty=3e-4, registration_uncertainty=0.0)
    read = read_case(write_case(replace(simulation, scan=scan), tmp_path))
    assert read.uncertainties == pytest.approx(scan.uncertainties)
    assert [c.electrode.contact_impedance for c in read.injections[1].connections] == [1e-3, 0.02, 0.02]
    for found, given in zip(read.injections, scan.injections, strict=True):
        assert np.allclose(found.bz, given.bz, atol=1e-12, equal_nan=True)
        assert found.tracked == given.tracked == (scan.thickness is None)
        for a, b in zip(found.connections, given.connections, strict=True):
            assert (a.role, type(a.electrode), a.electrode.name) == (
                b.role,
                type(b.electrode),
                b.electrode.name,
            )
            assert numbers(a.electrode) == pytest.approx(numbers(b.electrode), nan_ok=True)
            assert a.lead == pytest.approx(b.lead, abs=1e-7)


@pytest.mark.parametrize("phantom", ["disc", "tank"])
@pytest.mark.parametrize(
    ("flags", "kind"),
    [(["--pad", "round"], RoundPad), (["--pad", "rectangle"], RectangularPad), (["--needles"], Needle)],
)
def test_the_command_places_each_kind_of_electrode(tmp_path, phantom, flags, kind):
    run(
        phantom,
        *flags,
        "--sinks",
        2,
        "--contact-impedance-ohm-m2",
        0.05,
        "--pixels",
        16,
        "--injections",
        1,
        "-o",
        tmp_path,
    )
    (injection,) = read_case(tmp_path / "case.toml").injections
    placed = [(c.side, type(c.electrode), c.electrode.contact_impedance) for c in injection.connections]
    assert placed == [(side, kind, 0.05) for side in (1, -1, -1)]
    x, y = np.array([c.electrode.position[:2] for c in injection.connections]).T
    assert np.degrees(np.arctan2(y, x)) % 360 == pytest.approx([180, 300, 60], abs=1)


def test_the_command_converts_its_units(tmp_path, capsys):
    run("-o", tmp_path, "--pixels", 24, "--current-mA", 2, "--noise-nT", 3, "--seed", 5, "--no-stray")
    expected = simulate(pixels=24, current=2e-3, noise=3e-9, seed=5, stray=False)
    found = read_case(tmp_path / "case.toml").injections[1]
    assert np.allclose(found.bz, expected.scan.injections[1].bz, atol=1e-13, equal_nan=True)
    assert np.array_equal(read_volume(tmp_path / "labels.nii.gz")[0], expected.labels)
    assert str(tmp_path / "case.toml") in capsys.readouterr().out


def test_the_command_takes_an_image_whose_rim_varies(tmp_path):
    image = np.pad(np.linspace(0.2, 1, 20)[:, None] * np.ones(16), 2)
    np.save(tmp_path / "sigma.npy", image)
    run("--conductivity", tmp_path / "sigma.npy", "--voxel-mm", 2, 3, 4, "--thickness-mm", 25, "-o", tmp_path)
    scan = read_case(tmp_path / "case.toml")
    assert np.allclose(read_volume(tmp_path / "truth.nii.gz")[0][..., 0], image)
    assert (scan.thickness, scan.background) == (pytest.approx(0.025), None)
    assert all(injection.voltage > 0 for injection in scan.injections)


def test_the_command_scans_labels_as_a_head(tmp_path, capsys):
    labels = np.pad(np.pad(np.full((6, 6, 6), 5), 2, constant_values=3), 1)
    np.save(tmp_path / "own.npy", labels)
    body = ["--labels", tmp_path / "own.npy", "--voxel-mm", 5, 5, 5, "--tissues", "3=0.2", "5=1.5"]
    slices = ["--slices", 2, "--tilt-deg", -8, "--slice-spacing-mm", 9, "--slice-thickness-mm", 4]
    run(*body, *slices, "--slice-height-mm", 2, "--signal", 5, "--reference", 5, "-o", tmp_path / "out")
    scan = read_case(tmp_path / "out/case.toml")
    assert np.array_equal(scan.anatomy.values, labels)
    assert (scan.reference.label, scan.reference.conductivity, scan.slice_thickness) == (5, 1.5, 4e-3)
    assert 1e3 * scan.grid.affine[:3, 2] == pytest.approx([0, 1.2526, 8.9124], abs=1e-3)
    assert scan.grid.centres()[..., 2].mean() == pytest.approx(2e-3, rel=1e-4)
    mostly_bright = read_volume(tmp_path / "out/truth.nii.gz")[0] > 0.86
    assert np.array_equal(np.isfinite(scan.injections[0].bz), mostly_bright)
    assert "at 1 mA, with 0.1 nT of noise. Next:\n    mreit regions" in capsys.readouterr().out


def test_a_new_simulation_replaces_an_old_one(tmp_path):
    run("tank", "--pixels", 16, "--tilt-deg", 5, "-o", tmp_path)
    run("smooth", "--pixels", 24, "-o", tmp_path)
    assert read_case(tmp_path / "case.toml").grid.shape == (24, 24, 1)
    assert not [*tmp_path.glob("labels*"), *tmp_path.glob("*.csv")]


@pytest.mark.parametrize("name", ["case.toml", "bz1.nii.gz"])
def test_measured_data_are_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("measured")
    with pytest.raises(InputError, match=f"{name} is not from a simulation"):
        write_case(simulate(pixels=16), tmp_path)
    assert (tmp_path / name).read_text() == "measured"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["disc", "--conductivity", "sigma.nii"], "Keep one"),
        (["sigma.nii"], "with --conductivity"),
        (["--variable", "sigma"], "with --conductivity"),
        (["--conductivity", "absent.nii"], "absent.nii"),
        (["head", "--tissues", "1=0.3"], "with --labels"),
        (["disc", "--reference", 1, "--pixels", 16], "needs tissues as the body"),
        (["--current-mA", -5], "current is -5 mA"),
        (["--thickness-mm", 0], "thickness is 0"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_help_names_every_phantom_without_importing_numpy():
    assert all(name in parser().format_help() for name in PHANTOMS)
    probe = "import sys, mreit_fenicsx.cli.simulate; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0
