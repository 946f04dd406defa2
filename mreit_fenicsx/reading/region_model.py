"""Saved region models: an .npz archive of plain arrays."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..reduced.online import AffineSystem, RegionModel
from .paths import reading

FORMAT, VERSION = "mreit-region-model", 1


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
            model = RegionModel(
                tuple(archive["labels"].tolist()),
                archive["bounds"],
                archive["currents"],
                tuple(
                    AffineSystem(*(archive[f"{name}_{j}"] for name in ("terms", "residuals", "slack")))
                    for j in drives
                ),
                archive["points"],
                tuple(archive[f"basis_{j}"] for j in drives),
                float(archive["training_bound"]),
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
        expected += [
            (basis, (size, len(model.points))),
            (system.terms, (count, size, size)),
            (system.residuals, (len(system.residuals), size * count)),
            (system.slack, (size, count)),
        ]
    if not all(array.shape == shape and np.isfinite(array).all() for array, shape in expected):
        raise InputError("it is corrupt: its arrays do not fit together. Build and save the model again.")
