"""Drawing in a child process, which can load its libraries while the solver runs, and crash without harm.

A picture goes by the name of a module here, whose `render(subject, path)` writes it.
"""

import gc
import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

type Child = tuple[subprocess.Popen[bytes], Path]

_ready: dict[str, Child] = {}


@contextmanager
def painter_ready(picture: str) -> Iterator[None]:
    """Start a child now, unless one waits, for the next such `picture` in this block."""
    with nullcontext(_ready[picture]) if is_ready(picture) else _child(picture) as _ready[picture]:
        try:
            yield
        finally:
            _ready.pop(picture, None)


def is_ready(picture: str) -> bool:
    return picture in _ready


def paint(picture: str, subject: object, path: Path) -> None:
    """Raises `CalledProcessError` if the child fails, and then leaves `path` as it was."""
    with nullcontext(_ready.pop(picture)) if is_ready(picture) else _child(picture) as (child, png):
        # Its input only closes. PETSc would end this process on a write to a child that has died.
        png.with_suffix(".pickle").write_bytes(pickle.dumps(subject))
        stderr = child.communicate()[1].decode(errors="replace")
        if child.returncode or not png.exists():
            raise subprocess.CalledProcessError(child.returncode, child.args, stderr=stderr)
        path.write_bytes(png.read_bytes())


@contextmanager
def _child(picture: str) -> Iterator[Child]:
    with TemporaryDirectory() as folder:
        png = Path(folder, "picture.png")
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, picture, png],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            cwd=folder,  # where a crash leaves its core file
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as process:
            try:
                yield process, png
            finally:
                process.kill()


if __name__ == "__main__":
    gc.disable()  # It draws once, and collecting would take a fifth of its time.
    render = importlib.import_module(f"{__package__}.{sys.argv[1]}").render
    sys.stdin.read()
    render(pickle.loads(Path(sys.argv[2]).with_suffix(".pickle").read_bytes()), Path(sys.argv[2]))
    os._exit(0)  # Someone waits, and tidying up the libraries takes a while.
