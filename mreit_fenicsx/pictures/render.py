"""A picture of a volume, rendered in a child process: without OpenGL, VTK crashes instead of raising."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import MissingDependencyError
from ..results.result import Result


def render_volume(result: Result, path: str | Path) -> None:
    """Write a PNG of σ on three planes, the surface, the electrodes and the current. It needs no display.

    Raises `MissingDependencyError`, and leaves `path` alone, if this machine cannot render.
    """
    with TemporaryDirectory() as folder:
        scene, png = Path(folder, "scene.pickle"), Path(folder, "volume.png")
        with scene.open("wb") as file:
            pickle.dump((result.scan, result.conductivity, result.current_density, result.converged), file)
        child = subprocess.run(
            [sys.executable, "-P", "-m", f"{__package__}.scene", scene, png],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if child.returncode == 0 and png.exists():
            Path(path).write_bytes(png.read_bytes())
            return
    errors = child.stderr.decode(errors="replace")
    # Python ends with 1 on an exception. Any other end is VTK's.
    if child.returncode == 1 and "Traceback" in errors and "ImportError" not in errors:
        raise RuntimeError(f"Drawing the volume failed:\n{errors}")
    raise MissingDependencyError(
        "The 3D picture needs OpenGL, and VTK could not start it. Without a display, install OSMesa: "
        "`apt install libosmesa6`, `dnf install mesa-libOSMesa` or `conda install -c conda-forge mesalib`."
    )
