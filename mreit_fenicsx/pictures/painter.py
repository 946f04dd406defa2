"""Drawing in a child process, which can load its libraries while the solver runs, and crash without harm.

A picture goes by the name of a module here, whose `render(subject, path)` writes it.
"""

import gc
import importlib
import os
import pickle
import resource
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

_ready: dict[str, subprocess.Popen[bytes]] = {}


@contextmanager
def painter_ready(picture: str) -> Iterator[None]:
    """Start a child now, unless one waits, for the next such `picture`. It is ended with this block."""
    with suppress(OSError):  # `paint` will try again, and tell the cause.
        _ready[picture] = _ready.get(picture) or _start(picture)
    child = _ready.get(picture)
    try:
        yield
    finally:
        if child is not None:
            child.kill()
        with _ready.pop(picture, nullcontext()):  # One that was never used is waited for here.
            pass


def is_ready(picture: str) -> bool:
    """Whether a child waits to draw such a `picture`."""
    return picture in _ready


def paint(picture: str, subject: object, path: Path) -> None:
    """Draw in a child. If that fails, raise `CalledProcessError`, and leave `path` as it was.

    Args:
        picture: the module that draws it.
        subject: what that module's `render` takes. It must pickle.
        path: the file to write.
    """
    draft = path.absolute().with_name(f".{os.getpid()}-{path.name}")
    with _ready.pop(picture, None) or _start(picture) as child:
        try:
            stderr = child.communicate(pickle.dumps((subject, draft), 5))[1].decode(errors="replace")
            if child.returncode or not draft.exists():
                raise subprocess.CalledProcessError(child.returncode, child.args, stderr=stderr)
            draft.replace(path)
        finally:
            child.kill()
            draft.unlink(missing_ok=True)


def _start(picture: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, picture],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # VTK crashes where there is no OpenGL.
    gc.disable()  # It draws once, and collecting would take a fifth of its time.
    render = importlib.import_module(f"{__package__}.{sys.argv[1]}").render
    render(*pickle.load(sys.stdin.buffer))
    os._exit(0)  # Someone waits, and tidying up the libraries takes a while.
