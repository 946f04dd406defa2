import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import wraps

import nibabel as nib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scans import simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI
from mreit_fenicsx.backend.memory import memory_per_rank, memory_shared
from mreit_fenicsx.cli import main
from mreit_fenicsx.results.study import Subject
from mreit_fenicsx.workflow import subjects
from mreit_fenicsx.writing import claims
from mreit_fenicsx.writing.study_records import enrol

COMM = MPI.COMM_WORLD
DRAW = mreit.Study.plot


@pytest.fixture(autouse=True)
def solved(monkeypatch):
    """The subjects that this rank solves, with the number of ranks. Pictures are left blank, to save time."""
    calls, reconstruct = [], subjects.reconstruct

    @wraps(reconstruct)
    def noted(scan, method, *, comm, **options):
        calls.append((scan.origin.path.parent.name, comm.size, memory_per_rank(comm)))
        return reconstruct(scan, method, comm=comm, **options)

    monkeypatch.setattr(subjects, "reconstruct", noted)
    for kind in (mreit.Result, mreit.RegionResult, mreit.Study):
        monkeypatch.setattr(kind, "plot", lambda _: Figure((1, 1)))
    return calls


def write_cases(folder, names):
    return [mreit.write_case(simulated(pixels=32, seed=n), folder / name) for n, name in enumerate(names)]


def run(cases, folder, **options):
    return mreit.run_study(cases, folder, "fast", labels="labels.nii.gz", progress=False, **options)


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def edit(case, old, new):
    assert old in case.read_text()
    case.write_text(case.read_text().replace(old, new))


def names(calls):
    found = [name for name, *_ in calls]
    calls.clear()
    return found


def test_a_killed_study_loses_nothing_and_ends_as_an_unbroken_one(tmp_path, solved):
    cases, out = write_cases(tmp_path, "abc"), tmp_path / "killed"
    arguments = ["study", *map(str, cases), "--method=fast", "--labels=labels.nii.gz", "--quiet", "-o"]
    with subprocess.Popen([sys.executable, "-m", "mreit_fenicsx", *arguments, out]) as job:
        while not list(out.glob(f"b/{claims.PREFIX}*")):
            assert job.poll() is None
            time.sleep(0.01)
        job.send_signal(signal.SIGKILL)
    rows = table(out / "study.csv")
    assert [row["subject"] for row in rows if row["error"]] == ["b", "c"]
    assert len([row for row in rows if row["subject"] == "a"]) == 5

    run(cases, out)
    assert names(solved) == ["c", "b"]  # b may be what killed the job
    run(cases, tmp_path / "unbroken")
    for name in ("study.csv", "group.csv"):
        assert (out / name).read_bytes() == (tmp_path / "unbroken" / name).read_bytes()
    assert not list(out.rglob(f"{claims.PREFIX}*"))

    sigma, labels = (
        nib.load(path).get_fdata() for path in (out / "b/conductivity.nii.gz", tmp_path / "b/labels.nii.gz")
    )
    row = next(row for row in table(out / "study.csv") if (row["subject"], row["label"]) == ("b", "2"))
    assert float(row["conductivity_S_per_m"]) == pytest.approx(sigma[labels == 2].mean(), rel=1e-5)
    assert float(row["spread_S_per_m"]) == pytest.approx(sigma[labels == 2].std(), rel=1e-4)


def test_a_rerun_does_only_what_is_missing_or_changed(tmp_path, solved):
    cases, out = write_cases(tmp_path / "data", "ab"), tmp_path / "out"
    first = run(cases, out).rows
    (tmp_path / "data").rename(tmp_path / "moved")
    a, b = cases = [tmp_path / "moved" / name / "case.toml" for name in "ab"]
    a.write_text(a.read_text() + "# a remark\n")
    assert names(solved) == ["a", "b"]
    assert run(cases[::-1], out, denoising=1.0, force=True).rows == first
    assert run([a], out).rows == first
    assert not solved

    b.with_name("bz1.nii.gz").rename(tmp_path / "away")
    with pytest.warns(mreit.InputWarning, match="Subject b failed"):
        assert [row["label"] for row in run(cases, out).rows if row["subject"] == "b"] == [None]
    (tmp_path / "away").rename(b.with_name("bz1.nii.gz"))
    assert run(cases, out).rows == first
    assert not solved

    shutil.copy(a.with_name("bz1.nii.gz"), b.parent)
    assert run(cases, out).rows != first
    assert names(solved) == ["b"]
    (out / "a/conductivity.nii.gz").unlink()
    run(cases, out)
    assert names(solved) == ["a"]
    run([b], out, denoising=2.0)
    assert names(solved) == ["b"]
    other = mreit.run_study([b], out, "bz", progress=False)
    assert [(row["label"], row["error"][:21]) for row in other.rows] == [
        (None, "It was solved by fast"),
        (None, ""),
    ]


