"""The JSON reports: what was found, and all that is needed to repeat the run."""

import json
import platform
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..launcher import world
from ..mri.smooth_noise import SmoothNoise
from ..scan.electrode import Electrode, MeshElectrode, Needle, Pad
from ..scan.injection import Injection
from ..scan.magnet import Magnet
from ..scan.scan import Scan

FORMAT_VERSION = 1


def write_report(path: Path, content: dict[str, Any]) -> None:
    """Unless `content` gives the number of "ranks" that were used, it is that of the whole job."""
    ranks = content.get("ranks", getattr(world(), "size", 1))
    report = {"format_version": FORMAT_VERSION, **content, "ranks": ranks, "versions": _versions()}
    text = json.dumps(report, indent=2, allow_nan=False, default=_plain)
    path.write_text(text + "\n", encoding="utf-8")


def describe_case(scan: Scan) -> dict[str, Any] | None:
    """The case file's path and settings, with the electrodes as they were used, in mm; None if no file."""
    if scan.origin is None:
        return None
    return {
        "path": str(scan.origin.path),
        "settings": scan.origin.settings,
        "electrodes": [
            {"source": _side(injection, 1, scan.magnet), "sink": _side(injection, -1, scan.magnet)}
            for injection in scan.injections
        ],
        **{f"{name}_uncertainty_mm": _in_mm(value) for name, value in scan.uncertainties.items()},
    }


def _side(injection: Injection, side: int, magnet: Magnet) -> dict[str, Any] | list[dict[str, Any]]:
    """One electrode, or a list of them if there are several."""
    ends = (end for _, own, end, _ in injection.connections if own == side)
    electrodes = [_electrode(end.moved(lambda point: tuple(magnet.outward(point)))) for end in ends]
    return electrodes if len(electrodes) > 1 else electrodes[0]


def _electrode(electrode: Pad | Needle) -> dict[str, Any]:
    """An electrode in the case file's keys. Only one that was found from the data has an uncertainty."""
    keys: dict[str, Any] = {}
    if isinstance(electrode, MeshElectrode):
        keys["group"] = electrode.group
    else:
        found = electrode.uncertainty if isinstance(electrode, Electrode) else None
        keys |= {"position_mm": _in_mm(electrode.position), "uncertainty_mm": found and round(1e3 * found, 3)}
    for name in ("diameter", "size", "towards", "base", "tip"):
        keys |= {f"{name}_mm": _in_mm(value)} if (value := getattr(electrode, name, None)) is not None else {}
    stated = {
        "name": electrode.name,
        "contact_impedance_ohm_m2": electrode.contact_impedance or None,
        "current_mA": electrode.current and round(1e3 * electrode.current, 9),
    }
    return keys | {key: value for key, value in stated.items() if value is not None}


def _in_mm(metres: float | tuple[float, ...] | None) -> object:
    return None if metres is None else (1e3 * np.asarray(metres)).round(6).tolist()


def describe_diffusion(scan: Scan) -> dict[str, Any] | None:
    """The tensors' convention, and how many voxels were mended; None if the scan has none."""
    if scan.diffusion is None:
        return None
    voxels, raised, filled = scan.diffusion.repairs(scan.points)
    convention = scan.diffusion.convention
    counts = {"voxels": voxels, "repaired": raised, "filled": filled}
    return {"convention": convention.name, "flip": convention.flip, **counts}


def describe_noise(noise: SmoothNoise | None) -> dict[str, float] | None:
    """The smooth noise that was learnt, in nT and mm; None if there is none."""
    if noise is None:
        return None
    return {
        "size_nT": 1e9 * noise.size,
        "range_mm": 1e3 * noise.range,
        "roughness": noise.roughness,
        "slices_alike": noise.slices,
    }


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
