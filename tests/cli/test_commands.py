import contextlib
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import nibabel as nib
import numpy as np
import pytest
import pyvista
from scans import error, simulated

import mreit_fenicsx as mreit


def start(*arguments, ranks=1, **environment):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "mreit_fenicsx", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # Tests that run in the background inherit an ignored Ctrl-C, and would pass that on.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, env=os.environ | environment, start_new_session=True, **pipes)
    finally:
        signal.signal(signal.SIGINT, previous)


def finish(process):
    """The exit code and the output. The pipes close only when every rank has ended."""
    try:
        output = "".join(process.communicate(timeout=300))
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return process.returncode, output


def run(*arguments, **options):
    return finish(start(*arguments, **options))


def conductivity(folder):
    return nib.load(folder / "conductivity.nii.gz").get_fdata()


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return mreit.write_case(simulated(pixels=48), tmp_path_factory.mktemp("cas d'école"))


@pytest.mark.parametrize(
    ("method", "tolerance"), [("bz", 1e-6), ("rbz", 1e-6), ("fast", 1e-4), ("fit", 1e-4)]
)
def test_any_number_of_ranks_agree(case, tmp_path, method, tolerance):
    serial = mreit.reconstruct(mreit.read_case(case), method, progress=False).conductivity
    for ranks in (2, 3) if method == "fast" else (2,):
        code, output = run("reconstruct", case, "--method", method, "-o", tmp_path / str(ranks), ranks=ranks)
        assert code == 0, output
        assert output.count(f"{method}: step 1,") == 1
        assert "\x1b" not in output
        np.testing.assert_allclose(conductivity(tmp_path / str(ranks)), serial, rtol=tolerance)


def test_the_outputs_are_whole_and_the_report_repeats_the_run(case, tmp_path):
    assert run("reconstruct", case, "-o", tmp_path)[0] == 0
    image, source = nib.load(tmp_path / "conductivity.nii.gz"), nib.load(case.with_name("bz1.nii.gz"))
    np.testing.assert_array_equal(image.affine, source.affine)
    assert error(image.get_fdata(), simulated(pixels=48).truth) < 0.07
    assert nib.load(tmp_path / "current_density_2.nii.gz").shape == (48, 48, 1, 3)
    assert pyvista.read(tmp_path / "result.vti").n_cells == 48 * 48
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["format_version"], report["method"], report["converged"], report["warnings"]) == (
        1,
        "fit",
        True,
        [],
    )
    assert report["iterations"] == len(report["history"])
    assert 0.6 < report["misfit"] < 1.2
    assert report["versions"]["dolfinx"].startswith("0.11")
    again = mreit.reconstruct(mreit.read_case(report["case"]["path"]), **report["settings"])
    np.testing.assert_allclose(again.conductivity, image.get_fdata(), rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("bz1.nii.gz", "bz9.nii.gz", "no such file"),
        ("thickness_mm", "thicknes_mm", "Did you mean 'thickness_mm'"),
        ("S_per_m = ", "S_per_m = -", "background_conductivity_S_per_m"),
        ("format_version = 1", "bz_sign = -1", "wrong sign"),
    ],
)
def test_bad_input_ends_all_ranks_with_one_message(case, tmp_path, old, new, cause):
    broken = shutil.copytree(case.parent, tmp_path / "case") / case.name
    broken.write_text(case.read_text().replace(old, new))
    code, output = run("reconstruct", broken, "-o", tmp_path / "out", ranks=2)
    assert (code, output.count("mreit: "), "Traceback" in output) == (2, 1, False)
    assert cause in output
    assert not (tmp_path / "out").exists()


