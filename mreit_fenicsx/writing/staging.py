"""Writing a run's outputs all at once, so that a failed run never damages an earlier result."""

import errno
import fcntl
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..launcher import STOPS

STAGE_PREFIX = ".mreit-stage-"
REPORT = "report.json"  # leaves first and arrives last, so its presence marks a complete result


def check_writable(folder: str | Path) -> None:
    """Raise InputError if results could not be written to `folder`, which need not exist yet."""
    path = Path(folder).absolute()
    existing = next(parent for parent in (path, *path.parents) if os.path.lexists(parent))
    if not os.path.isdir(existing):
        raise InputError(f"{folder}: {existing} is not a folder. Choose another output folder.")
    with writing_to(folder):
        tempfile.TemporaryFile(dir=existing).close()


@contextmanager
def staged(folder: str | Path, replaces: Collection[str] = ()) -> Iterator[Path]:
    """An empty directory whose contents move into `folder` if the block ends without an exception.

    `replaces` names files of an earlier run, which are removed even if this run did not write them.
    Nothing else in `folder` is touched. Under MPI, enter on one rank only.
    """
    folder = Path(folder)
    check_writable(folder)
    with ExitStack() as cleanup:
        with writing_to(folder):
            if not folder.exists():
                folder.mkdir(parents=True, exist_ok=True)
                cleanup.callback(_remove_if_empty, folder)
            with _locked(folder):
                _remove_abandoned_stages(folder)
                stage = Path(tempfile.mkdtemp(prefix=STAGE_PREFIX, dir=folder))
                cleanup.enter_context(_locked(stage))
                cleanup.callback(shutil.rmtree, stage, ignore_errors=True)
        with writing_to(folder, only=(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)):
            yield stage
        with writing_to(folder), _locked(folder), _signals_deferred():
            _publish(stage, folder, replaces)


def _publish(stage: Path, folder: Path, replaces: Collection[str]) -> None:
    new = sorted(os.listdir(stage), key=lambda name: (name == REPORT, name))
    stale = [name for name in replaces if not (folder / name).is_dir()]
    old = sorted({*new, *stale} & set(os.listdir(folder)), key=lambda name: (name != REPORT, name))
    for name in set(new) & set(old):
        if (folder / name).is_dir() != (stage / name).is_dir():
            raise InputError(
                f"{folder / name} is in the way of an output. Move it, or choose another folder."
            )
    # The old files lie outside the stage, which a later run would clear away if this one were killed.
    previous = Path(tempfile.mkdtemp(prefix=".mreit-previous-", dir=folder))
    moves = [(folder / name, previous / name) for name in old]
    moves += [(stage / name, folder / name) for name in new]
    with ExitStack() as undo:
        undo.callback(previous.rmdir)
        for source, target in moves:
            source.rename(target)
            undo.callback(target.rename, source)
        undo.pop_all()
    shutil.rmtree(previous, ignore_errors=True)


def _remove_abandoned_stages(folder: Path) -> None:
    """A killed run leaves its stage behind, but no longer holds the lock on it."""
    for stage in folder.glob(STAGE_PREFIX + "*"):
        with suppress(OSError), _locked(stage, wait=False) as held:
            if held:
                shutil.rmtree(stage)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _locked(directory: Path, *, wait: bool = True) -> Iterator[bool]:
    """Whether the directory's lock is held. Some network file systems have no locks."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        held = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        yield held
    finally:
        os.close(descriptor)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Deliver interruptions after the block. A signal mask would not do: another thread would take them."""
    received: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for kind in STOPS:
            if signal.getsignal(kind) is not None:  # None is a handler that Python could not restore
                handlers[kind] = signal.signal(kind, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        for number in received:
            signal.raise_signal(number)


@contextmanager
def writing_to(folder: str | Path, only: Collection[int] = ()) -> Iterator[None]:
    """Turn an OSError of the block into an InputError about `folder`; if `only` has codes, just those."""
    try:
        yield
    except OSError as error:
        if only and error.errno not in only:
            raise
        raise InputError(
            f"{folder}: results cannot be written there ({error.strerror}). Choose another output folder."
        ) from error