def test_regions_has_its_own_columns_and_a_failure_stops_nothing(tmp_path, capsys):
    bad, good = write_cases(tmp_path, ["+bad", "=good"])
    edit(bad, "current_mA", "curent_mA")
    good.write_text(good.read_text() + '[[tissue]]\nlabel = 3\nname = "@gel;=1+1"\n')
    assert (
        main(["study", str(bad), str(good), "--labels=labels.nii.gz", f"-o{tmp_path / 'out'}", "--quiet"])
        == 2
    )
    assert "+bad/case.toml: injection 1: unknown key 'curent_mA'" in capsys.readouterr().err
    (failed, *rows), own = table(tmp_path / "out/study.csv"), table(tmp_path / "out/=good/regions.csv")
    assert (failed["subject"], "curent_mA" in failed["error"]) == ("'+bad", True)
    assert list(rows[0]) == ["subject", *own[0], "misfit", "warnings", "error"]
    assert [{name: row[name] for name in own[0]} for row in rows] == own
    assert (rows[2]["subject"], rows[2]["name"]) == ("'=good", "'@gel;'=1+1")
    assert 0.5 < float(rows[0]["misfit"]) < 2
    assert "Label 5 has only" in rows[0]["warnings"]
    assert table(tmp_path / "out/group.csv")[2]["tissue"] == "'@gel;'=1+1"


def test_each_kind_of_failure_is_kept(tmp_path, monkeypatch):
    cases, reconstruct = write_cases(tmp_path, "ab"), subjects.reconstruct

    @wraps(reconstruct)
    def failing(scan, *arguments, **options):
        if scan.origin.path == cases[0]:
            raise MemoryError("no room")
        return replace(reconstruct(scan, *arguments, **options), converged=False)

    monkeypatch.setattr(subjects, "reconstruct", failing)
    assert main(["study", *map(str, cases), "--method=fast", f"-o{tmp_path / 'out'}"]) == 3
    errors = [row["error"] for row in table(tmp_path / "out/study.csv")]
    assert [error[:20] for error in errors] == ["MemoryError: no room", "The iteration did no"]
    assert (tmp_path / "out/b/not-converged/report.json").exists()
    with pytest.raises(mreit.InputError, match="`regions` has no option tv_weight"):
        mreit.run_study(cases, tmp_path / "out", tv_weight=1.0)


@pytest.mark.mpi
@pytest.mark.skipif(COMM.size == 1, reason="it is about several ranks")
def test_small_cases_go_one_to_a_rank_and_large_ones_to_all(shared_folder, solved):
    cases = COMM.bcast(write_cases(shared_folder, "abc") if COMM.rank == 0 else None)
    apart = run(cases, shared_folder / "apart")
    assert sorted(COMM.allreduce(solved)) == [(name, 1, memory_per_rank(COMM)) for name in "abc"]
    solved.clear()
    with memory_shared(1e6):
        together = run(cases[:2], shared_folder / "together", force=True)
    assert [call[:2] for call in solved] == [("a", COMM.size), ("b", COMM.size)]
    values = ([row["conductivity_S_per_m"] for row in study.rows[:10]] for study in (apart, together))
    np.testing.assert_allclose(*values, rtol=1e-3)


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        (["x/case.toml", "x/../x/case.toml", "y/anna.toml"], ["x", "anna"]),
        (["1/a/case.toml", "2/a/case.toml", "1/b/case.toml"], ["1_a", "2_a", "1_b"]),
        (["x/study.csv.toml", "y/.hidden.toml"], ["x_study.csv", "hidden"]),
    ],
)
def test_subjects_get_names_that_differ(tmp_path, paths, expected):
    found = enrol(tmp_path / "out", [tmp_path / path for path in paths], ["study.csv"])
    assert [folder.name for folder in found] == expected


