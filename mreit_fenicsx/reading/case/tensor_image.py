"""The image of diffusion tensors that a case file names."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...messages import about, warn
from ...scan.body import Volume
from ...scan.conventions import Convention, voxel_axes
from ...scan.diffusion import Diffusion, Repairs, mean_eigenvalue, usual_diffusivity
from .measurements import named_image
from .schema import Case

_UNITS = {"mm²/s": 1e-6, "µm²/ms": 1e-9, "µm²/s": 1e-12, "m²/s": 1.0}
_MANY = 0.1  # of the body; fewer repairs are only counted
_TISSUE = 1e-9  # m²/s, to within a factor of a few


def read_diffusion(case: Case, folder: Path, mask: Volume) -> Diffusion | None:
    """The case's tensors, if it has any, checked in the voxels of `mask`."""
    if (table := case.diffusion) is None:
        return None
    with about(table):
        image = named_image(case, folder, table)
        if image.values.shape[3] != 6 or image.fifth > 1 or np.iscomplexobj(image.values):
            raise InputError(
                f"it holds {image.values.shape[3]} volumes, and a tensor has 6 real components. "
                "Give the output of dwi2tensor, dtifit --save_tensor or dipy_fit_dti."
            )
        grid, convention = image.layout.grid(), Convention(table.convention, table.flip)
        components = image.on(grid)
        components[~np.isfinite(components).all(axis=-1)] = 0
        tensors = case.magnet.inward_tensors(convention.tensors(components, voxel_axes(image.layout)))
        diffusion = Diffusion(_unit(tensors) * tensors, grid, convention=convention, layout=image.layout)
        points = mask.grid.to_world(np.argwhere(mask.values))
        diffusion.check(points)
        _warn_of_many(diffusion.repairs(points))
    return diffusion


def _warn_of_many(repairs: Repairs) -> None:
    if (share := repairs.raised / repairs.voxels) > _MANY:
        warn(
            f"in {share:.0%} of the imaged body its tensors are not positive, or barely, and were repaired. "
            "Denoise the diffusion images, and fit them again."
        )
    if (share := repairs.filled / repairs.voxels) > _MANY:
        warn(
            f"{share:.0%} of the imaged body has no tensor, so its anisotropy is not known. "
            "Check that the image covers the slices, and is registered to them."
        )


def _unit(tensors: np.ndarray) -> float:
    """The file's, in m²/s. The choices are a thousand times apart, and only η depends on it."""
    sizes = np.abs(mean_eigenvalue(tensors))
    if not sizes.any():
        return 1.0
    usual = usual_diffusivity(sizes)
    name = min(_UNITS, key=lambda name: abs(np.log(usual * _UNITS[name] / _TISSUE)))
    if name != "mm²/s":
        warn(f"its diffusivities are about {usual:.2g}, so they were taken to be in {name}, not in mm²/s.")
    return _UNITS[name]
