"""The command as a process of a batch job, whose log may close and which may be told to stop."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..launcher import STOPS


class _Log(io.FileIO):
    """Drops what it cannot write. A closed pipe or a full disk is no reason to lose a result."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data) or len(data)
        except OSError:
            return len(data)


def protect_logs() -> None:
    """Make printing safe: it neither fails on any file's name, nor when nobody reads."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:  # Else a result's file would get its number.
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is getattr(sys, f"__{name}__"):
            log = io.BufferedWriter(_Log(descriptor, "w", closefd=False))
            encoding = getattr(stream, "encoding", None)
            setattr(sys, name, io.TextIOWrapper(log, encoding, "backslashreplace", line_buffering=True))


@contextmanager
def stoppable() -> Iterator[list[int]]:
    """In this block a scheduler's signals act as Ctrl-C does, so outputs are tidied. It lists them."""
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        # Slurm signals each process and mpirun passes it on, and the second must not break off the tidying.
        if len(received) == 1 or sys.exception() is None:
            raise KeyboardInterrupt

    kinds = STOPS if threading.current_thread() is threading.main_thread() else ()
    # One that is ignored, as under nohup, stays so.
    heeded = [kind for kind in kinds if signal.getsignal(kind) not in (signal.SIG_IGN, None)]
    previous = {kind: signal.signal(kind, stop) for kind in heeded}
    try:
        yield received
    finally:
        for kind, handler in previous.items():
            signal.signal(kind, handler)
