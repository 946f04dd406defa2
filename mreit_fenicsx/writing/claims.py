"""Sharing folders out between jobs, on a file system that may have no locks and no common clock.

A claim is a file, which only one job can create. A child of that job touches it every second, and ends when
the job does. A thread would not do, since PETSc keeps the interpreter for minutes.
"""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

PREFIX = ".mreit-claim-"
SILENCE = 30.0  # seconds untouched, after which its job is taken for dead; a mistake only doubles some work
_POLL = 0.1  # seconds between looks at a claim: far below any solve, and light on a file server
_HEART = "import os, select, sys\nwhile not select.select([0], [], [], 1)[0]: os.utime(sys.argv[1])"


@dataclass(frozen=True)
class _Claim:
    """The one that counts in a folder. A job takes a claim over by making that with the next `number`."""

    number: int
    owner: str
    touched: int

    @classmethod
    def on(cls, folder: Path) -> "_Claim | None":
        number = max(_numbers(folder), default=0)
        try:
            # Opening a file makes NFS look again at its times.
            with open(folder / f"{PREFIX}{number}", errors="replace") as file:
                return cls(number, file.read(1000), os.fstat(file.fileno()).st_mtime_ns)
        except FileNotFoundError:
            return None
        except OSError:  # It is a colleague's, or is vanishing.
            return cls(number, "", 0)

    @property
    def orphaned(self) -> bool:
        """Whether its job ran on this machine, and is gone."""
        machine, _, process = self.owner.rpartition(" ")
        if machine == _machine() and process.isdecimal():
            try:
                os.kill(int(process), 0)
            except OSError as error:
                return isinstance(error, ProcessLookupError)
        return False


def in_turn(folders: Iterable[Path], wanted: Callable[[Path], bool]) -> Generator[Path]:
    """Each folder that is still `wanted` and that no living job has. It is claimed until the next is taken.

    Those of killed jobs come last, so that one which kills every job does not hold up the others.

    Args:
        folders: they exist, and every job gives the same.
        wanted: whether a folder's work is still to do. It is asked again once the folder is claimed.
    """
    contested = []
    for folder in folders:
        if _Claim.on(folder):
            contested.append(folder)
        elif wanted(folder):
            yield from _held(folder, 1, wanted)
    watched, start = {folder: _Claim.on(folder) for folder in contested}, time.monotonic()
    while watched:
        for folder, earlier in list(watched.items()):
            claim = _Claim.on(folder)
            if claim is None or claim.orphaned or (claim == earlier and time.monotonic() > start + SILENCE):
                yield from _held(folder, claim.number + 1 if claim else 1, wanted)
            elif claim == earlier and wanted(folder):
                continue
            del watched[folder]
        time.sleep(_POLL * bool(watched))


def _held(folder: Path, number: int, wanted: Callable[[Path], bool]) -> Iterator[Path]:
    """The folder, unless another job was quicker to claim it, or has finished it since."""
    path = folder / f"{PREFIX}{number}"
    try:
        with open(path, "x") as file:
            file.write(f"{_machine()} {os.getpid()}")
    except FileExistsError:
        return
    try:
        if wanted(folder):
            with _beating(path):
                yield folder
    finally:
        for earlier in sorted(n for n in _numbers(folder) if n <= number):
            (folder / f"{PREFIX}{earlier}").unlink(missing_ok=True)


@contextmanager
def _beating(path: Path) -> Iterator[None]:
    command, silent = [sys.executable, "-I", "-S", "-c", _HEART, str(path)], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=silent, stderr=silent) as heart:
        try:
            yield
        finally:
            heart.kill()


def _numbers(folder: Path) -> list[int]:
    ends = (path.name.removeprefix(PREFIX) for path in folder.glob(PREFIX + "*"))
    return [int(end) for end in ends if end.isdecimal()]


def _machine() -> str:
    """Containers on one host may have its name, and yet number their processes apart."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()
