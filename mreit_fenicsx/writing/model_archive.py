"""Saving a region model as an .npz archive of plain arrays."""

from pathlib import Path

import numpy as np

from ..reading.saved_model import FORMAT, VERSION
from ..reduced.online import RegionModel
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
        arrays |= {f"{name}_{j}": array for name, array in [*vars(system).items(), ("basis", basis)]}
    version = VERSION if model.gives_bz else 1
    with open(path, "wb") as file:
        np.savez(file, format=FORMAT, format_version=version, allow_pickle=False, **arrays)
