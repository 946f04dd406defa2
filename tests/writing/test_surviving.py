"""A finished result survives what goes wrong around it, and a stopped one leaves nothing."""

import json
import signal
import tempfile

import pytest
from scans import simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI
from mreit_fenicsx.cli.process import stoppable
from mreit_fenicsx.pictures.painter import paint, painter_ready
from mreit_fenicsx.writing.staging import staged


@pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")
@pytest.mark.parametrize("kind", [pytest.param("image", marks=pytest.mark.mpi), "regions", "inspection"])
def test_a_picture_that_cannot_be_drawn_costs_only_itself(tmp_path, monkeypatch, kind):
    disc, alone = simulated(pixels=32), {"comm": MPI.COMM_SELF}
    solve, picture, report = {
        "image": (lambda: mreit.reconstruct(disc.scan, "fast", **alone), "summary.png", "report.json"),
        "regions": (
            lambda: mreit.fit_regions(disc.scan, disc.labels, **alone),
            "regions.png",
            "regions.json",
        ),
        "inspection": (lambda: mreit.inspect(disc.scan, **alone), "inspection.png", None),
    }[kind]
    result = solve()
    (tmp_path / picture).write_text("of an earlier run")
    monkeypatch.setattr(type(result), "plot", lambda _: 1 / 0)
    with pytest.warns(mreit.InputWarning, match=f"{picture} was not drawn. ZeroDivisionError"):
        result.save(tmp_path)
    assert (list(tmp_path.glob("*.png")), len(list(tmp_path.glob("*.nii.gz"))) >= 2) == ([], True)
    if report:
        written = json.loads((tmp_path / report).read_text())
        assert (written["ranks"], "was not drawn" in written["warnings"][-1]) == (1, True)


def test_the_painter_needs_no_temporary_folder(tmp_path, monkeypatch):
    (python := tmp_path / "python").write_text('#!/bin/sh\ncat >"$(dirname "$0")/.$PPID-picture.png"\n')
    python.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(python))
    monkeypatch.setattr(tempfile, "tempdir", "/dev/full")
    with painter_ready("any"):
        paint("any", "the subject", tmp_path / "picture.png")
    assert b"the subject" in (tmp_path / "picture.png").read_bytes()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGUSR2, signal.SIGXCPU])
def test_a_time_limit_during_the_writing_leaves_the_earlier_result(tmp_path, stop):
    def write():
        with staged(tmp_path) as stage:
            (stage / "report.json").write_text("half")
            try:
                signal.raise_signal(stop)
            finally:
                signal.raise_signal(stop)  # as the launcher passes it on
                tidied.append(True)

    tidied = []
    (tmp_path / "report.json").write_text("earlier")
    with stoppable() as received, pytest.raises(KeyboardInterrupt):
        write()
    assert (received, tidied) == ([stop] * 2, [True])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
