"""A picture of a volume, rendered in a child process: without OpenGL, VTK crashes instead of raising."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from ..errors import MissingDependencyError, MreitError
from ..results.result import Result
from ..scan.scan import Scan
from .colours import Scale
from .trust import conductivity_scale, undetermined

_ready: list[tuple[subprocess.Popen[bytes], Path]] = []


class Subject(NamedTuple):
    """What the child is told of a result."""

    scan: Scan
    sigma: np.ndarray
    scale: Scale
    doubtful: np.ndarray
    currents: np.ndarray
    converged: bool


@contextmanager
def renderer_ready() -> Iterator[None]:
    """Start a child now, so that the next `render_volume` in this block need not wait for its imports."""
    with _child() as child:
        _ready.append(child)
        try:
            yield
        finally:
            _ready.clear()


@contextmanager
def _child() -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
    """It waits for a subject on its input, and writes the PNG at this path."""
    with TemporaryDirectory() as folder:
        png = Path(folder, "volume.png")
        with subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.scene", png],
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


def render_volume(result: Result, path: str | Path) -> None:
    """Write a PNG of σ on planes, the body's surface, the electrodes and the current. It needs no display.

    Raises `MissingDependencyError` if this machine has no OpenGL, and `MreitError` if drawing fails
    otherwise. Either leaves `path` as it was.
    """
    subject = Subject(
        scan=result.scan,
        sigma=result.conductivity,
        scale=conductivity_scale(result),
        doubtful=undetermined(result),
        currents=result.current_density,
        converged=result.converged,
    )
    with nullcontext(_ready.pop()) if _ready else _child() as (child, png):
        stderr = child.communicate(pickle.dumps(subject))[1]
        if child.returncode != 0 or not png.exists():
            raise _failure(child.returncode, stderr.decode(errors="replace"))
        Path(path).write_bytes(png.read_bytes())


def _failure(status: int, stderr: str) -> MreitError:
    last = stderr.strip().rpartition("\n")[2]
    if status == -signal.SIGKILL:
        return MreitError(
            "The 3D picture could not be drawn: its process was killed, probably out of memory."
        )
    # Python ends with 1 on an exception. Any other end is a crash of VTK.
    if status == 1 and not last.startswith("ImportError"):
        return MreitError(f"The 3D picture could not be drawn: {last}")
    return MissingDependencyError(
        f"The 3D picture needs OpenGL, and VTK could not start it{f' ({last})' if status == 1 else ''}. "
        "With no display, install OSMesa: `apt install libosmesa6` (or libegl1), or "
        "`conda install -c conda-forge mesalib`."
    )
