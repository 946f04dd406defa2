"""The JSON reports: what was found, and all that is needed to repeat the run."""

import json
import platform
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..scan.electrode import Electrode
from ..scan.scan import Scan

FORMAT_VERSION = 1


def write_report(path: Path, content: dict[str, Any]) -> None:
    ranks = sys.modules["mpi4py.MPI"].COMM_WORLD.size if "mpi4py.MPI" in sys.modules else 1
    report = {"format_version": FORMAT_VERSION, **content, "ranks": ranks, "versions": _versions()}
    text = json.dumps(report, indent=2, allow_nan=False, default=_plain)
    path.write_text(text + "\n", encoding="utf-8")


def describe_case(scan: Scan) -> dict[str, Any] | None:
    if scan.origin is None:
        return None
    electrodes = [{"source": _electrode(i.source), "sink": _electrode(i.sink)} for i in scan.injections]
    return {"path": str(scan.origin.path), "settings": scan.origin.settings, "electrodes": electrodes}


def _electrode(electrode: Electrode | str) -> dict[str, Any]:
    """Where it was taken to be. Only one that was found from the data has an uncertainty."""
    if isinstance(electrode, str):
        return {"group": electrode}
    return {
        "position_mm": [round(1e3 * x, 6) for x in electrode.position],
        "uncertainty_mm": electrode.uncertainty and round(1e3 * electrode.uncertainty, 3),
    }


def describe_diffusion(scan: Scan) -> dict[str, Any] | None:
    if scan.diffusion is None:
        return None
    voxels, raised, filled = scan.diffusion.repairs(scan.points)
    convention = scan.diffusion.convention
    counts = {"voxels": voxels, "repaired": raised, "filled": filled}
    return {"convention": convention.name, "flip": convention.flip, **counts}


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _versions() -> dict[str, Any]:
    versions: dict[str, Any] = {"python": platform.python_version()}
    for name in ("mreit-fenicsx", "scikit-image"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = None
    for name in ("dolfinx", "ufl", "petsc4py", "mpi4py", "numpy", "scipy", "nibabel"):
        versions[name] = getattr(sys.modules.get(name), "__version__", None)
    return versions
