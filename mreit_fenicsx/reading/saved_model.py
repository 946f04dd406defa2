"""Saved region models: an .npz archive of plain arrays."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..reduced.dense_system import DenseSystem
from ..reduced.earlier_formats import CurrentSystem, PotentialSystem
from ..reduced.region_model import RegionModel, System
from .paths import reading

FORMAT = "mreit-region-model"
SYSTEMS: dict[int, type[System]] = {1: PotentialSystem, 2: CurrentSystem, 3: DenseSystem}  # by format version


def load_region_model(path: str | Path) -> RegionModel:
    """Read a saved reduced model. This needs NumPy alone.

    Args:
        path: a file that `RegionModel.save` or `mreit regions` wrote, on any number of ranks.

    Returns:
        The model.
    """
    try:
        with (
            reading(Path(path), "a saved region model"),
            open(path, "rb") as file,
            np.load(file, allow_pickle=False) as archive,
        ):
            if str(archive.get("format")) != FORMAT:
                raise InputError("it is not a saved region model. Give a file that RegionModel.save wrote.")
            if (version := int(archive["format_version"])) > max(SYSTEMS):
                raise InputError(
                    f"it has format version {version}, and this release reads up to {max(SYSTEMS)}. "
                    "Upgrade mreit-fenicsx."
                )
            drives = range(len(archive["currents"]))
            kind = SYSTEMS[version]
            model = RegionModel(
                labels=tuple(archive["labels"].tolist()),
                bounds=archive["bounds"],
                currents=archive["currents"],
                systems=tuple(
                    kind(**{f.name: archive[f"{f.name}_{j}"] for f in fields(kind)}) for j in drives
                ),
                points=archive["points"],
                bases=tuple(archive[f"basis_{j}"] for j in drives),
                training_bound=float(archive["training_bound"]),
            )
            _check(model)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    return model


def _check(model: RegionModel) -> None:
    count = len(model.labels)
    expected: list[tuple[np.ndarray, tuple[int, ...]]] = [(model.bounds, (count, 2))]
    for system, basis in zip(model.systems, model.bases, strict=True):
        size = len(basis)
        expected.append((basis, (size, len(model.points))))
        expected += [(getattr(system, name), shape) for name, shape in system.shapes(count, size).items()]
    if not all(array.shape == shape and np.isfinite(array).all() for array, shape in expected):
        raise InputError("it is corrupt: its arrays do not fit together. Build and save the model again.")