def test_a_subject_keeps_its_name_and_no_other_takes_it(tmp_path):
    cases = [tmp_path / name / "mine.toml" for name in "ab"]
    for case in cases:
        case.parent.mkdir()
        case.touch()
    one_by_one = enrol(tmp_path / "out", cases[:1], []) | enrol(tmp_path / "out", cases[1:], [])
    assert [folder.name for folder in one_by_one] == ["mine", "b_mine"]
    assert enrol(tmp_path / "out", cases, []) == one_by_one


def test_jobs_that_run_at_once_do_each_folder_once(tmp_path):
    job = f"""
import sys, time
from pathlib import Path
from mreit_fenicsx.writing.claims import in_turn
print(flush=True), sys.stdin.read()
folders = sorted(Path({str(tmp_path)!r}).iterdir())
for folder in in_turn(folders, lambda folder: not (folder / "done").exists()):
    time.sleep(0.02)
    open(folder / "done", "a").write("x")
"""
    for n in range(12):
        (tmp_path / str(n)).mkdir()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    jobs = [subprocess.Popen([sys.executable, "-c", job], **pipes) for _ in range(3)]
    for step in (
        lambda job: job.stdout.readline(),
        lambda job: job.stdin.close(),
        lambda job: job.stdout.close(),
    ):
        list(map(step, jobs))
    assert [job.wait() for job in jobs] == [0] * 3
    assert [path.read_text() for path in tmp_path.glob("*/*")] == ["x"] * 12


def test_a_living_job_keeps_its_claim_and_a_silent_one_loses_it(tmp_path, monkeypatch):
    holder = claims.in_turn([tmp_path], lambda _: True)
    assert next(holder) == tmp_path
    assert list(claims.in_turn([tmp_path], lambda _: True)) == []
    holder.close()

    (tmp_path / f"{claims.PREFIX}1").write_text(f"another-node {os.getpid()}")
    monkeypatch.setattr(claims, "SILENCE", 0.2)
    assert list(claims.in_turn([tmp_path], lambda _: True)) == [tmp_path]
    assert not list(tmp_path.iterdir())


def test_the_group_matches_tissues_by_name_and_the_picture_shows_it():
    def row(label, name, value, uncertainty=0.1):
        bounds = {"low_S_per_m": value - 2 * uncertainty, "high_S_per_m": value + 2 * uncertainty}
        return {
            "label": label,
            "conductivity_S_per_m": value,
            "uncertainty_S_per_m": uncertainty,
            "name": name,
        } | bounds

    people = (
        Subject("a", (row(1, "$bone", 1.0), row(2, "$bone", 1.0), row(3, None, 2.0, 0))),
        Subject("b", (row(7, "$bone", 2.0), row(3, None, 2.0, 0))),
        Subject("c", (row(1, None, 3.0),)),
        Subject("d", (row(1, "$bone", 9.0, 0),)),
        Subject("e", error="no file"),
    )
    study = mreit.Study("regions", people, {})
    assert [list(row.values()) for row in study.group] == [
        ["$bone", 3, 2, 1, False],
        ["label 3", 2, 2, 0, True],
    ]
    figure = DRAW(study)
    drawn = {artist.get_gid(): artist for artist in figure.axes[0].get_children()}
    np.testing.assert_allclose(drawn["values"].get_offsets(), [[1, 0], [2, 1], [3, 2], [9, 3]])
    np.testing.assert_allclose(drawn["intervals"].get_segments()[1], [[1.8, 1], [2.2, 1]])
    assert (drawn["spread"].get_x(), drawn["spread"].get_width()) == (1, 2)
    assert "e has no result: no file" in [text.get_text() for text in figure.texts]