def test_a_run_that_fails_to_converge_leaves_the_earlier_result(case, tmp_path):
    command = ("reconstruct", case, "--method", "fast", "-o", tmp_path)
    assert run(*command)[0] == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(*command, "--max-iterations", 2, ranks=2)[0] == 3
    assert not json.loads((tmp_path / "not-converged/report.json").read_text())["converged"]
    loud = case.with_name("loud.toml")
    loud.write_text(
        case.read_text()
        .replace('"T"', '"T"\nnoise_nT = 1e-3')
        .replace("current_mA = 10.0", "current_mA = 0.01")
    )
    code, output = run("reconstruct", loud, *command[2:], "--force", "--stabilisation", 0, ranks=2)
    assert (code, "diverged" in output) == (3, True)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_inspect_and_regions(case, tmp_path):
    code, output = run("inspect", case, "-o", tmp_path, ranks=2)
    assert (code, output.count("homogeneous model"), (tmp_path / "inspection.png").exists()) == (0, 2, True)
    code, output = run("regions", case, "--labels", case.with_name("labels.nii.gz"), "-o", tmp_path, ranks=2)
    assert (code, "leaves out" in output, (tmp_path / "regions.png").exists()) == (0, True, True)
    header, *rows = csv.reader((tmp_path / "regions.csv").read_text().splitlines())
    assert header[:4] == ["label", "conductivity_S_per_m", "std_S_per_m", "uncertainty_S_per_m"]
    assert header[4:] == ["low_S_per_m", "high_S_per_m", "name"]
    assert [float(row[1]) for row in rows[:4]] == pytest.approx([0.3, 0.6, 0.9, 1.2], rel=0.08)


def test_shepp_logan_has_the_same_noise_on_any_number_of_ranks(tmp_path):
    runs = []
    for ranks in (1, 2):
        code, output = run("shepp-logan", "--cells", 40, "-o", tmp_path, ranks=ranks)
        assert (code, "(0.092)" in output) == (0, True)
        runs.append(json.loads((tmp_path / "report.json").read_text())["runs"])
    assert [(r["method"], r["noise"]) for r in runs[0]] == [("bz", 0), ("rbz", 0), ("bz", 0.1), ("rbz", 0.1)]
    for name in ("iterations", "full_solves", "error_max", "difference_to_bz"):
        assert [r[name] for r in runs[1]] == pytest.approx([r[name] for r in runs[0]], rel=1e-5)


def test_help_imports_nothing_heavy():
    output = run("--help", PYTHONPROFILEIMPORTTIME="1")[1]
    assert "reconstruct" in output
    assert "numpy" not in output


@pytest.mark.parametrize(("ranks", "stop"), [(2, signal.SIGINT), (1, signal.SIGKILL)])
def test_an_interrupted_first_compilation_does_not_block_two_runs_at_once(case, tmp_path, ranks, stop):
    command, cache = ("inspect", case, "-o", tmp_path / "out"), {"XDG_CACHE_HOME": str(tmp_path)}
    process = start(*command, ranks=ranks, **cache)
    while not list(tmp_path.rglob("libffcx*.c")):
        assert process.poll() is None
        time.sleep(0.005)
    os.killpg(process.pid, stop)
    assert "Traceback" not in finish(process)[1]
    assert not (tmp_path / "out").exists()
    both = [start(*command, **cache) for _ in range(2)]
    assert [finish(process)[0] for process in both] == [0, 0]


@pytest.mark.parametrize(("stop", "said"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "by SIGTERM")])
def test_a_signal_ends_a_two_rank_solve_with_one_line(case, tmp_path, stop, said):
    endless = ("--method", "bz", "--tolerance", 1e-300, "--max-iterations", 10**6)
    process = start("reconstruct", case, *endless, "-o", tmp_path / "out", ranks=2)
    assert any("step 2" in line for line in process.stderr)
    os.killpg(process.pid, stop)
    code, output = finish(process)
    assert (code != 0, output.count(said), (tmp_path / "out").exists()) == (True, 1, False), output
    assert not any(noise in output for noise in ("Traceback", "PETSC ERROR", "MPI_Abort"))


def test_a_result_survives_closed_logs_in_folders_that_are_not_utf_8(case, tmp_path):
    folder = shutil.copytree(case.parent, tmp_path / os.fsdecode(b"gr\xf6\xdfe"))
    command = [sys.executable, "-m", "mreit_fenicsx", "reconstruct", folder / case.name, "--method", "fast"]
    nobody, log = os.pipe()
    os.close(nobody)
    closed = ["sh", "-c", 'exec "$@" >&-', "sh", *command, "-o", folder / "out"]
    assert subprocess.run(closed, stderr=log, timeout=300).returncode == 0
    os.close(log)
    report = json.loads((folder / "out/report.json").read_text())
    assert (report["case"]["path"], report["warnings"]) == (str(folder / case.name), [])
