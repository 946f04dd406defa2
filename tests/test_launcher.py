"""Real launches: what a launcher leaves in the environment, and ranks that fail alone."""

import os
import shutil
import subprocess
import sys

import pytest

from mreit_fenicsx import launcher

PYTHON = [sys.executable, "-c"]
SIZE = "from mreit_fenicsx import launcher; launcher.forget_inherited()\nfrom mpi4py import MPI\n"
SIZE += "import os; os.write(1, b'size %d,' % MPI.COMM_WORLD.size)"
WAIT = "from mpi4py import MPI; MPI.COMM_WORLD.Barrier()"


def run(*command, **variables):
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, timeout=120)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ("pass", "No such file or directory: 'typo'"),
        ("from mpi4py import MPI", "No such file or directory: 'typo'"),
        ("import sys; sys.modules['lazy_loader'] = None", "import of lazy_loader halted"),
    ],
)
def test_a_rank_that_fails_ends_all_from_the_first_import_on(before, cause):
    failing = f"{before}; import mreit_fenicsx; open('typo')"
    code, said = run("mpirun", "-n", "1", *PYTHON, WAIT, ":", "-n", "1", *PYTHON, failing)
    assert (code != 0, cause in said) == (True, True)


def test_a_program_that_a_rank_starts_runs_alone_and_one_behind_a_script_does_not():
    # One child inherits the socket to the launcher, and the other finds it closed.
    parent = f"""{SIZE}
import subprocess, sys
subprocess.run([sys.executable, "-c", {SIZE!r}], close_fds=MPI.COMM_WORLD.rank, check=True)"""
    code, said = run("mpirun", "-n", "2", "sh", "-c", '"$@"; exit $?', "sh", *PYTHON, parent)
    assert (code, said.count("size 2,"), said.count("size 1,")) == (0, 2, 2), said


@pytest.mark.parametrize("stale", ["PMI_RANK=1", "PMI_RANK=1 PMI_SIZE=2 PMI_FD=0", "PMIX_RANK=1"])
def test_stale_variables_do_not_stop_mpi(stale):
    assert run("env", *stale.split(), *PYTHON, SIZE) == (0, "size 1,")


def test_a_module_that_names_its_pmix_does_not_stop_mpi():
    program = "from mreit_fenicsx.backend.fenicsx import MPI; print(MPI.COMM_WORLD.size)"
    assert run(*PYTHON, program, PMIX_VERSION="4.2.9", PMIX_NAMESPACE="old") == (0, "1\n")


def test_a_stale_rank_does_not_silence_a_command(tmp_path):
    code, said = run(
        sys.executable, "-m", "mreit_fenicsx", "init", tmp_path / "typo", OMPI_COMM_WORLD_RANK="1"
    )
    assert (code, said.count("mreit: "), "typo" in said) == (2, 1, True)


@pytest.mark.skipif(not shutil.which("hydra_pmi_proxy"), reason="Open MPI stands in for the other MPI")
def test_the_launcher_of_another_mpi_is_named(tmp_path):
    (other := tmp_path / "prterun").symlink_to(shutil.which("sh"))
    variables = {
        "OMPI_COMM_WORLD_SIZE": "2",
        "OMPI_COMM_WORLD_RANK": "1",
        "PMIX_RANK": "1",
        "PMIX_NAMESPACE": "job",
        "PMIX_VERSION": "5.0.8",
        "PRTE_LAUNCHED": "1",
    }
    command = [sys.executable, "-m", "mreit_fenicsx", "simulate", "-o", tmp_path / "out"]
    code, said = run(other, "-c", '"$@"; exit $?', "sh", *command, **variables)
    assert (code, len(said.splitlines()), (tmp_path / "out").exists()) == (2, 1, False), said
    assert "Start the job with" in said


@pytest.mark.parametrize(
    ("variables", "remedy"),
    [
        ("SLURM_STEP_NUM_TASKS=4", "srun --mpi=pmi2"),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1", None),  # an interactive shell
        ("SLURM_STEP_NUM_TASKS=4 PMI_SIZE=1 PMI_FD=9", None),  # mpirun -n 1 on four nodes
        ("SLURM_NTASKS=4", None),  # a batch script
        ("PMI_SIZE=4", None),
        ("PMI_SIZE=4 PMI_FD=9", "unset PMI_SIZE"),
    ],
)
def test_only_ranks_that_mpi_does_not_see_are_a_mismatch(monkeypatch, variables, remedy):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    monkeypatch.setattr(launcher, "world", lambda: type("Alone", (), {"size": 1}))
    found = launcher.mismatch("MPICH")
    assert found is None if remedy is None else remedy in found[0]


def test_a_command_ends_though_one_rank_fails_while_the_others_wait(tmp_path):
    program = """
import sys
from mreit_fenicsx import launcher
from mreit_fenicsx.cli import init, main, ranks

def run(_):
    if launcher.world().rank == 1:
        raise MemoryError("9 GiB")
    launcher.world().Barrier()

init.run, ranks._PATIENCE = run, -0.9
sys.exit(main(["init", "folder"]))"""
    code, said = run("mpirun", "-n", "2", *PYTHON, program)
    assert (code, said.count("mreit: rank 1: The memory ran out (9 GiB)"), "Traceback" in said) == (
        2,
        1,
        False,
    )
