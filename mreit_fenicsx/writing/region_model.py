"""Saving a region model as an .npz archive of plain arrays."""

from pathlib import Path

import numpy as np

from ..reading.region_model import FORMAT, VERSION
from ..reduced.online import RegionModel
from .staging import staged


def write_model(model: RegionModel, path: Path) -> None:
    arrays = {
        name: np.asarray(getattr(model, name))
        for name in ("labels", "bounds", "currents", "points", "training_bound")
    }
    for j, (system, basis) in enumerate(zip(model.systems, model.bases, strict=True)):
        arrays |= {
            f"terms_{j}": system.terms,
            f"residuals_{j}": system.residuals,
            f"slack_{j}": system.slack,
            f"basis_{j}": basis,
        }
    with staged(path.parent) as stage, open(stage / path.name, "wb") as file:
        np.savez(file, format=FORMAT, format_version=VERSION, allow_pickle=False, **arrays)
