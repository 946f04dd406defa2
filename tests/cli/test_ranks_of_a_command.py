"""The ranks of a command must have been given the same one."""

import importlib
from unittest.mock import Mock

import pytest

from mreit_fenicsx.backend.fenicsx import MPI
from mreit_fenicsx.cli import main

RANK = MPI.COMM_WORLD.rank
pytestmark = [
    pytest.mark.mpi,
    pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="one rank agrees with itself"),
]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"reconstruct /case.toml -o /out{RANK}", "differ in their arguments"),
        ("regions /case.toml -o /out" + " --typo" * RANK, "differ in their arguments"),
        ("inspect case.toml", "differ in their working folder"),
        ("init /absent", "/absent"),  # which rank 0 alone looks for
    ],
    ids=["output", "option", "folder", "none"],
)
def test_different_commands_are_refused_once(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.setattr(importlib.import_module(main.__module__), "gc", Mock())
    (folder := tmp_path / str(RANK)).mkdir()
    monkeypatch.chdir(folder)
    assert main(arguments.split()) == 2
    said = capsys.readouterr().err
    assert cause in said if RANK == 0 else said == ""
