import errno
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.writing.staging import STAGE_PREFIX, check_writable, staged

NAMES = ("a.nii", "report.json", "z.png")


def run(folder, text, names=NAMES, failure=None, **options):
    with staged(folder, **options) as stage:
        for name in names:
            (stage / name).write_text(text)
        if failure:
            raise failure


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def before_each_move(monkeypatch, action):
    rename = Path.rename
    monkeypatch.setattr(
        Path, "rename", lambda source, target: (action(source, target), rename(source, target))
    )


def test_outputs_are_replaced_and_other_files_kept(tmp_path):
    run(out := tmp_path / "new" / "out", "old", (*NAMES, "stale.vtu"))
    (out / "notes.txt").write_text("mine")
    (out / f"{STAGE_PREFIX}killed").mkdir()
    run(out, "new", replaces=["stale.vtu", "absent.vtu"])
    assert contents(out) == dict.fromkeys(NAMES, "new") | {"notes.txt": "mine"}


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failed_run_leaves_no_trace(tmp_path, failure, seen):
    run(tmp_path, "old")
    for folder in (tmp_path, tmp_path / "fresh"):
        with pytest.raises(seen):
            run(folder, "new", NAMES[:1], failure, replaces=NAMES)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")


def test_a_failed_move_is_undone(tmp_path, monkeypatch):
    def fail_at_the_last(source, target):
        if source.parent.name.startswith(STAGE_PREFIX) and source.name == "report.json":
            raise OSError(errno.EIO, "I/O error")

    run(tmp_path, "old")
    before_each_move(monkeypatch, fail_at_the_last)
    with pytest.raises(InputError, match="I/O error"):
        run(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")


def test_an_interrupt_waits_for_the_moves_and_the_report_comes_last(tmp_path, monkeypatch):
    run(tmp_path, "old")
    moved = []
    before_each_move(monkeypatch, lambda source, _: (moved.append(source.name), signal.raise_signal(2)))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, "new")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")
    assert moved[0] == moved[-1] == "report.json"


def test_concurrent_runs_never_mix(tmp_path):
    names = [f"{n}.txt" for n in range(30)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: run(tmp_path, str(number), names), range(12)))
    assert sorted(contents(tmp_path)) == sorted(names)
    assert len(set(contents(tmp_path).values())) == 1


def test_a_users_folder_with_an_outputs_name_is_kept(tmp_path):
    (tmp_path / "a.nii").mkdir()
    with pytest.raises(InputError, match="in the way"):
        run(tmp_path, "new")
    run(tmp_path, "new", ["z.png"], replaces=NAMES)
    assert (tmp_path / "a.nii").is_dir()


def test_check_writable_creates_nothing_and_refuses_a_file(tmp_path):
    check_writable(tmp_path / "a" / "b")
    assert not contents(tmp_path)
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="not a folder"):
        check_writable(tmp_path / "a" / "b")
