"""Saved region models: an .npz archive of plain arrays."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..reduced.dissipation import CurrentSystem
from ..reduced.online import AffineSystem, RegionModel
from .paths import reading

# Version 2 added the models that give Bz. The others are as in version 1, and are saved as that.
FORMAT, VERSION = "mreit-region-model", 2


def load_region_model(path: str | Path) -> RegionModel:
    """Read what `RegionModel.save` wrote, on any number of ranks. This needs NumPy alone."""
    try:
        with (
            reading(Path(path), "a saved region model"),
            open(path, "rb") as file,
            np.load(file, allow_pickle=False) as archive,
        ):
            if str(archive.get("format")) != FORMAT:
                raise InputError("it is not a saved region model. Give a file that RegionModel.save wrote.")
            if (version := int(archive["format_version"])) > VERSION:
                raise InputError(
                    f"it has format version {version}, and this release reads up to {VERSION}. "
                    "Upgrade mreit-fenicsx."
                )
            drives = range(len(archive["currents"]))
            kind = CurrentSystem if "mixing_0" in archive else AffineSystem
            model = RegionModel(
                labels=tuple(archive["labels"].tolist()),
                bounds=archive["bounds"],
                currents=archive["currents"],
                systems=tuple(kind(*(archive[f"{f.name}_{j}"] for f in fields(kind))) for j in drives),
                points=archive["points"],
                bases=tuple(archive[f"basis_{j}"] for j in drives),
                training_bound=float(archive["training_bound"]),
            )
            _check(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return model


def _check(model: RegionModel) -> None:
    count = len(model.labels)
    expected: list[tuple[np.ndarray, tuple[int, ...]]] = [(model.bounds, (count, 2))]
    for system, basis in zip(model.systems, model.bases, strict=True):
        size = len(basis)
        expected.append((basis, (size, len(model.points))))
        if isinstance(system, AffineSystem):
            expected += [
                (system.terms, (count, size, size)),
                (system.residuals, (len(system.residuals), size * count)),
                (system.slack, (size, count)),
            ]
        else:
            classes, rows = len(system.mixing), len(system.work)
            expected += [
                (system.mixing, (classes, count)),
                (system.currents, (classes, size, size)),
                (system.fields, (classes, rows, rows)),
                (system.work, (rows, size)),
            ]
    if not all(array.shape == shape and np.isfinite(array).all() for array, shape in expected):
        raise InputError("it is corrupt: its arrays do not fit together. Build and save the model again.")
