"""From the cases of several subjects to one table."""

import gc
import sys
import time
import uuid
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..backend.fenicsx import MPI
from ..backend.memory import memory_per_rank, memory_shared, release_memory
from ..backend.parallel import on_each, on_root, parallel_map
from ..backend.same_input import require_same
from ..errors import ConvergenceError, InputError, MreitError, warn
from ..messages import collected_warnings, printable
from ..results.study import Study
from ..writing.claims import in_turn
from ..writing.staging import check_writable, writing_to
from ..writing.study_outputs import OUTPUTS, write_study
from ..writing.study_records import Record, enrol
from .subjects import Analysis

_KINDS = {kind.__name__: kind for kind in (InputError, ConvergenceError)}


def run_study(
    cases: Iterable[str | Path],
    folder: str | Path,
    method: str = "regions",
    *,
    labels: str | Path | None = None,
    progress: bool = True,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **options: Any,
) -> Study:
    """Solve each subject that has no result for its present input, and write the study's tables. Collective.

    A subject that fails does not stop the others. Several jobs may fill one folder at once.

    Args:
        cases: each subject's case file, or the folder of its case.toml.
        folder: it gets study.csv, group.csv, study.png, and a folder for each subject.
        method: "regions", or a method of `reconstruct`, whose images are summed up by label.
        labels: the path of a label image from each case's folder. By default each case's own labels count.
        progress: whether to tell what is being done.
        comm: the ranks. Small cases go one to a rank, and the others are solved by all together.
        **options: those of `fit_regions` or `reconstruct`.

    Returns:
        All subjects in the folder. Check its `failures`.
    """
    paths = [Path(case) for case in ([cases] if isinstance(cases, str | Path) else cases)]
    require_same(comm, cases=paths, folder=Path(folder), method=method, labels=labels, options=options)
    folder, analysis = Path(folder), Analysis.of(method, labels, options)
    subjects = on_root(comm, lambda: _enrolled(paths, folder))
    tasks = parallel_map(comm, lambda subject: _Task.of(*subject, analysis), subjects.items())
    worker, room = _Worker(folder, analysis, progress), memory_per_rank(comm)
    # Finished subjects count too, so that a rerun solves each on as many ranks as an unbroken run does.
    small = [task for task in tasks if 0 < task.memory <= room]
    if comm.size == 1 or 2 * len(small) <= comm.size:  # Most ranks would idle.
        small = []
    worker.together([task for task in tasks if not task.memory], comm)  # Bad input is heard of at once.
    with memory_shared(room):
        worker.apart(small, comm)
    worker.together([task for task in tasks if task.memory and task not in small], comm)
    study = on_root(comm, lambda: worker.finish(tasks), long=True)
    for name, error in study.failures.items() if comm.rank == 0 else ():
        warn(f"Subject {name} failed: {error}")
    return study


def _enrolled(paths: list[Path], folder: Path) -> dict[Path, Path]:
    if not paths:
        raise InputError("There are no cases. Give the case file of each subject.")
    check_writable(folder)
    with writing_to(folder):
        return enrol(folder, [path / "case.toml" if path.is_dir() else path for path in paths], OUTPUTS)


@dataclass(frozen=True)
class _Task:
    """A subject as this run found it. A case that cannot be read has no `fingerprint`, and no `memory`."""

    folder: Path
    case: Path
    attempt: str | None
    fingerprint: str | None = None
    memory: float = 0.0

    @classmethod
    def of(cls, folder: Path, case: Path, analysis: Analysis) -> "_Task":
        task = cls(folder, case, (Record.of(folder) or Record(case="")).attempt)
        try:
            with collected_warnings():
                given = analysis.read(case)
            return replace(task, fingerprint=analysis.fingerprint(*given), memory=analysis.memory(*given))
        except Exception:  # It comes again in the subject's turn, and is recorded then.
            return task

    @property
    def record(self) -> Record:
        return Record.of(self.folder) or Record(case=str(self.case.absolute()))

    @property
    def wanted(self) -> bool:
        """A failure is tried again, unless another job or rank has met it since this run began."""
        record = self.record
        return (
            record.attempt == self.attempt
            if record.error
            else not record.holds(self.fingerprint, self.folder)
        )


@dataclass(frozen=True)
class _Worker:
    folder: Path
    analysis: Analysis
    progress: bool

    def apart(self, tasks: list[_Task], comm: MPI.Comm) -> None:
        """Each rank takes the next subject that is free, as a job of its own would. Collective."""
        on_each(comm, lambda: self.together(tasks, MPI.COMM_SELF, stages=False))

    def together(self, tasks: list[_Task], comm: MPI.Comm, *, stages: bool = True) -> None:
        """All ranks solve one subject after the other. Collective."""
        by_folder = {task.folder: task for task in tasks}

        def take() -> Path | None:
            with writing_to(self.folder):
                return next(turns, None)

        with closing(in_turn(by_folder, lambda folder: by_folder[folder].wanted)) as turns:
            while folder := on_root(comm, take, long=True):
                self._attempt(by_folder[folder], comm, stages=stages)
                gc.collect()
                release_memory(comm)

    def _attempt(self, task: _Task, comm: MPI.Comm, *, stages: bool) -> None:
        start = time.perf_counter()
        record = replace(on_root(comm, lambda: task.record), error=None, kind=None, attempt=None)
        if not on_root(comm, lambda: record.holds(task.fingerprint, task.folder)):
            # The earlier result must not stand in the table for an input that has changed.
            on_root(comm, lambda: self._publish(task, replace(record, method=None, fingerprint=None)))
            self._say(task, "solving", comm)
            record = self._outcome(task, record, comm, stages=stages)
        on_root(comm, lambda: self._publish(task, record))
        self._say(task, record.error or f"done in {time.perf_counter() - start:.1f} s", comm)

    def _outcome(self, task: _Task, record: Record, comm: MPI.Comm, *, stages: bool) -> Record:
        """The new result, or else the earlier one with the failure, in case the input is put right again."""
        try:
            with collected_warnings():
                return self.analysis.solve(
                    task.case, task.folder, record, comm, progress=self.progress and stages
                )
        except MreitError as error:
            kind, text = type(error).__name__, str(error)
        except Exception as error:
            if comm.size > 1:  # The other ranks know nothing of it.
                raise
            kind, text = None, f"{type(error).__name__}: {error}. Run the case alone to see where."
        return replace(record, error=text, kind=kind, attempt=uuid.uuid4().hex)

    def _publish(self, task: _Task, record: Record) -> None:
        with writing_to(self.folder):
            record.save(task.folder)
            write_study(self.folder, self.analysis.method, picture=False)

    def _say(self, task: _Task, text: str, comm: MPI.Comm) -> None:
        if self.progress and comm.rank == 0:
            print(printable(f"{task.folder.name}: {text}") + "\n", end="", file=sys.stderr, flush=True)

    def finish(self, tasks: list[_Task]) -> Study:
        with writing_to(self.folder):
            study = write_study(self.folder, self.analysis.method, picture=True)
        records = {task.folder.name: task.record for task in tasks}
        failures = {
            name: _KINDS.get(record.kind or "", MreitError)(record.error)
            for name, record in records.items()
            if record.error
        }
        return replace(study, failures=failures)
