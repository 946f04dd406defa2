import json
import os
import subprocess
import sys

SMALL = ["shepp-logan", "--cells", "20", "--noise", "0", "--method", "bz", "-o"]


def test_a_closed_pipe_ends_it_quietly_with_the_files_written(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mreit_fenicsx", *SMALL, tmp_path]
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, timeout=300)
    os.close(writer)
    assert (run.returncode, "PETSC ERROR" in run.stderr) == (0, False)
    assert (tmp_path / "shepp-logan.png").exists()


def test_a_run_that_does_not_converge_is_set_aside(tmp_path):
    program = """
import functools, sys
from mreit_fenicsx.cli import main
from mreit_fenicsx.experiment.runs import HARMONIC_METHODS as methods
methods["bz"] = functools.partial(methods["bz"], max_iterations=2)
sys.exit(main())
"""
    run = subprocess.run([sys.executable, "-c", program, *SMALL, tmp_path], capture_output=True, text=True)
    assert (run.returncode, "Lower the noise" in run.stderr, "2 (14)" in run.stdout) == (3, True, True)
    assert os.listdir(tmp_path) == ["not-converged"]
    assert not json.loads((tmp_path / "not-converged/report.json").read_text())["runs"][0]["converged"]
