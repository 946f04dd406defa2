"""A picture of a volume, rendered in a child process: without OpenGL, VTK crashes instead of raising."""

import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import MissingDependencyError, MreitError
from ...results.result import Result
from ...scan.scan import Scan
from ..colours import Scale
from ..painter import paint
from ..trust import conductivity_scale, undetermined


class SceneContent(NamedTuple):
    """What the child is told of a result."""

    scan: Scan
    sigma: np.ndarray
    scale: Scale
    doubtful: np.ndarray
    currents: np.ndarray
    converged: bool


def render_volume(result: Result, path: str | Path) -> None:
    """Write a PNG of σ on planes, the body's surface, the electrodes and the current. It needs no display.

    Raises `MissingDependencyError` if this machine has no OpenGL, and `MreitError` if drawing fails
    otherwise. Either leaves `path` as it was.
    """
    subject = SceneContent(
        scan=result.scan,
        sigma=result.conductivity,
        scale=conductivity_scale(result),
        doubtful=undetermined(result),
        currents=result.current_density,
        converged=result.converged,
    )
    try:
        paint("volumes.scene", subject, Path(path))
    except subprocess.CalledProcessError as child:
        raise _failure(child.returncode, child.stderr) from None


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
