"""Saving a region model as an .npz archive of plain arrays."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from ..reading.saved_model import FORMAT, SYSTEMS
from ..reduced.region_model import RegionModel
from .staging import staged


def write_model(model: RegionModel, path: Path) -> None:
    with staged(path.parent) as stage:
        write_archive(model, stage / path.name)


def write_archive(model: RegionModel, path: Path) -> None:
    arrays = {
        name: np.asarray(getattr(model, name))
        for name in ("labels", "bounds", "currents", "points", "training_bound")
    }
    for j, (system, basis) in enumerate(zip(model.systems, model.bases, strict=True)):
        arrays |= {f"{field.name}_{j}": getattr(system, field.name) for field in fields(system)}
        arrays[f"basis_{j}"] = basis
    (version,) = (number for number, kind in SYSTEMS.items() if isinstance(model.systems[0], kind))
    with open(path, "wb") as file:
        np.savez(file, format=FORMAT, format_version=version, allow_pickle=False, **arrays)
