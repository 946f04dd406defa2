"""Scans and results as PyVista images: cell data, with lengths in mm and the units in the names."""

from typing import TYPE_CHECKING

import numpy as np
from pyvista import ImageData

from ..scan.grid import Grid
from ..scan.scan import Scan

if TYPE_CHECKING:
    from ..results.result import Result

CONDUCTIVITY = "conductivity_S_per_m"


def scan_to_pyvista(scan: Scan) -> ImageData:
    """`mask`, `roi` if there is one, and `bz_N_T` for each injection N, which is NaN where it is unknown."""
    images = {"mask": scan.mask} | ({} if scan.roi is None else {"roi": scan.roi})
    for number, injection in enumerate(scan.injections, 1):
        images[f"bz_{number}_T"] = np.where(scan.mask, injection.bz, np.nan)
    volume = empty_volume(scan.grid)
    for name, image in images.items():
        volume.cell_data[name] = flat(image)
    volume.set_active_scalars("bz_1_T")
    return volume


def result_to_pyvista(result: "Result") -> ImageData:
    """The scan's arrays, `conductivity_S_per_m` and `[projected_]current_density_N_A_per_m2`.

    Vectors have world components.
    """
    volume = scan_to_pyvista(result.scan)
    volume.cell_data[CONDUCTIVITY] = flat(result.conductivity)
    projected = result.inspection.projected_current_density
    for prefix, currents in ("", result.current_density), ("projected_", projected):
        for number, current in enumerate(currents, 1):
            volume.cell_data[f"{prefix}current_density_{number}_A_per_m2"] = flat(current)
    volume.set_active_scalars(CONDUCTIVITY)
    return volume


def empty_volume(grid: Grid) -> ImageData:
    """One cell for each voxel."""
    return ImageData(
        dimensions=np.add(grid.shape, 1),
        spacing=1e3 * grid.spacing,
        origin=1e3 * grid.to_world(np.full(3, -0.5)),
        direction_matrix=grid.affine[:3, :3] / grid.spacing,
    )


def flat(image: np.ndarray) -> np.ndarray:
    """An image of scalars or vectors in VTK's order, where x runs fastest."""
    rows = image.swapaxes(0, 2).reshape(-1, *image.shape[3:])
    return rows.astype(np.uint8 if image.dtype == bool else float)
